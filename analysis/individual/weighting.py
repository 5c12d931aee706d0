"""What the weights of tasks mean for the population that predictions describe."""

import numpy as np

from choicezoo.analysis.draws import PeopleDraws
from choicezoo.models.core.arrays import Draw
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.link import inverse_link

TILT_DRAWS = 100


class Weighting:
    """The likelihood counts a task as often as its weight says. Beyond that, weights are counts or a survey's.

    They are a survey's if they are not whole, or if tastes vary and each person has one weight. Then people stand for
    unequal parts of the population, and new people are drawn to match. Otherwise a task stands for identical ones.

    Attributes
    ----------
    people : ndarray
        Each fitted person's part of the population.
    are_counts : bool
        Whether some task stands for several.
    """

    def __init__(self, spec: ChoiceSpecification, draws: PeopleDraws | None = None) -> None:
        self._spec = spec
        weights = spec.weights
        tasks = spec.tasks
        means = np.bincount(tasks.person, weights) / np.diff(tasks.starts)
        is_personal = (
            bool(len(spec.tastes)) and np.allclose(weights, means[tasks.person]) and np.ptp(means) > 0
        )
        self.is_survey = bool(is_personal or (weights % 1).any())
        self.are_counts = not self.is_survey and bool((weights > 1).any())
        self.people = means / means.sum() if self.is_survey else np.full(len(means), 1 / len(means))
        self._shift = np.zeros(spec.people.noise)
        self._stretch = np.eye(spec.people.noise)
        if self.is_survey and len(spec.tastes) and draws and draws.has_people:
            self._learn_tilt(draws)

    def members(self, draw: Draw, z: np.ndarray, covariates: np.ndarray | None) -> np.ndarray:
        """Return the coefficients of new people with these standard normal `z` and these covariates."""
        return self._spec.people.new(draw, self._shift + z @ self._stretch.T, covariates)

    def population(self, draw: Draw, z: np.ndarray) -> np.ndarray:
        """Do the same for people whose covariates are spread as in the population."""
        values = self._spec.covariate_values
        if values is None:
            return self.members(draw, z, None)
        if self.is_survey:
            like = np.searchsorted(self.people.cumsum(), (np.arange(len(z)) + 0.5) / len(z))
        else:
            like = np.arange(len(z)) * len(values) // len(z)
        return self.members(draw, z, values[like])

    def _learn_tilt(self, draws: PeopleDraws) -> None:
        """Find how weighting the fitted people changes the mean and the covariance of their z."""
        spec = self._spec
        tastes = spec.tastes
        found = []
        for draw in draws.take(TILT_DRAWS, with_people=True):
            normal = inverse_link(draw["taste"], tastes.random_signs)
            deviations = normal - tastes.normal_means(spec.with_scale(draw), spec.covariate_values)
            found.append(np.linalg.solve(tastes.factor(draw), deviations.T))
        z = np.hstack(found)
        weights = np.tile(self.people, len(found))
        plain, weighted = (np.linalg.cholesky(np.atleast_2d(np.cov(z, aweights=w))) for w in (None, weights))
        self._shift = np.average(z, axis=1, weights=weights) - z.mean(axis=1)
        self._stretch = weighted @ np.linalg.inv(plain)
