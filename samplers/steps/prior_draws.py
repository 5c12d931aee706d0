"""Draw a variable from its prior, given its parents at a point."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import collect_default_updates
from pytensor.graph import clone_replace
from pytensor.tensor import TensorVariable

from choicezoo.models.distributions.coefficients import CoefficientsRV
from choicezoo.samplers.steps.graphs import CompileOptions, ModelPoint, PointFunction, is_a, parameters


class NormalPrior:
    """For untransformed `Coefficients`."""

    def __init__(self, model: pm.Model, variable: TensorVariable, compile_kwargs: CompileOptions) -> None:
        self._name = model.rvs_to_values[variable].name
        self._parameters = PointFunction.of(model, parameters(variable), compile_kwargs)

    def draw(self, rng: np.random.Generator, point: ModelPoint) -> np.ndarray:
        """Return a new value."""
        mean, deviation = self.mean_and_deviation(rng, point)
        return mean + deviation

    def mean_and_deviation(
        self, rng: np.random.Generator, point: ModelPoint
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the population's mean, and a new value's distance from it."""
        mean, cov = self._parameters(point)
        z = rng.standard_normal(point[self._name].shape)
        return mean, np.einsum("...kl,...l->...k", np.linalg.cholesky(cov), z)


class AnyPrior:
    """For any other distribution, through its own random variable and transform."""

    def __init__(self, model: pm.Model, variable: TensorVariable, compile_kwargs: CompileOptions) -> None:
        # A copy, which is not replaced by the point's value.
        draw = change_dist_size(variable, (), expand=True)
        transform = model.rvs_to_transforms[variable]
        if transform is not None:
            draw = transform.forward(draw, *variable.owner.inputs)
        (draw,) = model.replace_rvs_by_values([pt.as_tensor(draw)])
        # The generators become arguments, so that the chain's own seed decides the draws in any process.
        generators = {shared: shared.type() for shared in collect_default_updates([draw])}
        self._generators = len(generators)
        self._draw = PointFunction(
            model, clone_replace([draw], generators), compile_kwargs, list(generators.values())
        )

    def draw(self, rng: np.random.Generator, point: ModelPoint) -> np.ndarray:
        """Return a new value."""
        seeds = rng.integers(2**63, size=self._generators)
        return self._draw(point, *map(np.random.default_rng, seeds))[0]


def prior_of(
    model: pm.Model, variable: TensorVariable, compile_kwargs: CompileOptions
) -> NormalPrior | AnyPrior:
    """Return the faster of the two that fits."""
    is_normal = is_a(variable, CoefficientsRV) and model.rvs_to_transforms[variable] is None
    return (NormalPrior if is_normal else AnyPrior)(model, variable, compile_kwargs)
