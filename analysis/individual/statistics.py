"""The statistics of individual choices that predictive checks compare."""

from functools import cached_property

import numpy as np
import xarray as xr

from choicezoo.models.individual.specification import ChoiceSpecification


class ChoiceStatistics:
    """A logit reproduces its terms' means by construction, so these also look at squares and at people's habits."""

    def __init__(self, spec: ChoiceSpecification) -> None:
        self._spec = spec
        offered = spec.sets.offered
        self._graded = [k for k in range(len(spec.terms)) if len(np.unique(spec.x[..., k][offered])) > 3]
        self._same_person = np.diff(spec.tasks.person) == 0
        self.coords = {"alternative": spec.sets.alternatives, "term": spec.terms}
        self.coords["graded_term"] = [spec.terms[k] for k in self._graded]

    def __call__(self, chosen: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
        """Return each statistic's dimension and values."""
        spec = self._spec
        weights = self._spec.weights
        options = len(self._spec.sets.alternatives)
        x = spec.x[np.arange(len(chosen)), chosen]
        found = {"share": ("alternative", np.bincount(chosen, weights, options) / weights.sum())}
        if self._graded:
            values = x[:, self._graded]
            centre = np.average(x[:, self._graded], axis=0, weights=weights)
            spread = np.sqrt(np.average((values - centre) ** 2, axis=0, weights=weights))
            found["spread of the chosen values"] = ("graded_term", spread / self._sd[self._graded])
        if self._same_person.any():
            repeats = chosen[1:][self._same_person & (np.diff(chosen) == 0)]
            found["share of repeats"] = (
                "alternative",
                np.bincount(repeats, minlength=options) / self._same_person.sum(),
            )
            means = np.add.reduceat(x, spec.tasks.starts[:-1]) / np.diff(spec.tasks.starts)[:, None]
            found["spread of people's mean chosen values"] = ("term", means.std(axis=0) / self._sd)
        return found

    @cached_property
    def _sd(self) -> np.ndarray:
        return self._spec.x[self._spec.sets.offered].std(axis=0)

    def of_data(self) -> xr.Dataset:
        """Return the statistics of the observed choices."""
        return xr.Dataset(self(self._spec.chosen), self.coords)
