"""Everything that defines a model of individual choices, checked and ready for kernels."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.choices import Choices, ChoiceSets
from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.labels import label_text, positions
from choicezoo.data.tasks import with_flags
from choicezoo.models.core.arrays import Coords, Draw, Tensor
from choicezoo.models.core.default_priors import replace_priors, taste_priors
from choicezoo.models.core.offset import Rows, gathered, row_numbers, task_rows, units_of
from choicezoo.models.core.priors import Prior, Priors
from choicezoo.models.core.specification import Specification, refuse_partial_table
from choicezoo.models.core.variables import Variable
from choicezoo.models.individual.packing import PackedTasks, Packing
from choicezoo.models.population.covariates import Covariates
from choicezoo.models.population.tastes import Tastes

# The design's grid, in numbers: 4 GB.
LARGEST_GRID = 500_000_000


class ChoiceSpecification(Specification):
    """The arguments of `mnl` or `mixed_logit`.

    Attributes
    ----------
    x : ndarray
        The design as (task, alternative, term), with zeros for none and for what is not offered.
    chosen, weights : ndarray
        Each task's alternative, and how often it counts.
    packed : PackedTasks
        The same data for the kernels: a group per person, if people differ.
    """

    def __init__(
        self,
        factory: str,
        choices: Choices,
        formula: str,
        *,
        random: Iterable[str] | None = (),
        correlated: bool = True,
        signs: Mapping[str, str] | None = None,
        covariates: str | None = None,
        reference: object = None,
        priors: Priors | None = None,
    ) -> None:
        if not isinstance(choices, Choices):
            raise DataError(f"The first argument must be a cz.data.Choices, not a {type(choices).__name__}.")
        self.factory = factory
        self.choices = choices
        self.tasks = choices._tasks
        self.sets = choices._sets
        self.chosen = choices._chosen
        self.weights = choices._weights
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
        self.packing = Packing(self.sets.offered, self.chosen, starts)
        self.packed = self.packing.pack(self.x, self.weights)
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
    def closed(self) -> np.ndarray:
        """What closes the alternatives that are not offered, when it is added to (task, alternative) utilities."""
        return np.where(self.sets.offered, 0, -np.inf)

    def counts_of(self, chosen: np.ndarray) -> np.ndarray:
        """Return the weight with which each (task, alternative) won, given each task's choice."""
        return self.weights[:, None] * (chosen[:, None] == np.arange(self.x.shape[1]))

    @property
    def covariate_values(self) -> np.ndarray | None:
        """The fitted people's covariates, if there are any."""
        return self.covariates.values if self.covariates else None

    @property
    def coords(self) -> Coords:
        coords: Coords = {"task": np.arange(len(self.tasks)), "alternative": self.sets.alternatives}
        coords |= self.tastes.coords(self.terms)
        if len(self.tastes):
            coords["person"] = self.tasks.people
        if self.covariates:
            coords["covariate"] = self.covariates.terms
        return coords

    @property
    def variables(self) -> dict[str, Variable]:
        return self.tastes.variables() | {
            "covariate_effect": Variable(("covariate", "random_term")),
            "normal_taste": Variable(("person", "random_term"), level="unit"),
            "taste": Variable(("person", "random_term"), level="unit", thinned=True),
        }

    def with_outcomes(self, frame: pd.DataFrame, observed: Draw) -> pd.DataFrame:
        tasks = self.tasks
        alternative_of_row = positions(tasks.options, self.choices.alternatives)[tasks.option_of_row]
        is_chosen = observed["choice"][tasks.task_of_row] == alternative_of_row
        return with_flags(tasks, frame, self.choices._columns["chosen"], is_chosen)

    @property
    def units(self) -> np.ndarray:
        return units_of(self.x)

    def rows(self) -> Rows:
        return task_rows(self.tasks)

    def lay_out(self, by_row: Tensor) -> Tensor:
        return gathered(by_row, self.sets.arrange(row_numbers(self.tasks), -1))

    def packed_under(self, draw: Draw) -> PackedTasks:
        """Return the packed tasks, with any offset."""
        if not self.offset:
            return self.packed
        return self.packed._replace(offset=self.packing.offset(self.lay_out(self.offset(draw))))

    def require_replicable(self) -> None:
        if (self.weights != 1).any():
            raise refuse_partial_table("weight")

    def describe(self) -> dict[str, str]:
        """Put the model in words."""
        text = {"Model": self.factory, "Data": repr(self.choices), "Formula": self.design.formula}
        text |= self.tastes.describe(self.terms)
        return text | ({"Covariates": few(self.covariates.terms, 20)} if self.covariates else {})

    def _design(self, formula: str, reference: object) -> Design:
        sets = self.sets
        has_none = sets.none is not None
        if reference is not None and has_none:
            raise DataError("The none option is the reference, so leave reference= out.")
        if reference is not None and label_text(reference) not in sets.alternatives:
            raise unknown("alternative", reference, sets.alternatives)
        factors = {self.choices._columns["alternative"]: None if reference is None else label_text(reference)}
        return Design(formula, sets.rows, factors=factors, choice_sets=None if has_none else sets.task_of_row)

    def _default_priors(self) -> dict[str, TensorVariable]:
        """Scale the priors to the differences within tasks, which are all that a choice can show."""
        offered = self.sets.offered
        x = self.x
        if self.sets.none is None:
            x = x - x.sum(axis=1, keepdims=True) / offered.sum(axis=1)[:, None, None]
            dists = taste_priors(x[offered], self.design.is_constant, self.tastes)
        else:
            dists = taste_priors(x[:, :-1][offered[:, :-1]], self.design.is_constant, self.tastes)
        if self.covariates:
            scale = Prior.read("taste_sd", dists["taste_sd"], (len(self.tastes),)).parameters[-1]
            dists["covariate_effect"] = pm.Normal.dist(0, scale / self.covariates.values.std(axis=0)[:, None])
        return dists
