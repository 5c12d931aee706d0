"""Hamiltonian Monte Carlo with a few steps, for a density that is nearly normal with a known precision."""

import numpy as np

from choicezoo.models.core.restrictions import Restrictions
from choicezoo.samplers.moves.energies import Energies
from choicezoo.samplers.moves.nuts import Density, Point
from choicezoo.samplers.moves.step_sizes import adapted

TARGET_ACCEPT = 0.7
LONGEST_STEP = 0.9
MOST_BOUNCES = 1000
# A little under pi / 2, the time after which a normal density has forgotten the start.
QUARTER_ORBIT = 1.4


class ShortHamiltonian:
    """Follows an orbit for a `time`: by default about a quarter, which for a normal density gives an independent draw.

    It takes at most `most_leapfrogs` steps, and is reflected by any `walls` (Neal, 2011, section 5.1).
    """

    scratch = ("energies", "_time")

    def __init__(
        self, most_leapfrogs: int = 4, walls: Restrictions | None = None, time: float = QUARTER_ORBIT
    ) -> None:
        self._time = time
        self.step_size = 0.2
        self.energies = Energies()
        self._tuned = 0
        self._most = most_leapfrogs
        self._walls = walls if walls and walls.texts else None

    def set_metric(self, precision: np.ndarray) -> None:
        """Set the mass matrix."""
        self._scale = np.linalg.inv(np.linalg.cholesky(precision)).T
        self._normals = self._walls.matrix @ self._scale if self._walls else np.zeros((0, len(precision)))

    def drift(self, position: np.ndarray, momentum: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Move in straight lines for a time. Too many bounces give NaN, and so a rejection."""
        for _ in range(MOST_BOUNCES if self._walls else 0):
            assert self._walls is not None
            speeds = self._normals @ momentum
            slack = np.maximum(self._walls.matrix @ position - self._walls.bound, 0)
            times = np.divide(slack, -speeds, out=np.full(len(slack), np.inf), where=speeds < 0)
            if not times[wall := times.argmin()] < time:
                return position + time * (self._scale @ momentum), momentum
            normal = self._normals[wall]
            position = position + times[wall] * (self._scale @ momentum)
            time = time - times[wall]
            momentum = momentum - 2 * speeds[wall] / (normal @ normal) * normal
        return position + (np.nan if self._walls else time) * (self._scale @ momentum), momentum

    def step(
        self, rng: np.random.Generator, density: Density, start: Point, tune: bool
    ) -> tuple[Point, float]:
        """Return the next point, and the probability with which the proposal was accepted."""
        point = start
        size = self.step_size * rng.uniform(0.7, 1.2)
        momentum = rng.standard_normal(len(start.position))
        height = start.log_density - momentum @ momentum / 2
        for _ in range(min(round(self._time / self.step_size), self._most)):
            momentum = momentum + size / 2 * (point.gradient @ self._scale)
            position, momentum = self.drift(point.position, momentum, size)
            point = density(position)
            momentum = momentum + size / 2 * (point.gradient @ self._scale)
            if not np.isfinite(point.log_density):
                break
        log_ratio = point.log_density - momentum @ momentum / 2 - height
        self.energies.note(height, log_ratio if point.log_density != -np.inf else -np.inf)
        chance = float(np.exp(np.minimum(log_ratio, 0))) if np.isfinite(log_ratio) else 0.0
        if tune:
            self._tuned += 1
            self.step_size = min(
                adapted(self.step_size, chance, TARGET_ACCEPT, self._tuned + 1), LONGEST_STEP
            )
        return point if rng.random() < chance else start, chance
