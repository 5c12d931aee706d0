"""The first point of a chain in a model that a user wrote: checked, and dispersed where the user gave none.

PyMC jitters starts only when NUTS runs alone. Otherwise all chains start at one point, which flatters R-hat, and all of
a hierarchy's members start at their mean, which makes a spread of zero look perfect.
"""

from collections.abc import Callable

import numpy as np
import pymc as pm
from pymc.distributions.distribution import support_point
from pytensor.graph import ancestors
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import few
from choicezoo.models.core.dependence import children
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.samplers.steps.graphs import ModelPoint, PointFunction
from choicezoo.samplers.steps.prior_draws import AnyPrior, transformed

# What runs once in a chain is not worth compiling.
ONCE: dict[str, object] = {"mode": UNCOMPILED}
MOST_TRIES = 12
# A rise of the log prior by this much for each element means that its spread has shrunk about 150-fold.
COLLAPSED = 5.0


class StartCheck:
    """Evaluates the densities of a variable and of its children."""

    def __init__(self, model: pm.Model, variable: TensorVariable) -> None:
        terms = [variable, *children(model, variable)]
        self._names = [term.name for term in terms]
        self._densities = PointFunction(model, model.logp(terms, sum=False), ONCE)

    def densities(self, point: ModelPoint) -> np.ndarray:
        """Return the variable's log density, and then each child's."""
        with np.errstate(all="ignore"):
            return np.array([np.sum(term) for term in self._densities(point)])

    def require(self, point: ModelPoint) -> None:
        """Refuse a point at which one of them is impossible. A Metropolis test could never leave it."""
        if impossible := [
            name for name, one in zip(self._names, self.densities(point)) if not np.isfinite(one)
        ]:
            raise ValueError(
                f"At the start of the chain, {few(impossible)} has no positive probability. An observed value may be "
                "outside its range or not on offer, a parameter invalid, or an initval impossible. model.debug() tells."
            )


class Start:
    """Disperses one variable, if a chain finds it where PyMC puts it by default."""

    def __init__(self, model: pm.Model, variable: TensorVariable, initial_point: ModelPoint | None) -> None:
        self._name = model.rvs_to_values[variable].name
        self._check = StartCheck(model, variable)
        self._prior = AnyPrior(model, variable, ONCE)
        usual = model.initial_point()
        first = initial_point or usual
        above = (set(ancestors(variable.owner.inputs)) & set(model.free_RVs)) - {variable}
        self._ancestors = {name: first[name] for name in (model.rvs_to_values[one].name for one in above)}
        self._centre = None
        if model.rvs_to_initial_values[variable] is None:
            self._centre = PointFunction.of(
                model, [transformed(model, variable, support_point(variable))], ONCE
            )
            self._defaults = [usual[self._name], self._centre(first)[0]]
            # Only the first chain's start is known. Others may differ from it through their parents' initvals.
            self._first_is_default = initial_point is not None and self._is_among(first, self._defaults)

    def __call__(
        self,
        rng: np.random.Generator,
        point: ModelPoint,
        is_usable: Callable[[ModelPoint], bool] = lambda point: True,
    ) -> ModelPoint:
        """Return the point from which the chain goes on."""
        if self._is_default(point):
            restored = point | self._ancestors
            shrinkage = self._shrinkage(point, restored)
            point = restored if shrinkage > COLLAPSED else point
            spread_out = restored if shrinkage > 1 else point
            for attempt in range(MOST_TRIES):
                moved = point | {self._name: self._dispersed(rng, spread_out, 0.5**attempt)}
                if np.isfinite(self._check.densities(moved)).all() and is_usable(moved):
                    return moved
        self._check.require(point)
        return point

    def _is_default(self, point: ModelPoint) -> bool:
        if self._centre is None:
            return False
        value = point[self._name]
        is_uniform = value.ndim > 0 and len(value) > 1 and (value == value[0]).all()
        return (self._first_is_default and is_uniform) or self._is_among(
            point, [*self._defaults, self._centre(point)[0]]
        )

    def _is_among(self, point: ModelPoint, values: list[np.ndarray]) -> bool:
        return any(np.allclose(point[self._name], value, rtol=1e-12, atol=1e-12) for value in values)

    def _shrinkage(self, point: ModelPoint, restored: ModelPoint) -> float:
        """Measure, in logs, how far a step that came before this one has shrunk the prior onto the default."""
        here = self._check.densities(point)[0]
        there = self._check.densities(restored | {self._name: self._defaults[1]})[0]
        return np.nan_to_num(here - there, nan=np.inf) / point[self._name].size if np.isfinite(there) else 0.0

    def _dispersed(self, rng: np.random.Generator, point: ModelPoint, reach: float) -> np.ndarray:
        """Go towards a draw from the prior, but by no more than 1, since a vague prior's draws are wild."""
        value = point[self._name]
        if value.dtype.kind != "f":
            return np.where(rng.random(value.shape) < reach, self._draw(rng, point), value).astype(
                value.dtype
            )
        change = np.tanh(self._draw(rng, point) - value)
        if value.ndim > 1 and self._ancestors:  # the members' mean must differ between chains too
            change += np.tanh(self._draw(rng, point) - value)[0]
        return np.asarray(value + reach * change)

    def _draw(self, rng: np.random.Generator, point: ModelPoint) -> np.ndarray:
        nearby = point[self._name] + rng.uniform(-1, 1, point[self._name].shape)
        try:
            with np.errstate(all="ignore"):
                drawn = self._prior.draw(rng, point)
        except NotImplementedError:  # an improper prior has no draws
            return nearby
        return np.where(np.isfinite(drawn), drawn, nearby)
