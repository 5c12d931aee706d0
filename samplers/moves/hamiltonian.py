"""Hamiltonian Monte Carlo with a few steps, for a density that is nearly normal with a known precision."""

import numpy as np

from choicezoo.models.core.restrictions import Restrictions
from choicezoo.samplers.moves.nuts import Density, Point

TARGET_ACCEPT = 0.7
LONGEST_STEP = 0.9
MOST_BOUNCES = 1000


class ShortHamiltonian:
    """Follows about a quarter of an orbit, which for a normal density gives an independent draw.

    It takes at most `most_leapfrogs` steps, and is reflected by any `walls` (Neal, 2011, section 5.1).
    """

    def __init__(self, most_leapfrogs: int = 4, walls: Restrictions | None = None) -> None:
        self.step_size, self._tuned, self._most = 0.2, 0, most_leapfrogs
        self._walls = walls if walls and walls.texts else None

    def set_metric(self, precision: np.ndarray) -> None:
        """Set the mass matrix."""
        self._scale = np.linalg.inv(np.linalg.cholesky(precision)).T
        self._normals = self._walls.matrix @ self._scale if self._walls else np.zeros((0, len(precision)))

    def drift(self, position: np.ndarray, momentum: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Move in straight lines for a time. Too many bounces give NaN, and so a rejection."""
        for _ in range(MOST_BOUNCES if self._walls else 0):
            assert self._walls is not None
            speeds, slack = (
                self._normals @ momentum,
                np.maximum(self._walls.matrix @ position - self._walls.bound, 0),
            )
            times = np.divide(slack, -speeds, out=np.full(len(slack), np.inf), where=speeds < 0)
            if not times[wall := times.argmin()] < time:
                return position + time * (self._scale @ momentum), momentum
            normal, position, time = (
                self._normals[wall],
                position + times[wall] * (self._scale @ momentum),
                time - times[wall],
            )
            momentum = momentum - 2 * speeds[wall] / (normal @ normal) * normal
        return position + (np.nan if self._walls else time) * (self._scale @ momentum), momentum

    def step(
        self, rng: np.random.Generator, density: Density, start: Point, tune: bool
    ) -> tuple[Point, float]:
        """Return the next point, and the probability with which the proposal was accepted."""
        point, size = start, self.step_size * rng.uniform(0.7, 1.2)
        momentum = rng.standard_normal(len(start.position))
        height = start.log_density - momentum @ momentum / 2
        for _ in range(min(round(1.4 / self.step_size), self._most)):
            momentum = momentum + size / 2 * (point.gradient @ self._scale)
            position, momentum = self.drift(point.position, momentum, size)
            point = density(position)
            momentum = momentum + size / 2 * (point.gradient @ self._scale)
            if not np.isfinite(point.log_density):
                break
        log_ratio = point.log_density - momentum @ momentum / 2 - height
        chance = float(np.exp(np.minimum(log_ratio, 0))) if np.isfinite(log_ratio) else 0.0
        if tune:
            self._tuned += 1
            change = np.exp((chance - TARGET_ACCEPT) / (self._tuned + 1) ** 0.5)
            self.step_size = min(self.step_size * change, LONGEST_STEP)
        return point if rng.random() < chance else start, chance
