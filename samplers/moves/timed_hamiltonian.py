"""Hamiltonian Monte Carlo for a few parameters among thousands of standard normal variables.

NUTS would wait for the thousands to turn back, which says nothing of how far the few have come. Here a trajectory lasts
about a quarter of the orbit of the slowest among the few, which tuning measures.
"""

import numpy as np

from choicezoo.samplers.moves.adaptation import AdaptiveNuts
from choicezoo.samplers.moves.hamiltonian import QUARTER_ORBIT
from choicezoo.samplers.moves.nuts import LARGEST_ENERGY_ERROR, Density, Point, Transition, scaled

MOST_LEAPFROGS = 256


class TimedHamiltonian(AdaptiveNuts):
    """It tunes its step size and mass matrix as NUTS does."""

    def __init__(self, density: Density, start: Point, units: np.ndarray, target_accept: float) -> None:
        super().__init__(density, start, units, target_accept)
        self.time = QUARTER_ORBIT

    def _follow(
        self, rng: np.random.Generator, density: Density, start: Point, step_size: float, scale: np.ndarray
    ) -> tuple[Point, Transition]:
        leapfrogs = min(int(np.ceil(self.time / step_size)), MOST_LEAPFROGS)
        size = step_size * rng.uniform(0.8, 1.2)
        momentum = rng.standard_normal(len(start.position))
        height = start.log_density - momentum @ momentum / 2
        point = start
        kick = size / 2 * scaled(scale.T, point.gradient)
        for done in range(1, leapfrogs + 1):
            momentum += kick
            point = density(point.position + size * scaled(scale, momentum))
            kick = size / 2 * scaled(scale.T, point.gradient)
            momentum += kick
            log_ratio = point.log_density - momentum @ momentum / 2 - height
            if not log_ratio > -LARGEST_ENERGY_ERROR:
                return start, Transition(done, diverging=True)
        chance = float(np.exp(min(log_ratio, 0)))
        return point if rng.random() < chance else start, Transition(leapfrogs, leapfrogs * chance)

    def _learn_from_window(self) -> None:
        super()._learn_from_window()
        spread = np.std([point.position for point in self._window], axis=0)
        self.time = QUARTER_ORBIT * max((spread / np.linalg.norm(self.scale, axis=1)).max(), 1.0)
