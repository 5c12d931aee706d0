"""A NUTS step in the user's variables, along which the factory's coefficients make way.

A term of the user's own often resembles the formula's: a column with a large mean is nearly a constant. Moved in turn,
the two would creep along their ridge. So a step also adds ``ridge @ (its change)`` to the coefficients. That is a
shear, which keeps volumes, and so the step is exact for any `ridge`. Tuning measures one that suits the posterior.

People's tastes and the shocks stand still meanwhile, so even a fresh draw would stay near the last. Where the density
is nearly normal, most steps therefore overshoot its centre, by a trajectory of fixed length.
"""

import numpy as np

from choicezoo.samplers.moves.adaptation import AdaptiveNuts, curvature_scale
from choicezoo.samplers.moves.hamiltonian import ShortHamiltonian
from choicezoo.samplers.moves.nuts import Density, Point, Transition
from choicezoo.samplers.shared.part import Surface

# The tuning draws at which the ridge is measured.
SURVEYS = (10, 24, 62)
# A small step, as a fraction of a coefficient's unit.
NUDGE = 1e-5
# Three eighths of a normal density's orbit.
OVERSHOOT = 2.4
MOST_OVERSHOOTING = 10
# The density counts as nearly normal if such trajectories can take steps this long. NUTS keeps one draw in so many.
NORMAL_STEP = 0.6
NUTS_SPACING = 4


class UsersMove:
    """`units` has about the size of each coefficient that makes way, and 0 for the others."""

    def __init__(
        self, surface: Surface, position: np.ndarray, units: np.ndarray, target_accept: float
    ) -> None:
        self._units = units
        self.ridge = _ridge(surface, position, units)
        density = self._density(surface, position)
        self._nuts = AdaptiveNuts(density, density(position), np.ones(len(position)), target_accept)
        self._overshoot = ShortHamiltonian(time=OVERSHOOT)
        self._overshoot.set_metric(np.eye(len(position)))
        self._tuned = 0
        self._drawn = 0

    def step(
        self, rng: np.random.Generator, surface: Surface, position: np.ndarray, tune: bool
    ) -> tuple[np.ndarray, np.ndarray, Transition]:
        """Return the next position, the shift of the coefficients, and what happened."""
        self._tuned += tune
        self._drawn += not tune
        may_overshoot = len(position) <= MOST_OVERSHOOTING and self._units.any()
        density = self._density(surface, position)
        if tune and self._tuned in SURVEYS:
            self.ridge = _ridge(surface, position, self._units)
            if may_overshoot:
                scale = curvature_scale(density, density(position), np.ones(len(position)))
                self._overshoot.set_metric(np.linalg.inv(scale @ scale.T))
        start = density(position)
        if tune and may_overshoot and self._tuned > SURVEYS[-1]:
            start, _ = self._overshoot.step(rng, density, start, tune)
        if tune or self._drawn % NUTS_SPACING == 0 or self._overshoot.step_size < NORMAL_STEP:
            end, transition = self._nuts.step(rng, density, start, tune)
        else:
            end, chance = self._overshoot.step(rng, density, start, tune)
            transition = Transition(1, chance)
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
