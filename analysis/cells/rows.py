"""Cells or a plain table, coded for prediction."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.analysis.market.scenario import Assortment
from choicezoo.analysis.measures import fit_measures
from choicezoo.data.cells import Cells
from choicezoo.data.counting import pattern_codes
from choicezoo.data.errors import DataError
from choicezoo.data.labels import label_text
from choicezoo.data.layout import encode
from choicezoo.data.sparse_design import SparseDesign
from choicezoo.data.table import Table
from choicezoo.models.cells.packing import set_logit
from choicezoo.models.cells.specification import CellSpecification
from choicezoo.models.core.arrays import Draw

# The numbers in a dense design of choice sets: 400 MB.
LARGEST_ASSORTMENT = 50_000_000


class Rows:
    """The fitted cells, other cells, or a table. Without the columns of tasks, a multinomial table is one task.

    A table keeps the `choice_set`, `copies` and `trials` that `Cells.to_frame` gave it.
    """

    def __init__(
        self, spec: CellSpecification, design: SparseDesign, table: Any, like: Mapping[Any, Any] | None = None
    ) -> None:
        fitted = spec.cells
        table = spec.cells if table is None else table
        self._fitted = fitted
        self._design = design
        self._like = design.read_like(like)
        self.counts = table._counts if isinstance(table, Cells) else None
        if self.counts and table.is_multinomial != fitted.is_multinomial:
            raise DataError("These cells and the fitted ones must both have tasks, or both have none.")
        labels = [*fitted._task, *filter(None, [fitted._alternative, fitted._period])]
        self.table = table._table if self.counts else Table(table, labels=labels, copy=False)
        self.x = design.x if table is fitted else design.sparse_matrix(self.table, like=self._like)
        self.copies = self.counts.copies if self.counts else self._counted("copies")
        self.sets = self.counts.sets if self.counts else self._sets()
        self._offset = spec.offset.on(self.table) if spec.offset else None
        self._order = np.argsort(self.sets, kind="stable")
        self._starts = (
            np.flatnonzero(np.diff(self.sets[self._order], prepend=-1)) if fitted.is_multinomial else None
        )

    def offset(self, draw: Draw) -> np.ndarray:
        """Return any offset by row."""
        return self._offset(draw) if self._offset else np.zeros(1)

    def probabilities(self, beta: np.ndarray, offset: Any = 0.0) -> np.ndarray:
        """Return the chance that each row is a 1."""
        found = np.empty(len(self.sets))
        utility = self.x @ beta + offset + np.log(self.copies)
        found[self._order] = set_logit(utility[self._order], self._starts)[0]
        return found / self.copies

    def measures(self, p: np.ndarray, by: Any) -> pd.Series:
        """Score probabilities, also for the means by some columns: by default any period and alternative."""
        if not self.counts:
            raise DataError("Measures of fit need outcomes. Pass cz.data.Cells, not a plain table.")
        usual = [
            name
            for name in (self._fitted._period, self._fitted._alternative)
            if name and self.table.has(name)
        ]
        names = usual if by is None else [by] if isinstance(by, str) else list(by)
        groups = pd.DataFrame({name: self.table.column(name) for name in names}) if names else None
        return fit_measures(self.counts.successes, p, trials=self.counts.trials * self.copies, groups=groups)

    def assortment(self) -> tuple[Assortment, np.ndarray]:
        """Lay the rows out by choice set and alternative, and give each set's share of the trials."""
        name = self._fitted._alternative
        count = self.sets.max() + 1
        if not self._fitted.is_multinomial:
            labels = [self._fitted._outcome, f"not {self._fitted._outcome}"]
            option = np.zeros(len(self.sets), dtype=int)
        elif name is None:
            raise DataError(
                "This needs to know which product each row is. Count the cells with alternative=."
            )
        else:
            found, option = encode(self.table.labels(name), "alternative", dates=False)
            labels = [label_text(label) for label in found]
        if count * len(labels) * len(self._design.terms) > LARGEST_ASSORTMENT:
            raise DataError(
                f"{count:,} choice sets are too many to go through. Give a table of the market as market=."
            )
        offered = np.zeros((count, len(labels)), dtype=bool)
        offered[self.sets, option] = True
        if offered.sum() < self.copies.sum():
            raise DataError(f"A task offers one {name!r} twice, so products cannot be told apart.")
        offered[:, -1] |= not self._fitted.is_multinomial
        weights = np.ones(count)
        weights[self.sets] = self.counts.trials if self.counts else self._counted("trials")
        products = len(labels) - (not self._fitted.is_multinomial)
        return Assortment(
            self._design, self.table, (self.sets, option), offered, labels, products, self._like
        ), weights / weights.sum()

    def _counted(self, name: str) -> np.ndarray:
        return self.table.numbers(name) if self.table.has(name) else np.ones(len(self.table))

    def _sets(self) -> np.ndarray:
        names = [name for name in [*self._fitted._task, "choice_set"] if self.table.has(name)]
        if not self._fitted.is_multinomial:
            return np.arange(len(self.table))
        return (
            pattern_codes(pd.Series(self.table.labels(name)) for name in names)
            if names
            else np.zeros(len(self.table), dtype=int)
        )
