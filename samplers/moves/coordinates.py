"""One unconstrained vector for several variables, each in units of a change that matters."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.models.core.arrays import Draw, Tensor, Values
from choicezoo.models.core.priors import Prior
from choicezoo.samplers.moves.taste_coordinates import (
    TasteCoordinates,
    TasteCovariance,
    inverse_softplus,
    softplus,
)

# Gradients by variable, to which each part of a density adds its own.
Gradients = defaultdict[str, Tensor]
# A part of a log density, such as a prior or further evidence. It returns its value and adds its gradients.
Term = Callable[[Values, Gradients], float]


class Slope(NamedTuple):
    """A transform's `derivative` in each coordinate, its `log_jacobian`, and that one's gradient."""

    derivative: np.ndarray
    log_jacobian: float = 0.0
    by_position: np.ndarray | float = 0.0


class Scaled:
    """An array in these `units`. Elements with a sign in `signs` go through `softplus`."""

    def __init__(self, units: np.ndarray, signs: np.ndarray | float = 0.0) -> None:
        self.size = units.size
        self._shape = units.shape
        self._units = units.ravel()
        self._signs = np.broadcast_to(signs, units.shape).ravel()
        self._is_signed = bool(self._signs.any())

    def constrain(self, position: np.ndarray) -> np.ndarray:
        """Go from coordinates to the value."""
        if self._is_signed:
            position = np.where(self._signs, self._signs * softplus(position), position)
        return (self._units * position).reshape(self._shape)

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        """Go from a value to coordinates. An element of the wrong sign becomes a tenth of a unit with the right one."""
        position = self.entries(value) / self._units
        if not self._is_signed:
            return position
        size = position * self._signs
        return np.where(self._signs, inverse_softplus(np.where(size > 0, size, 0.1)), position)

    def entries(self, value: np.ndarray) -> np.ndarray:
        """Return the elements of a value, or of a gradient, that have coordinates."""
        return np.ravel(value)

    def slope(self, position: np.ndarray) -> Slope:
        """Differentiate `constrain`."""
        if not self._is_signed:
            return Slope(self._units)
        rising = np.where(self._signs, special.expit(position), 1.0)
        return Slope(
            self._units * np.where(self._signs, self._signs * rising, 1.0), np.log(rising).sum(), 1 - rising
        )


class Triangle(Scaled):
    """A Cholesky factor, or a stack of them, whose rows have these `units`. Unless `full`, it is diagonal."""

    def __init__(self, units: np.ndarray, *, full: bool, positive: bool = False) -> None:
        side = units.shape[-1]
        pattern = np.tri(side, dtype=bool) if full else np.eye(side, dtype=bool)
        self.mask = np.broadcast_to(pattern, (*units.shape, side))
        super().__init__(self.entries(units[..., None]), self.entries(positive * np.eye(side)))

    def constrain(self, position: np.ndarray) -> np.ndarray:
        matrix = np.zeros(self.mask.shape)
        matrix[self.mask] = super().constrain(position)
        return matrix

    def entries(self, value: np.ndarray) -> np.ndarray:
        return np.broadcast_to(value, self.mask.shape)[self.mask]


class Interval(Scaled):
    """An array between `lower` and `upper`, through the logistic function."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        super().__init__(np.asarray(upper - lower))
        self._lower = lower

    def constrain(self, position: np.ndarray) -> np.ndarray:
        return self._lower + super().constrain(special.expit(position))

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        """Go from a value to coordinates. An element outside the interval is put in its middle."""
        part = super().unconstrain(value - self._lower)
        return special.logit(np.where((part > 0) & (part < 1), part, 0.5))

    def slope(self, position: np.ndarray) -> Slope:
        part = special.expit(position)
        return Slope(self._units * part * (1 - part), np.log(part * (1 - part)).sum(), 1 - 2 * part)


class Coordinates:
    """Maps a position to the values of `blocks`, and to the `factor` of the `tastes`' covariance if there is one.

    A posterior has the transforms' Jacobians, and the tastes' prior. A likelihood has neither.
    """

    scratch = True  # not part of a chain's state

    def __init__(
        self, blocks: Mapping[str, Scaled], tastes: TasteCoordinates | None = None, *, posterior: bool
    ) -> None:
        self.blocks = dict(blocks)
        self.tastes = tastes
        self.posterior = posterior
        self.places = {}
        self.size = 0
        for name, block in blocks.items():
            self.places[name] = slice(self.size, self.size + block.size)
            self.size += block.size
        self._rest = slice(self.size, None)
        if tastes:
            self.size += tastes.size

    def take_priors(self, priors: Mapping[str, Prior]) -> None:
        """Follow other priors of the tastes."""
        if self.tastes:
            self.tastes = self.tastes.under(priors)

    def constrain(self, position: np.ndarray) -> Values:
        """Go from a position to values."""
        values = {name: block.constrain(position[self.places[name]]) for name, block in self.blocks.items()}
        if self.tastes:
            spread = self.tastes.constrain(position[self._rest])
            values |= {"taste_sd": spread.sd, "taste_root": spread.root, "factor": spread.factor}
        return values

    def unconstrain(self, values: Draw) -> np.ndarray:
        """Go from values to a position."""
        parts = [block.unconstrain(values[name]) for name, block in self.blocks.items()]
        if self.tastes:
            parts.append(self.tastes.unconstrain(TasteCovariance.of(values["factor"])))
        return np.concatenate(parts)

    def pullback(
        self, position: np.ndarray, values: Values, gradients: Gradients
    ) -> tuple[float, np.ndarray]:
        """Return what the coordinates add to a log density, and its whole gradient in the position."""
        density = 0.0
        gradient = np.empty(self.size)
        for name, block in self.blocks.items():
            place = self.places[name]
            slope = block.slope(position[place])
            gradient[place] = block.entries(gradients[name]) * slope.derivative
            if self.posterior:
                density += slope.log_jacobian
                gradient[place] += slope.by_position
        if self.tastes:
            spread = TasteCovariance(values["taste_sd"], values["taste_root"])
            prior, gradient[self._rest] = self.tastes.prior(position[self._rest], spread, gradients["factor"])
            density += prior
        return density, gradient


def add_to(gradients: Gradients, more: Values) -> None:
    """Add one part's gradients."""
    for name, gradient in more.items():
        gradients[name] += gradient


def prior_term(priors: Mapping[str, Prior], names: Iterable[str]) -> Term:
    """Return the log prior of those of these variables that have one."""
    densities = {name: priors[name].log_density() for name in names if name in priors}

    def term(values: Values, gradients: Gradients) -> float:
        total = 0.0
        for name, log_density in densities.items():
            density, gradient = log_density(values[name].ravel())
            total += density
            gradients[name] += gradient.reshape(values[name].shape)
        return total

    return term
