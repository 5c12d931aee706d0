"""The statistics of individual choices that predictive checks compare."""

from functools import cached_property

import numpy as np
import xarray as xr

from choicezoo.analysis.individual.weighting import Weighting
from choicezoo.models.individual.specification import ChoiceSpecification


class ChoiceStatistics:
    """A logit reproduces its terms' means by construction, so these also look at squares and at people's habits."""

    def __init__(self, spec: ChoiceSpecification, weighting: Weighting) -> None:
        self._spec = spec
        self._weighting = weighting
        offered = spec.sets.offered
        self._graded = [k for k in range(len(spec.terms)) if len(np.unique(spec.x[..., k][offered])) > 3]
        self._same_person = np.diff(spec.tasks.person) == 0
        self.coords = {"alternative": spec.sets.alternatives, "term": spec.terms}
        self.coords["graded_term"] = [spec.terms[k] for k in self._graded]

    def __call__(self, counts: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
        """Return each statistic's dimension and values, given the weight with which each (task, alternative) won."""
        spec = self._spec
        task, chosen = np.nonzero(counts)
        weights = counts[task, chosen]
        x = spec.x[task, chosen]
        found = {"share": ("alternative", counts.sum(axis=0) / counts.sum())}
        if self._graded:
            spread = _spread(x[:, self._graded], weights)
            found["spread of the chosen values"] = ("graded_term", spread / self._sd[self._graded])
        if not self._same_person.any():
            return found
        people = self._weighting.people
        if not self._weighting.are_counts:  # tasks that stand for several have no order
            pairs = people[spec.tasks.person[1:]] * self._same_person
            repeats = np.bincount(chosen[1:], pairs * (np.diff(chosen) == 0), counts.shape[1])
            found["share of repeats"] = ("alternative", repeats / pairs.sum())
        starts = np.searchsorted(task, spec.tasks.starts[:-1])
        means = np.add.reduceat(weights[:, None] * x, starts) / np.add.reduceat(weights, starts)[:, None]
        found["spread of people's mean chosen values"] = ("term", _spread(means, people) / self._sd)
        return found

    @cached_property
    def _sd(self) -> np.ndarray:
        offered = self._spec.sets.offered
        return _spread(self._spec.x[offered], self._spec.weights[np.nonzero(offered)[0]])

    def of_data(self) -> xr.Dataset:
        """Return the statistics of the observed choices."""
        return xr.Dataset(self(self._spec.counts_of(self._spec.chosen)), self.coords)


def _spread(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centre = np.average(values, axis=0, weights=weights)
    return np.sqrt(np.average((values - centre) ** 2, axis=0, weights=weights))
