"""Tasks on which to evaluate a model of individual choices, and the people who face them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.analysis.individual.weighting import Weighting
from choicezoo.analysis.market.scenario import Assortment, Buyers, dot
from choicezoo.data.choices import Choices, ChoiceSets
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.labels import positions
from choicezoo.data.table import Table, TableLike
from choicezoo.data.tasks import Tasks
from choicezoo.models.core.arrays import Draw
from choicezoo.models.core.offset import gathered, row_numbers
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.nodes import sobol_points
from choicezoo.models.segments.classes import ClassSpecification

NEW_PEOPLE = 1024
WHAT_IF = "(what-if)"


class Offers:
    """Choices or a what-if table, read with the fitted coding.

    If the table names people, each task is that person's. Otherwise the whole population faces every task.

    Attributes
    ----------
    chosen : ndarray or None
        Each task's alternative, if the table is a `Choices`.
    needs_people : bool
        Whether the draws must hold the fitted people's tastes.
    """

    def __init__(
        self,
        spec: ChoiceSpecification,
        table: Choices | TableLike | None,
        people: str = "known",
        like: Mapping[Any, Any] | None = None,
        weighting: Weighting | None = None,
    ) -> None:
        require_one_of("kind of people", people, ["known", "new"])
        self._spec = spec
        self._people = spec.people
        self._weighting = weighting or Weighting(spec)
        table = spec.choices if table is None else table
        if isinstance(table, Choices):
            if (table._sets.none is None) != (spec.sets.none is None):
                raise DataError(
                    "These choices and the fitted ones must both have a none option, or both have none."
                )
            self.sets = table._sets
            self.weights = table._weights
        else:
            self.sets, self.weights = self._read(table)
        self.chosen = table._chosen if isinstance(table, Choices) else None
        sets = self.sets
        tasks = self.sets.tasks
        mixed = spec.people_differ
        tasks.refuse(~sets.offered.any(axis=1), "Nothing is on offer", "Remove it.")
        like = spec.design.read_like(like)
        self._rule = spec.rules(sets, like)
        cells = (sets.task_of_row, sets.alternative_of_row)
        products = len(sets.alternatives) - (sets.none is not None)
        self.assortment = Assortment(
            spec.design, sets.rows, cells, sets.offered, sets.alternatives, products, like, tasks.index
        )
        is_named = bool(tasks.columns["person"] and spec.tasks.columns["person"]) or table is spec.choices
        self._is_personal = not mixed or is_named or isinstance(table, Choices)
        self._known = np.full(len(tasks.people), -1)
        if mixed and is_named and people == "known":
            self._known = positions(tasks.people, spec.tasks.people)
        self.needs_people = (
            mixed and people == "known" and (not self._is_personal or bool((self._known >= 0).any()))
        )
        self._points = sobol_points(self._people.noise, NEW_PEOPLE) if not self._is_personal else None
        self._covariates = self._read_covariates(is_named) if spec.covariates and self._is_personal else None
        self._offset = spec.offset.on(tasks.all_rows) if spec.offset else None
        in_formula = {*spec.design.numeric_columns, *spec.design.levels}
        traits = spec.covariates.columns if spec.covariates and not self._is_personal else []
        if stray := [name for name in traits if sets.rows.has(name) and name not in in_formula]:
            raise DataError(
                f"The whole population faces this table, so its {stray[0]!r} would be ignored. Remove that column, "
                f"or add {spec.tasks.columns['person']!r} to predict for someone with these traits."
            )

    @property
    def labels(self) -> pd.Index:
        """The tasks' labels, with their people if the table names any."""
        index = self.sets.tasks.index
        return index if self.sets.tasks.columns["person"] else index.droplevel(0)

    @property
    def faced_by(self) -> list[object] | None:
        """The people whose own tasks these are, or None if everyone faces them."""
        return list(self.sets.tasks.people) if self._is_personal and self._spec.people_differ else None

    def buyers(self, rng: np.random.Generator, draw: Draw) -> Buyers:
        """Return a person for each task, or the population that faces the only one."""
        if self._is_personal:
            weights = self.weights / self.weights.sum()
            return Buyers(self._persons(rng, draw), weights, self._rule(draw), self._offset_under(draw))
        if len(self.sets) > 1:
            raise DataError(
                f"market= takes one task, or tasks with their people. This table has {len(self.sets)} tasks."
            )
        return self._population(rng, draw)._replace(shocks=self._offset_under(draw))

    def shares(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Return (task, alternative) probabilities."""
        if self._is_personal and not self.needs_people and isinstance(self._spec, ClassSpecification):
            return self._shares_over_classes(self._spec, draw)
        if self._is_personal:
            return self.assortment.probabilities(self.buyers(rng, draw))
        coefficients, weights, rule, _ = self._population(rng, draw)
        closed = np.where(self.sets.offered, self._offset_under(draw), -np.inf)
        return np.array(
            [
                weights @ rule.probabilities(dot(x[None], coefficients) + own)
                for x, own in zip(self.assortment.x, closed)
            ]
        )

    def _offset_under(self, draw: Draw) -> np.ndarray | float:
        """Return any offset by (task, alternative)."""
        return gathered(self._offset(draw), self._table_rows) if self._offset else 0.0

    @cached_property
    def _table_rows(self) -> np.ndarray:
        return self.sets.arrange(row_numbers(self.sets.tasks), -1)

    def _shares_over_classes(self, spec: ClassSpecification, draw: Draw) -> np.ndarray:
        """Sum over the classes of new people, which is exact."""
        people = len(self._known)
        chances = np.broadcast_to(spec.class_priors(draw, self._covariates), (people, spec.segments))
        classes = (
            Buyers(beta[None], np.ones(1), self._rule(draw), self._offset_under(draw))
            for beta in draw["class_beta"]
        )
        return np.einsum(
            "tk,ktj->tj", chances[self.sets.tasks.person], list(map(self.assortment.probabilities, classes))
        )

    def _persons(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        if not self._spec.people_differ:
            return self._people.typical(draw)
        known = self._known >= 0
        z = rng.standard_normal((len(known), self._people.noise))
        coefficients = self._weighting.members(draw, z, self._covariates)
        if known.any():
            coefficients[known] = self._people.fitted(rng, draw)[self._known[known]]
        return coefficients[self.sets.tasks.person]

    def _population(self, rng: np.random.Generator, draw: Draw) -> Buyers:
        """Take the fitted people, each for their part of the population, or else new ones."""
        rule = self._rule(draw)
        if kinds := self._people.kinds(draw, fitted=self.needs_people):
            return Buyers(*kinds, rule)
        if self.needs_people:
            return Buyers(self._people.fitted(rng, draw), self._weighting.people, rule)
        assert self._points is not None
        return Buyers(
            self._weighting.population(draw, self._points), np.full(NEW_PEOPLE, 1 / NEW_PEOPLE), rule
        )

    def _read(self, table: TableLike) -> tuple[ChoiceSets, np.ndarray]:
        given = self._spec.choices._columns
        rows = Table(table, labels=[given[key] for key in Choices._LABELS if given[key]]).with_default(
            given["task"], WHAT_IF
        )
        person, available, weight = (
            given[key] if given[key] and rows.has(given[key]) else None
            for key in ("person", "available", "weight")
        )
        tasks = Tasks(
            rows, person=person, task=given["task"], option=given["alternative"], available=available
        )
        return ChoiceSets(tasks, given["none"] or "would_buy" in given, is_what_if=True), tasks.weights(
            weight
        )

    def _read_covariates(self, is_named: bool) -> np.ndarray:
        spec = self._spec
        sets = self.sets
        assert spec.covariates is not None
        fitted = positions(sets.tasks.people, spec.tasks.people)
        if is_named and (fitted >= 0).all() and not spec.covariates.are_in(sets.rows):
            return spec.covariates.values[fitted]
        return spec.covariates.read(sets.rows, sets.tasks.person[sets.task_of_row], len(fitted))
