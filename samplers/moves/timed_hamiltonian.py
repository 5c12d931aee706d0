"""Hamiltonian Monte Carlo for a few parameters that come before thousands of standard normal variables.

NUTS would wait for the thousands to turn back, which says nothing of how far the few have come. Here a trajectory's
time is set by the slowest among the few, which tuning measures.
"""

from typing import Protocol, cast

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.samplers.moves.adaptation import AdaptiveNuts
from choicezoo.samplers.moves.energies import Energies
from choicezoo.samplers.moves.nuts import Density, Point, Transition

# A third of a normal density's orbit, so that an accepted move overshoots and makes up for the rejected ones.
UNIT_TIME = 2.1
MOST_LEAPFROGS = 256


class Landscape(Protocol):
    """A density that follows its own trajectories, in compiled code."""

    def __call__(self, position: np.ndarray) -> Point:
        """Evaluate a position."""

    def follow(self, start: Point, momentum: np.ndarray, steps: np.ndarray, leapfrogs: int) -> Point:
        """Return where the `kick` and `drift` of these leapfrog steps lead, and change `momentum` in place."""


@kernel
def drift(position: np.ndarray, steps: np.ndarray, momentum: np.ndarray) -> None:
    """Add ``steps @ momentum``. The last diagonal entry of `steps` also serves all further coordinates."""
    few = len(steps) - 1
    for k in range(few):
        for other in range(few):
            position[k] += steps[k, other] * momentum[other]
    for k in range(few, len(position)):
        position[k] += steps[few, few] * momentum[k]


@kernel
def kick(momentum: np.ndarray, steps: np.ndarray, gradient: np.ndarray) -> None:
    """Give the momentum half a step's push."""
    drift(momentum, steps.T / 2, gradient)


class TimedHamiltonian(AdaptiveNuts):
    """It moves in a `Landscape`, and tunes its step size and the few parameters' mass matrix as NUTS does."""

    scratch = ("_window", "energies")

    def __init__(self, density: Landscape, start: Point, units: np.ndarray, target_accept: float) -> None:
        super().__init__(density, start, units, target_accept)
        self.time = UNIT_TIME
        self.energies = Energies()

    @property
    def leapfrogs(self) -> float:
        """About how many steps a trajectory takes after tuning."""
        return min(self.time / self.step_size, MOST_LEAPFROGS)

    def _follow(
        self, rng: np.random.Generator, density: Density, start: Point, step_size: float, scale: np.ndarray
    ) -> tuple[Point, Transition]:
        leapfrogs = min(int(np.ceil(self.time * rng.uniform(0.6, 1.4) / step_size)), MOST_LEAPFROGS)
        steps = np.eye(len(scale) + 1)
        steps[:-1, :-1] = scale
        steps *= step_size * rng.uniform(0.8, 1.2)
        momentum = rng.standard_normal(len(start.position))
        height = start.log_density - momentum @ momentum / 2
        end = cast(Landscape, density).follow(start, momentum, steps, leapfrogs)
        log_ratio = end.log_density - momentum @ momentum / 2 - height
        self.energies.note(height, log_ratio if end.log_density != -np.inf else -np.inf)
        chance = float(np.exp(np.minimum(log_ratio, 0))) if np.isfinite(log_ratio) else 0.0
        return end if rng.random() < chance else start, Transition(leapfrogs, leapfrogs * chance)

    def _learn_from_window(self) -> None:
        super()._learn_from_window()
        spread = np.std([point.position for point in self._window], axis=0)
        self.time = UNIT_TIME * max((spread / np.linalg.norm(self.scale, axis=1)).max(), 1.0)
