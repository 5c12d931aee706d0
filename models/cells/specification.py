"""Everything that defines a logit of cells, checked and ready for the estimators."""

import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from choicezoo.data.cells import Cells
from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.labels import label_text
from choicezoo.data.sparse_design import SparseDesign
from choicezoo.models.cells.likelihood import Block
from choicezoo.models.core.arrays import Coords, Draw
from choicezoo.models.core.default_priors import replace_priors
from choicezoo.models.core.offset import Rows
from choicezoo.models.core.priors import Priors
from choicezoo.models.core.restrictions import Restrictions
from choicezoo.models.core.specification import Specification
from choicezoo.models.core.variables import Variable
from choicezoo.models.population.tastes import Tastes


class CellSpecification(Specification):
    """The arguments of `cell_logit`.

    Attributes
    ----------
    notes : list of str
        What the design had to work around.
    """

    factory = "cell_logit"
    design: SparseDesign

    def __init__(
        self,
        cells: Cells,
        formula: str,
        *,
        signs: Mapping[str, str] | None,
        bounds: Mapping[str, Any] | None,
        order: Iterable[object] | None,
        reference: object,
        priors: Priors | None,
    ) -> None:
        if not isinstance(cells, Cells):
            raise DataError(f"The first argument must be a cz.data.Cells, not a {type(cells).__name__}.")
        self.cells = cells
        self.counts = cells._counts
        self._factors = dict.fromkeys(
            filter(None, [cells._alternative]), None if reference is None else label_text(reference)
        )
        if reference is not None and not (cells._alternative and cells.is_multinomial):
            raise DataError("reference= needs cells of a multinomial choice, with alternative= named.")
        if reference is not None and label_text(reference) not in (
            labels := cells._table.labels(str(cells._alternative))
        ):
            raise unknown("alternative", reference, set(labels))
        sets = self.counts.sets if cells.is_multinomial else None
        self.design = SparseDesign(formula, cells._table, factors=self._factors, choice_sets=sets)
        self.terms = self.design.terms
        self.restrictions = Restrictions.read(self.design, signs, bounds, order)
        self.tastes = Tastes(np.zeros(0, dtype=np.int64), np.zeros(len(self.terms)), False)
        self.blocks = Block.split(self.design.x, self.counts, has_sets=cells.is_multinomial)
        self.notes = self._notes()
        self.priors = replace_priors(self, {"beta": pm.Normal.dist(0, self.prior_sd())}, priors)
        if self.priors["beta"].family != "Normal" and self.restrictions.texts:
            raise DataError("With restrictions the prior of beta must be Normal. It is cut off at them.")

    @property
    def variables(self) -> dict[str, Variable]:
        return {"beta": Variable(("term",))}

    @property
    def coords(self) -> Coords:
        return {"term": self.terms, "cell": pd.RangeIndex(len(self.cells))}

    @cached_property
    def stacked(self) -> tuple[SparseDesign, Restrictions]:
        """The design and the restrictions for rows that are taken as binary, whatever their choice sets."""
        if not self.cells.is_multinomial:
            return self.design, self.restrictions
        design = SparseDesign(self.design.formula, self.cells._table, factors=self._factors)
        return design, self.restrictions.restated(self.terms, design.terms)

    def with_outcomes(self, frame: pd.DataFrame, observed: Draw) -> pd.DataFrame:
        return frame.assign(successes=observed["successes"].astype(float))

    def blocks_with(self, offset: np.ndarray | None) -> list[Block]:
        """Return the blocks, with any offset by cell."""
        if offset is None:
            return self.blocks
        parts = np.split(offset, np.cumsum([len(block.offset) for block in self.blocks])[:-1])
        return [block._replace(offset=block.offset + part) for block, part in zip(self.blocks, parts)]

    @property
    def units(self) -> np.ndarray:
        return self.prior_sd() / 5

    @property
    def unrestricted(self) -> np.ndarray:
        return ~self.restrictions.matrix.any(axis=0)

    def rows(self) -> Rows:
        cells = self.cells
        if len(cells) == cells.rows:
            warnings.warn(
                "offset= follows the rows of cells.to_frame(), which are as many as the table's but are sorted.",
                stacklevel=2,
            )
        return Rows(cells._table, [], cells._alternative, np.ones(len(cells), dtype=bool), "cells.to_frame()")

    def describe(self) -> dict[str, str]:
        """Put the model in words."""
        kind = "multinomial" if self.cells.is_multinomial else "binary"
        text = {"Model": f"{self.factory}, {kind}", "Data": repr(self.cells), "Formula": self.design.formula}
        return text | {"Restrictions": few(self.restrictions.texts, 30) or "none"}

    @property
    def independence_notes(self) -> list[str]:
        """What an estimator must say if its errors ignore the clusters."""
        if not self.counts.tally:
            return []
        return [
            f"Standard errors take the rows of one {self.cells._cluster} as independent. "
            'cz.mle(model, covariance="robust") does not.'
        ]

    def _notes(self) -> list[str]:
        counts = self.counts
        notes = []
        if self.cells.is_multinomial and (
            alone := counts.trials[np.bincount(counts.sets, counts.copies)[counts.sets] == 1].sum()
        ):
            notes.append(
                f"{alone:,.0f} tasks had a single option. They say nothing about a multinomial logit."
            )
        if self.design.anchors:
            notes.append(
                f"The design is disconnected, so {few(self.design.anchors, 10)} is fixed at 0. "
                "Levels that no chain of choice sets links cannot be compared."
            )
        return notes

    def prior_sd(self) -> np.ndarray:
        """Let a typical change in a column move utility by 5, and the constants offset any column's level."""
        x = self.design.x
        constant = self.design.is_constant
        weights = self.counts.trials / self.counts.trials.sum()
        used = weights @ (x != 0)
        mean = weights @ x
        square = weights @ x.power(2)
        spread = np.sqrt(np.where(square - mean**2 > 1e-12 * square, square - mean**2, square))
        sd = np.where(constant, 0, 5 / spread)
        return np.where(
            constant, np.sqrt(10**2 + np.sum((sd * mean / used) ** 2) * (not self.cells.is_multinomial)), sd
        )
