"""A NUTS step in the user's variables, along which the factory's coefficients make way.

A term of the user's own often resembles the formula's: a column with a large mean is nearly a constant. Moved in turn,
the two would creep along their ridge. So a step also adds ``ridge @ (its change)`` to the coefficients. That is a
shear, which keeps volumes, and so the step is exact for any `ridge`. Tuning measures one that suits the posterior.
"""

import numpy as np

from choicezoo.samplers.moves.adaptation import AdaptiveNuts
from choicezoo.samplers.moves.nuts import Density, Point, Transition
from choicezoo.samplers.shared.part import Surface

# The tuning draws at which the ridge is measured.
SURVEYS = (10, 24, 62)
# A small step, as a fraction of a coefficient's unit.
NUDGE = 1e-5


class UsersMove:
    """`units` has about the size of each coefficient that makes way, and 0 for the others."""

    def __init__(
        self, surface: Surface, position: np.ndarray, units: np.ndarray, target_accept: float
    ) -> None:
        self._units = units
        self.ridge = _ridge(surface, position, units)
        density = self._density(surface, position)
        self._nuts = AdaptiveNuts(density, density(position), np.ones(len(position)), target_accept)
        self._tuned = 0

    def step(
        self, rng: np.random.Generator, surface: Surface, position: np.ndarray, tune: bool
    ) -> tuple[np.ndarray, np.ndarray, Transition]:
        """Return the next position, the shift of the coefficients, and what happened."""
        self._tuned += tune
        if tune and self._tuned in SURVEYS:
            self.ridge = _ridge(surface, position, self._units)
        density = self._density(surface, position)
        end, transition = self._nuts.step(rng, density, density(position), tune)
        return end.position, self.ridge @ (end.position - position), transition

    def _density(self, surface: Surface, start: np.ndarray) -> Density:
        def density(position: np.ndarray) -> Point:
            value, by_position, by_shift = surface(position, self.ridge @ (position - start))
            return Point(position, float(value), by_position + by_shift @ self.ridge)

        return density


def _ridge(surface: Surface, position: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return how the most probable shift follows the position, from the density's second derivatives."""
    ridge = np.zeros((len(units), len(position)))
    free = np.flatnonzero(units)
    if not len(free):
        return ridge
    before = np.concatenate(surface(position, 0 * units)[1:])
    after = [np.concatenate(surface(position, nudge)[1:]) for nudge in np.diag(NUDGE * units)[free]]
    curvature = (after - before) / NUDGE
    if np.isfinite(curvature).all():
        across, within = curvature[:, : len(position)], curvature[:, len(position) + free] * units[free]
        ridge[free] = -units[free, None] * np.linalg.lstsq(within, across)[0]
    return ridge
