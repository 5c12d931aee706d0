"""The Metropolis step whose proposal is the prior: section 2.3 of Musalem, Bradlow and Raju.

For each unit, such as a consumer:

1. Draw new coefficients from the population, as it now stands.
2. Accept them with probability ``min(1, likelihood(new) / likelihood(current))`` (equation 6).

`consumers.taste_moves` has the same step compiled, for the factories' models.
"""

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence
from pytensor.tensor import TensorVariable

from choicezoo.data.seeds import Seed
from choicezoo.models.core.dependence import is_a
from choicezoo.models.core.origin import model_of
from choicezoo.models.distributions.coefficients import CoefficientsRV
from choicezoo.samplers.moves.langevin import accept
from choicezoo.samplers.steps.graphs import (
    CompileOptions,
    ModelPoint,
    Variables,
    only_variable,
    require_fixed_children,
)
from choicezoo.samplers.steps.nuts_requests import leave_to_nuts
from choicezoo.samplers.steps.prior_draws import prior_of
from choicezoo.samplers.steps.pymc_compat import ChainStep, scalar_stats
from choicezoo.samplers.steps.starts import Start
from choicezoo.samplers.steps.unit_likelihoods import likelihood_of


class PriorProposalMetropolis(ChainStep):
    """Propose every unit's coefficients from their current population distribution, and accept unit by unit.

    Prior and proposal cancel, so each unit accepts with its likelihood ratio. That suits units with one or two
    observations. The likelihood may be anything that factors over the units, and each step checks that it does.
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
        vars: Variables,
        *,
        unit_ndim: int | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: ModelPoint | None = None,
        compile_kwargs: CompileOptions = None,
        blocked: bool = False,
    ) -> None:
        model = pm.modelcontext(model)
        value, variable = only_variable(self, vars, model)
        require_fixed_children(model, variable)
        self.vars = [value]
        self._name = value.name
        if is_a(variable, (pm.Flat, pm.HalfFlat)):
            raise ValueError(
                f"{type(self).__name__} proposes from the prior, and that of {variable} is improper."
            )
        # The log density has an axis for each over which both the prior and its transform act separately.
        independent = min(
            variable.ndim - variable.owner.op.ndim_supp, model.logp(variable, sum=False)[0].ndim
        )
        if unit_ndim is None:
            unit_ndim = min(max(variable.ndim - 1, 1), independent)
        if not 0 <= unit_ndim <= independent:
            raise ValueError(
                f"{variable} is independent over {independent} leading axes, so unit_ndim cannot be {unit_ndim}."
            )
        shape = (initial_point or model.initial_point())[value.name].shape
        self._units = int(np.prod(shape[:unit_ndim]))
        self.prior = prior_of(model, variable, compile_kwargs)
        self.likelihood = likelihood_of(model, variable, shape, unit_ndim, compile_kwargs)
        self._start = Start(model, variable, initial_point)
        self.set_rng(rng)

    def begin_chain(self) -> None:
        self.likelihood.forget()

    def start(self, point: ModelPoint) -> ModelPoint:
        return self._start(self.rng, point)

    def step(self, point: ModelPoint) -> tuple[ModelPoint, list[dict[str, float]]]:
        point = self.started(point)
        current = np.array(point[self._name]).reshape(self._units, -1)
        proposal = np.ascontiguousarray(self._propose(point)).reshape(current.shape)
        # A transform that narrows the prior, as one that orders it does, has no value for some draws.
        is_allowed = np.isfinite(proposal).all(axis=1)
        proposal = np.where(is_allowed[:, None], proposal, current)
        log_ratio = self.likelihood.log_ratio(point, current, proposal)  # equation 6
        accepted = accept(self.rng, log_ratio) & is_allowed
        self._learn(accepted)
        moved = np.where(accepted[:, None], proposal, current)
        self.likelihood.confirm(point, moved, accepted)
        stats = dict.fromkeys(self.stats_dtypes_shapes, accepted.mean())
        return point | {self._name: moved.reshape(point[self._name].shape)}, [stats]

    def _propose(self, point: ModelPoint) -> np.ndarray:
        return self.prior.draw(self.rng, point)

    def _learn(self, accepted: np.ndarray) -> None:
        """This proposal has nothing to tune."""

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        is_ours = is_a(var, CoefficientsRV) and not leave_to_nuts(model_of(var))
        return Competence.IDEAL if is_ours else Competence.INCOMPATIBLE
