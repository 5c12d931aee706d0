"""The Metropolis step whose proposal is the prior: equation 6 of Musalem, Bradlow and Raju."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import collect_default_updates
from pymc.step_methods.compound import Competence
from pytensor.graph import clone_replace

from choicezoo.models.distributions.coefficients import CoefficientsRV
from choicezoo.samplers.steps.graphs import (
    Point,
    PointFunction,
    is_a,
    only_variable,
    parameters,
    require_fixed_children,
)
from choicezoo.samplers.steps.pymc_compat import ChainStep, scalar_stats
from choicezoo.samplers.steps.unit_likelihoods import (
    FactoredLikelihood,
    LogitLikelihood,
    UnitLikelihood,
    logit_child,
)


class PriorProposalMetropolis(ChainStep):
    """Propose every unit's coefficients from their current population distribution, and accept unit by unit.

    Prior and proposal cancel, so each unit accepts with its likelihood ratio. That suits units with one or two
    observations. The likelihood may be anything that factors over the units, and the step checks that it does.
    A `LogitChoice` of the coefficients runs as a compiled kernel.

    Parameters
    ----------
    vars
        The variable, with any distribution. `pm.sample()` picks this step for `Coefficients`.
    unit_ndim
        How many leading axes number the units. By default all but the last, or a vector's only one.
    """

    name = "prior_proposal"
    default_blocked = False
    stats_dtypes_shapes = scalar_stats({"prior_accept": float})

    def __init__(
        self,
        vars: Any,
        *,
        unit_ndim: int | None = None,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
        blocked: bool = False,
    ) -> None:
        model = pm.modelcontext(model)
        value, variable = only_variable(self, vars, model)
        require_fixed_children(model, variable)
        self.vars, self._name = [value], value.name
        independent = variable.ndim - variable.owner.op.ndim_supp
        unit_ndim = min(max(variable.ndim - 1, 1), independent) if unit_ndim is None else unit_ndim
        if not 0 <= unit_ndim <= independent:
            raise ValueError(
                f"{variable} is independent over {independent} leading axes, so unit_ndim cannot be {unit_ndim}."
            )
        shape = (initial_point or model.initial_point())[value.name].shape
        self._units, elements = int(np.prod(shape[:unit_ndim])), int(np.prod(shape[unit_ndim:]))
        child = logit_child(model, variable)
        unit = None if child is None else LogitLikelihood.units(variable, child, shape, elements)
        self.likelihood: UnitLikelihood = (
            FactoredLikelihood(model, variable, compile_kwargs)
            if unit is None
            else LogitLikelihood(model, child, unit, compile_kwargs)
        )
        self._prepare(model, variable, compile_kwargs)
        self.set_rng(rng)

    def begin_chain(self) -> None:
        self.likelihood.forget()

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        shape, current = point[self._name].shape, np.array(point[self._name]).reshape(self._units, -1)
        proposal = np.ascontiguousarray(self._propose(point)).reshape(current.shape)
        accepted = -self.rng.standard_exponential(self._units) < self.likelihood.log_ratio(
            point, current, proposal
        )
        self._learn(accepted)
        moved = np.where(accepted[:, None], proposal, current).reshape(shape)
        return point | {self._name: moved}, [dict.fromkeys(self.stats_dtypes_shapes, accepted.mean())]

    def _prepare(self, model: pm.Model, variable: Any, compile_kwargs: Any) -> None:
        self._is_normal = is_a(variable, CoefficientsRV) and model.rvs_to_transforms[variable] is None
        if self._is_normal:
            self._prior = PointFunction.of(model, parameters(variable), compile_kwargs)
            return
        draw, transform = change_dist_size(variable, (), expand=True), model.rvs_to_transforms[variable]
        draw = draw if transform is None else transform.forward(draw, *variable.owner.inputs)
        (draw,) = model.replace_rvs_by_values([pt.as_tensor(draw)])
        # The generators become arguments, so that the chain's own seed decides the draws in any process.
        generators = {shared: shared.type() for shared in collect_default_updates([draw])}
        self._generators = len(generators)
        self._prior = PointFunction(
            model, clone_replace([draw], generators), compile_kwargs, list(generators.values())
        )

    def _propose(self, point: Point) -> np.ndarray:
        if not self._is_normal:
            return self._prior(
                point, *map(np.random.default_rng, self.rng.integers(2**63, size=self._generators))
            )[0]
        mean, deviation = self._draw_normal(point)
        return mean + deviation

    def _draw_normal(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        mean, cov = self._prior(point)
        return mean, np.einsum(
            "...kl,...l->...k", np.linalg.cholesky(cov), self.rng.standard_normal(point[self._name].shape)
        )

    def _learn(self, accepted: np.ndarray) -> None:
        """This proposal has nothing to tune."""

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.IDEAL if is_a(var, CoefficientsRV) else Competence.INCOMPATIBLE
