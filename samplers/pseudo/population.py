"""The density of the move that changes all coefficients and interactions at once, and carries people's tastes along."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.menu.pseudo import DEGREES, PseudoSpecification
from choicezoo.samplers.pseudo.arrow import Coarse, Vector
from choicezoo.samplers.pseudo.correction import Approximation
from choicezoo.samplers.pseudo.mode import without_means

# The width of a bend, in standard errors.
BEND_WIDTH = 1.5


class Bend(NamedTuple):
    """A map that is the identity above its `knee`, and a hyperbolic sine below it.

    The interaction of a pair that nobody took has its prior's heavy lower tail. Before the bend that tail is light.
    """

    knee: np.ndarray
    width: np.ndarray

    def bent(self, straight: np.ndarray) -> np.ndarray:
        """Apply the map."""
        depth = self._depth(straight)
        return straight - self.width * (np.sinh(depth) - depth)

    def straight(self, bent: np.ndarray) -> np.ndarray:
        """Undo it."""
        depth = self._depth(bent)
        return bent + self.width * (depth - np.arcsinh(depth))

    def pull_back(self, straight: np.ndarray, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log Jacobian, and a log density's gradient before the bend."""
        depth = self._depth(straight)
        return np.log(np.cosh(depth)).sum(), gradient * np.cosh(depth) - np.tanh(depth) / self.width

    def _depth(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(self.knee - values, 0) / self.width


class State(NamedTuple):
    """People's `own` tastes, the `population` as in `mode`, and the log of the shrinkage prior's scale."""

    own: np.ndarray
    population: np.ndarray
    log_scale: float


class PopulationDensity:
    """The posterior given the tastes' covariance, in coordinates that the normal approximation makes standard.

    The last coordinate is for the log scale. As that grows, the interactions about which the data say little must
    spread with it. So with `growth` its distance from the estimate,

        population = bend(mode + drift * growth + exp(stretch * growth) * deviation).
    """

    scratch = True

    def __init__(self, spec: PseudoSpecification, approximation: Approximation) -> None:
        likelihood, estimate, normal, _ = approximation
        self.size = len(estimate.mean) + 1
        self._spec = spec
        self._likelihood = likelihood
        self._estimate = estimate
        self._root = Coarse(normal.root)
        self._slopes = Coarse(normal.slopes)
        self._shrunken = spec.shrinks & (np.arange(len(estimate.mean)) >= len(spec.terms))
        self._scale_prior = (0.0, 1.0)
        if spec.shrinks:
            centre, spread = spec.priors["interaction_scale"].parameters
            self._scale_prior = (centre.item(), spread.item())

        variance = np.einsum("ij,ij->i", normal.root, normal.root)
        together = np.bincount(spec.pairs.group, (spec.baskets.T @ spec.baskets)[*spec.pairs.items])
        is_bent = self._shrunken & np.pad(together == 0, (len(spec.terms), 0))
        self._bend = Bend(np.where(is_bent, estimate.point.shared, -np.inf), BEND_WIDTH * np.sqrt(variance))

        precision = estimate.precision * self._shrunken
        from_prior = variance * precision  # its share of the precision
        response = (
            DEGREES / (DEGREES + 1) * estimate.scale**2 * precision
        )  # -d log precision / d log variance
        self._stretch = from_prior * response
        self._drift = normal.root @ ((2 * response * precision * estimate.point.shared) @ normal.root)
        self._scale_error = ((1 - from_prior)[self._shrunken].sum() + self._scale_prior[1] ** -2) ** -0.5

    def moved(self, state: State, change: np.ndarray) -> State:
        """Return where a change of the coordinates leads."""
        step = self._scale_error * change[-1]
        growth = state.log_scale - np.log(self._estimate.scale)
        distance = self._bend.straight(state.population) - self._centre(growth)
        distance = distance + np.exp(self._stretch * growth) * self._root.times(change[:-1])
        population = self._bend.bent(self._centre(growth + step) + np.exp(self._stretch * step) * distance)
        own = state.own - self._slopes.times(population - state.population)
        return State(own, population, state.log_scale + step)

    def __call__(
        self, start: State, taste_precision: np.ndarray, changes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density and its gradient after a change of the coordinates, as one block."""
        state = self.moved(start, changes[0]) if changes.any() else start
        value, by_own, by_population, by_log_scale = self._log_posterior(state, taste_precision)
        by_population -= self._slopes.pull_back(by_own)
        straight = self._bend.straight(state.population)
        log_jacobian, by_population = self._bend.pull_back(straight, by_population)

        growth = state.log_scale - np.log(self._estimate.scale)
        value += log_jacobian + self._stretch.sum() * growth
        with_scale = self._drift + self._stretch * (straight - self._centre(growth))
        by_log_scale += by_population @ with_scale + self._stretch.sum()
        by_deviation = self._root.pull_back(np.exp(self._stretch * growth) * by_population)
        return np.array([value]), np.append(by_deviation, self._scale_error * by_log_scale)[None]

    def _centre(self, growth: float) -> np.ndarray:
        return self._estimate.point.shared + self._drift * growth

    def _log_posterior(
        self, state: State, taste_precision: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, float]:
        """Return it with its gradients in the three parts of the state."""
        value, score = self._likelihood(without_means(Vector(state.own, state.population)))
        deviations = state.own - state.population[: len(taste_precision)]
        pull = deviations @ taste_precision
        value -= (pull * deviations).sum() / 2
        by_population = np.append(pull.sum(axis=0), score.shared)

        distance = np.where(self._shrunken, 0.0, state.population - self._estimate.mean)
        value -= self._estimate.precision @ distance**2 / 2
        by_population -= self._estimate.precision * distance

        theta = state.population[self._shrunken]
        width = DEGREES * np.exp(2 * state.log_scale)
        value -= (DEGREES + 1) / 2 * np.log1p(theta**2 / width).sum() + len(theta) * state.log_scale
        by_theta = -(DEGREES + 1) * theta / (width + theta**2)
        by_population[self._shrunken] += by_theta

        centre, spread = self._scale_prior
        value -= ((state.log_scale - centre) / spread) ** 2 / 2
        by_log_scale = -theta @ by_theta - len(theta) - (state.log_scale - centre) / spread**2
        return value, score.own - pull, by_population, by_log_scale
