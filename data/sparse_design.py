"""A design whose dummies stay sparse."""

from collections.abc import Mapping

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Term
from scipy import sparse

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError
from choicezoo.data.rank import ROWS_AT_ONCE, gram_root
from choicezoo.data.table import Table


class SparseDesign(Design):
    """A `Design` whose own rows are `x`. They must be ordered by any choice sets.

    Attributes
    ----------
    anchors : list of str
        Terms left out, and so fixed at 0, because no choice set links their group of levels to the others.
    """

    is_dense = False

    def sparse_matrix(self, table: Table, *, like: Mapping[str, str] | None = None) -> sparse.csr_array:
        """Code a table."""
        return self._finite(self._all_columns(self._inputs(table, like))[:, self._kept], table)

    def _learn_columns(self, table: Table, choice_sets: np.ndarray | None) -> np.ndarray:
        inputs = self._inputs(table)
        # Centres and scales are learnt from every row, which needs only the terms without factors.
        numeric = [
            term
            for term in self._identified_terms()
            if term.factors and self._columns_of(term) - set(self.levels)
        ]
        plain = [
            Term([f])
            for term in numeric
            for f in term.factors
            if f.expr not in inputs and not set(self._parsed.columns[f.expr]) & set(self.levels)
        ]
        state = (
            self._build(
                formulaic.ModelSpec(formula=formulaic.Formula(plain)), inputs
            ).model_spec.transform_state
            if plain
            else {}
        )
        self._spec = self._build(
            formulaic.ModelSpec(formula=self._identified_terms(), output="sparse", transform_state=state),
            inputs[:2],
        ).model_spec
        x = self._all_columns(inputs)
        self.anchors = list[str]()
        self._keep(self._shifts(x, choice_sets))
        x = self._finite(x[:, self._kept], table)
        root = gram_root(x, choice_sets)
        if choice_sets is not None:
            loose = np.flatnonzero(
                (root.diagonal() == 0) & (gram_root(x, None).diagonal() > 0) & self.is_constant
            )
            if len(loose) == len(self.terms):
                raise DataError(f"No term of {self.formula!r} varies within a task. Check task=.")
            self.anchors = [self.terms[k] for k in loose]
            kept = np.setdiff1d(np.arange(len(self.terms)), loose)
            self._keep(set(range(len(self._spec.column_names))) - set(np.array(self._kept)[kept]))
            x = x[:, kept] if len(loose) else x
            root = root[:, kept]
        self.x = x
        return root

    def _shifts(self, x: sparse.csr_array, choice_sets: np.ndarray | None) -> set[int]:
        def row_sums(indices: list[int]) -> np.ndarray:
            return x @ np.isin(np.arange(x.shape[1]), indices).astype(float)

        return self._level_shifts(row_sums, choice_sets)

    def _all_columns(self, inputs: pd.DataFrame) -> sparse.csr_array:
        self._require_nothing_to_relearn(inputs[:ROWS_AT_ONCE])
        chunks = (inputs[start : start + ROWS_AT_ONCE] for start in range(0, len(inputs), ROWS_AT_ONCE))
        return sparse.vstack(
            [sparse.csr_array(self._build(self._spec, chunk).tocsr(), dtype=float) for chunk in chunks],
            "csr",
        )

    def _evaluate(self, inputs: pd.DataFrame) -> np.ndarray:
        return self._all_columns(inputs)[:, self._kept].toarray()

    def _finite(self, x: sparse.csr_array, table: Table) -> sparse.csr_array:
        x.eliminate_zeros()
        if not np.isfinite(x.data).all():
            term = x.indices[~np.isfinite(x.data)][0]
            table.refuse(
                ~np.isfinite(x[:, [term]].toarray()[:, 0]),
                f"The term {self.terms[term]!r} is not finite",
                "Check its transform there.",
            )
        return x
