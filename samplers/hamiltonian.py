"""Hamiltonian Monte Carlo with a few steps, for a density that is nearly normal with a known precision."""

import numpy as np

from choicezoo.samplers.nuts import Density, Point

TARGET_ACCEPT = 0.7
LONGEST_STEP = 0.9
MOST_LEAPFROGS = 4


class ShortHamiltonian:
    """Follows about a quarter of an orbit, which for a normal density gives an independent draw."""

    def __init__(self) -> None:
        self.step_size, self._tuned = 0.2, 0

    def set_metric(self, precision: np.ndarray) -> None:
        """Set the mass matrix."""
        self._scale = np.linalg.inv(np.linalg.cholesky(precision)).T

    def step(
        self, rng: np.random.Generator, density: Density, start: Point, tune: bool
    ) -> tuple[Point, float]:
        """Return the next point, and the probability with which the proposal was accepted."""
        point, size = start, self.step_size * rng.uniform(0.7, 1.2)
        momentum = rng.standard_normal(len(start.position))
        height = start.log_density - momentum @ momentum / 2
        for _ in range(min(round(1.4 / self.step_size), MOST_LEAPFROGS)):
            momentum = momentum + size / 2 * (point.gradient @ self._scale)
            point = density(point.position + size * (self._scale @ momentum))
            momentum = momentum + size / 2 * (point.gradient @ self._scale)
            if not np.isfinite(point.log_density):
                break
        log_ratio = point.log_density - momentum @ momentum / 2 - height
        chance = float(np.exp(min(log_ratio, 0))) if np.isfinite(log_ratio) else 0.0
        if tune:
            self._tuned += 1
            change = np.exp((chance - TARGET_ACCEPT) / (self._tuned + 1) ** 0.5)
            self.step_size = min(self.step_size * change, LONGEST_STEP)
        return point if rng.random() < chance else start, chance
