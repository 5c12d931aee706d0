"""The density of the move that changes all coefficients and interactions at once, and carries people's tastes along."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.menu.pseudo import DEGREES, PseudoSpecification
from choicezoo.samplers.pseudo.arrow import Coarse, Vector
from choicezoo.samplers.pseudo.correction import Approximation
from choicezoo.samplers.pseudo.mode import without_means


class State(NamedTuple):
    """People's `own` tastes, the `population` as in `mode`, and the log of the shrinkage prior's scale."""

    own: np.ndarray
    population: np.ndarray
    log_scale: float


class PopulationDensity:
    """The posterior given the tastes' covariance, in coordinates that the normal approximation makes standard.

    The last coordinate is for the log scale. As that grows, the interactions about which the data say little must
    spread with it. So with `growth` its distance from the estimate,

        population = mode + drift * growth + exp(stretch * growth) * deviation.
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

        precision = estimate.precision * self._shrunken
        from_prior = np.einsum("ij,ij->i", normal.root, normal.root) * precision  # its share of the precision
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
        distance = state.population - self._centre(growth)
        distance = distance + np.exp(self._stretch * growth) * self._root.times(change[:-1])
        population = self._centre(growth + step) + np.exp(self._stretch * step) * distance
        own = state.own - self._slopes.times(population - state.population)
        return State(own, population, state.log_scale + step)

    def __call__(
        self, start: State, taste_precision: np.ndarray, changes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density and its gradient after a change of the coordinates, as one block."""
        state = self.moved(start, changes[0]) if changes.any() else start
        value, by_own, by_population, by_log_scale = self._log_posterior(state, taste_precision)
        by_population -= self._slopes.pull_back(by_own)

        growth = state.log_scale - np.log(self._estimate.scale)
        value += self._stretch.sum() * growth  # the log Jacobian
        with_scale = self._drift + self._stretch * (state.population - self._centre(growth))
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
