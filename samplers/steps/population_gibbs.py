"""Conjugate draws of the mean and the covariance of `Coefficients`."""

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence
from pytensor.tensor import TensorVariable

from choicezoo.data.seeds import Seed
from choicezoo.models.core.dependence import children, is_a, parameters, parents
from choicezoo.models.core.origin import model_of
from choicezoo.models.distributions.coefficients import CoefficientsRV
from choicezoo.models.distributions.covariances import InverseWishartRV, LogCholesky
from choicezoo.samplers.moves.covariance import draw_wishart_factor
from choicezoo.samplers.moves.population import draw_shift, moments_of
from choicezoo.samplers.steps.graphs import (
    CompileOptions,
    ModelPoint,
    PointFunction,
    Variables,
    only_variable,
)
from choicezoo.samplers.steps.nuts_requests import leave_to_nuts
from choicezoo.samplers.steps.pymc_compat import ChainStep
from choicezoo.samplers.steps.starts import StartCheck


def conjugate_members(model: pm.Model, variable: TensorVariable) -> TensorVariable | None:
    """Return the `Coefficients` whose mean or covariance a variable is, if its conditional is then conjugate."""
    found = children(model, variable)
    transform = model.rvs_to_transforms[variable]
    if len(found) != 1 or not is_a(found[0], CoefficientsRV):
        return None
    mean, cov = parameters(found[0])
    if variable is cov and is_a(variable, InverseWishartRV) and isinstance(transform, LogCholesky):
        return found[0] if cov.ndim == 2 and variable not in parents(model, [mean]) else None
    if variable is mean and is_a(variable, (pm.Normal, pm.MvNormal)) and transform is None:
        return (
            found[0] if mean.ndim == 1 and cov.ndim == 2 and variable not in parents(model, [cov]) else None
        )
    return None


class PopulationGibbs(ChainStep):
    """Draw the mean or the covariance of `Coefficients` from its full conditional distribution.

    Parameters
    ----------
    vars
        A `pm.Normal` or `pm.MvNormal` mean, or an `InverseWishart` covariance, on which nothing else depends.
        `pm.sample()` picks this step for such a covariance, and for such a mean in a factory's model. It leaves
        any other prior to NUTS.
    """

    name = "population_gibbs"
    default_blocked = False

    def __init__(
        self,
        vars: Variables,
        *,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: ModelPoint | None = None,
        compile_kwargs: CompileOptions = None,
        blocked: bool = False,
    ) -> None:
        model = pm.modelcontext(model)
        value, variable = only_variable(self, vars, model)
        members = conjugate_members(model, variable)
        if members is None:
            raise ValueError(
                f"{variable} is not a conjugate mean or covariance of cz.models.Coefficients. Leave it to NUTS."
            )
        self.vars = [value]
        self._name = value.name
        self._is_mean = variable.ndim == 1
        self._is_diagonal = is_a(variable, pm.Normal)
        self._inputs = PointFunction.of(
            model, [members, *parameters(members), *parameters(variable)], compile_kwargs
        )
        self._check = StartCheck(model, variable)
        self.set_rng(rng)

    def start(self, point: ModelPoint) -> ModelPoint:
        self._check.require(point)
        return point  # a draw from the full conditional does not depend on where the variable was

    def step(self, point: ModelPoint) -> tuple[ModelPoint, list[dict[str, float]]]:
        members, mean, cov, *prior = self._inputs(self.started(point))
        if self._is_mean:
            drawn = self._draw_mean(members.reshape(-1, len(cov)), cov, *prior)
        else:
            deviations = (members - mean).reshape(-1, len(cov))
            nu, scale = prior
            factor = draw_wishart_factor(
                self.rng, float(nu) + len(deviations), scale + deviations.T @ deviations
            )
            np.fill_diagonal(factor, np.log(factor.diagonal()))
            drawn = factor[np.tril_indices(len(cov))]
        return point | {self._name: drawn}, [{}]

    def _draw_mean(
        self, members: np.ndarray, cov: np.ndarray, centre: np.ndarray, spread: np.ndarray
    ) -> np.ndarray:
        prior = np.eye(len(cov)) / spread**2 if self._is_diagonal else np.linalg.inv(spread)
        linear = prior @ np.broadcast_to(centre, len(cov))
        around_zero = moments_of(np.ones((len(members), 1)), np.array(members))
        return draw_shift(
            self.rng, around_zero.gram, around_zero.cross, np.linalg.cholesky(cov), prior, linear
        )

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        model = model_of(var)
        return (
            Competence.IDEAL
            if model is not None and conjugate_members(model, var) is not None and not leave_to_nuts(model)
            else Competence.INCOMPATIBLE
        )
