"""A ready route for a model whose variables all belong to the population, given its likelihood's gradient."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from choicezoo.data.errors import DataError
from choicezoo.models.core.arrays import Values
from choicezoo.models.core.priors import Prior
from choicezoo.models.core.specification import Specification
from choicezoo.models.core.variables import Variable
from choicezoo.samplers.moves.adaptation import AdaptiveNuts, search_start
from choicezoo.samplers.moves.coordinates import Coordinates, Gradients, Interval, Scaled, prior_term
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.runtime.cycle import Conditions, CycleMaker, Route

# Takes the specification, the values, the gradients to which it adds its own, and an offset to utility.
LogLikelihood = Callable[..., float]

TARGET_ACCEPT = 0.85
TUNE = 300
# The standard deviation of the coordinates from which a chain looks for its start.
FIRST_SPREAD = 0.1


class SmoothCycle:
    """One NUTS step in all the variables at once."""

    scratch = ("_offset",)

    def __init__(
        self,
        spec: Specification,
        log_likelihood: LogLikelihood,
        rng: np.random.Generator,
        target_accept: float,
    ) -> None:
        declared = spec.variables
        blocks = {name: _block(declared[name], prior) for name, prior in spec.priors.items()}
        self._coordinates = Coordinates(blocks, posterior=True)
        self._log_likelihood = partial(log_likelihood, spec)
        self._rng = rng
        self.condition(Conditions(spec.priors))

        size = self._coordinates.size
        with np.errstate(all="ignore"):
            start = search_start(rng, self._density, lambda: self._density(rng.normal(0, FIRST_SPREAD, size)))
            self._nuts = AdaptiveNuts(self._density, start, np.ones(size), target_accept)
        self._position = start.position

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""
        with np.errstate(all="ignore"):
            point, transition = self._nuts.step(self._rng, self._density, self._density(self._position), tune)
        self._position = point.position
        return {
            "diverging": transition.diverging,
            "energy": transition.energy,
            "n_steps": transition.gradients,
        }

    def variables(self) -> Values:
        """Return the current draw."""
        return self._coordinates.constrain(self._position)

    def condition(self, conditions: Conditions) -> None:
        """Take other priors, or an offset."""
        self._prior = prior_term(conditions.priors, self._coordinates.blocks)
        self._offset = 0.0 if conditions.offset is None else conditions.offset

    def _density(self, position: np.ndarray) -> Point:
        values = self._coordinates.constrain(position)
        gradients: Gradients = defaultdict(float)
        density = self._log_likelihood(values, gradients, self._offset) + self._prior(values, gradients)
        log_jacobian, gradient = self._coordinates.pullback(position, values, gradients)
        return Point(position, density + log_jacobian, gradient)


def smooth_route(name: str, log_likelihood: LogLikelihood) -> Route:
    """Return the route that runs NUTS on ``log_likelihood(spec, values, gradients, offset)`` and the priors."""
    return Route(
        name=name,
        prepare=partial(_prepare, log_likelihood),
        defaults=lambda spec, given: {"target_accept": TARGET_ACCEPT},
        stat_types=lambda spec, settings: {"diverging": bool, "energy": np.float64, "n_steps": int},
        tune=TUNE,
    )


def _prepare(log_likelihood: LogLikelihood, spec: Specification, target_accept: float) -> CycleMaker:
    return partial(SmoothCycle, spec, log_likelihood, target_accept=target_accept)


def _block(variable: Variable, prior: Prior) -> Scaled:
    """Give a variable coordinates that keep it in its support."""
    if prior.dist.owner.op.ndim_supp:
        raise DataError(
            f"smooth_route moves numbers with priors of their own, and not a {prior.family}. Write a Cycle."
        )
    if variable.support.is_bounded:
        return Interval(*(np.broadcast_to(end, prior.shape) for end in prior.interval()))
    if variable.support.is_positive:
        return Scaled(np.ones(prior.shape), 1.0)
    if np.isfinite(variable.support.lower):
        raise DataError("smooth_route takes variables that are real, positive or between two bounds.")
    return Scaled(np.ones(prior.shape), 0.0 if variable.signs is None else variable.signs)
