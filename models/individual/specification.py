"""Everything that defines a model of individual choices, checked and ready for kernels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.data.choices import Choices, ChoiceSets
from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.labels import label_text
from choicezoo.models.core.default_priors import replace_priors, taste_priors
from choicezoo.models.core.priors import Prior
from choicezoo.models.individual.likelihood import Groups
from choicezoo.models.population.covariates import Covariates
from choicezoo.models.population.tastes import TASTE_DIMS, Tastes

# The design's grid, in numbers: 4 GB.
LARGEST_GRID = 500_000_000


class ChoiceSpecification:
    """The arguments of `mnl` or `mixed_logit`.

    Attributes
    ----------
    x : ndarray
        The design as (task, alternative, term), with zeros for none and for what is not offered.
    chosen, weights : ndarray
        Each task's alternative, and how often it counts.
    groups : Groups
        The same data for the kernels: a group per person, if people differ.
    """

    unit_variables = ("taste", "normal_taste")
    thinned_group = "people"
    thinned_variables = ("taste",)

    def __init__(
        self,
        factory: str,
        choices: Choices,
        formula: str,
        *,
        random: Iterable[str] | None,
        correlated: bool,
        signs: Mapping[str, str] | None,
        covariates: str | None,
        reference: Any,
        priors: Mapping[str, Any] | None,
    ) -> None:
        if not isinstance(choices, Choices):
            raise DataError(f"The first argument must be a cz.data.Choices, not a {type(choices).__name__}.")
        self.factory, self.choices, self.tasks, self.sets = factory, choices, choices._tasks, choices._sets
        self.chosen, self.weights = choices._chosen, choices._weights
        self.design = self._design(formula, reference)
        self.terms = self.design.terms
        self.x = self.matrix(self.sets)
        self.tastes = Tastes.read(self.design, self.terms if random is None else random, signs, correlated)
        self.tastes.require_people(len(self.tasks.people))
        if covariates is not None and not len(self.tastes):
            raise DataError(
                "covariates= shift random coefficients, and there are none. Name some in random=."
            )
        person = self.tasks.person[self.sets.task_of_row]
        self.covariates = (
            None if covariates is None else Covariates(covariates, self.tasks, self.sets.rows, person)
        )
        starts = self.tasks.starts if len(self.tastes) else None
        self.groups = Groups.pack(self.x, self.sets.offered, self.chosen, self.weights, starts)
        self.priors = replace_priors(self, self._default_priors(), priors)

    def matrix(self, sets: ChoiceSets, like: Mapping[str, str] | None = None) -> np.ndarray:
        """Code any tasks as (task, alternative, term)."""
        if (size := sets.offered.size * len(self.terms)) > LARGEST_GRID:
            raise DataError(
                f"{len(sets):,} tasks by {len(sets.alternatives):,} alternatives by {len(self.terms)} terms need "
                f"{size * 8e-9:,.0f} GB. Number the alternatives from 1 within each task, or use cz.data.Cells."
            )
        return sets.grid(self.design.matrix(sets.rows, like=like))

    @property
    def coords(self) -> dict[str, Any]:
        """The labels of every dimension."""
        coords = {
            "task": np.arange(len(self.tasks)),
            "alternative": self.sets.alternatives,
            "term": self.terms,
        }
        if random := [self.terms[position] for position in self.tastes.positions]:
            coords |= {"person": self.tasks.people, "random_term": random, "random_term_2": random}
        return coords | ({"covariate": self.covariates.terms} if self.covariates else {})

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of every variable that such a model can have."""
        return {
            **TASTE_DIMS,
            "covariate_effect": ("covariate", "random_term"),
            "normal_taste": ("person", "random_term"),
            "taste": ("person", "random_term"),
        }

    def derived(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Work out the variables that restate the free ones, from NumPy draws or PyTensor variables."""
        return self.tastes.derived(values)

    def describe(self) -> dict[str, str]:
        """Put the model in words."""
        text = {"Model": self.factory, "Data": repr(self.choices), "Formula": self.design.formula}
        text |= self.tastes.describe(self.terms)
        return text | ({"Covariates": few(self.covariates.terms, 20)} if self.covariates else {})

    def _design(self, formula: str, reference: Any) -> Design:
        sets, has_none = self.sets, self.sets.none is not None
        if reference is not None and has_none:
            raise DataError("The none option is the reference, so leave reference= out.")
        if reference is not None and label_text(reference) not in sets.alternatives:
            raise unknown("alternative", reference, sets.alternatives)
        factors = {self.choices._columns["alternative"]: None if reference is None else label_text(reference)}
        return Design(formula, sets.rows, factors=factors, choice_sets=None if has_none else sets.task_of_row)

    def _default_priors(self) -> dict[str, Any]:
        """Scale the priors to the differences within tasks, which are all that a choice can show."""
        offered, x = self.sets.offered, self.x
        if self.sets.none is None:
            x = x - x.sum(axis=1, keepdims=True) / offered.sum(axis=1)[:, None, None]
            dists = taste_priors(x[offered], self.design.is_constant, self.tastes)
        else:
            dists = taste_priors(x[:, :-1][offered[:, :-1]], self.design.is_constant, self.tastes)
        if self.covariates:
            scale = Prior.read("taste_sd", dists["taste_sd"], (len(self.tastes),)).parameters[-1]
            dists["covariate_effect"] = pm.Normal.dist(0, scale / self.covariates.values.std(axis=0)[:, None])
        return dists
