"""The independence move: propose from Student t distributions that resemble the posterior, wherever the chain is."""

import numpy as np

from choicezoo.samplers.moves.nuts import Density, Point

TAIL_DEGREES = 12


class Jumps:
    """Each distribution has one of the `centres`, of the `roots` of a scale matrix, and of the `weights`."""

    scratch = True  # not part of a chain's state

    def __init__(self, centres: np.ndarray, roots: np.ndarray, weights: np.ndarray) -> None:
        self._centres = centres
        self._roots = roots
        self._inverses = np.linalg.inv(roots)
        self._limits = np.cumsum(weights)[:-1]
        self._constants = np.log(weights) - np.linalg.slogdet(roots)[1]

    def step(self, rng: np.random.Generator, density: Density, start: Point) -> tuple[Point, float]:
        """Return the next point, and the chance that the proposal had."""
        proposal = density(self._draw(rng))
        log_ratio = self._weight(proposal) - self._weight(start)
        chance = float(np.exp(min(log_ratio, 0))) if np.isfinite(log_ratio) else 0.0
        return proposal if rng.random() < chance else start, chance

    def _draw(self, rng: np.random.Generator) -> np.ndarray:
        own = self._limits.searchsorted(rng.random())
        stretch = np.sqrt(TAIL_DEGREES / rng.chisquare(TAIL_DEGREES))
        return self._centres[own] + stretch * self._roots[own] @ rng.standard_normal(self._centres.shape[1])

    def _weight(self, point: Point) -> float:
        return point.log_density - self._log_density(point.position)

    def _log_density(self, position: np.ndarray) -> float:
        squares = ((self._inverses @ (position - self._centres)[..., None]) ** 2).sum(axis=(1, 2))
        falls = (TAIL_DEGREES + len(position)) / 2 * np.log1p(squares / TAIL_DEGREES)
        return np.logaddexp.reduce(self._constants - falls)
