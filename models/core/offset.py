"""A term of the user's own in utility, with a value for each row of the table."""

import threading
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError
from choicezoo.data.table import Table
from choicezoo.data.tasks import Tasks
from choicezoo.models.core.arrays import Draw, Tensor
from choicezoo.models.core.dependence import parents, require_within, with_typical_values
from choicezoo.models.core.pytensor_compat import UNCOMPILED

ByDraw = Callable[[Draw], np.ndarray]


class OffsetWarning(UserWarning):
    """A what-if does not change the offset, which is known for the fitted rows alone."""


class Rows(NamedTuple):
    """The `table` whose rows an offset follows, the columns that label a row, and which rows are `used`.

    `product` is the column that names a row's product, if there is one. `name` is what messages call the table.
    Without `keys`, a row is known by its position.
    """

    table: Table
    keys: Sequence[str]
    product: str | None
    used: np.ndarray
    name: str


class Offset:
    """A checked `expression` in a model's variables.

    Attributes
    ----------
    sources : list of str
        The free variables on which it depends.
    """

    def __init__(self, given: object, model: pm.Model, rows: Rows) -> None:
        self.expression = _as_vector(given)
        self._rows = rows
        require_within(model, "offset=", [self.expression])
        typical = with_typical_values(self.expression).eval(mode=UNCOMPILED)
        if typical.shape != (len(rows.table),):
            raise DataError(
                f"offset= needs one value for each of the {len(rows.table):,} rows of {rows.name}, in their order. "
                f"It has the shape {typical.shape}."
            )
        rows.table.refuse(
            ~np.isfinite(typical), "offset= is missing or infinite", "Give it a number there, such as 0."
        )
        used = parents(model, [self.expression])
        self._inputs = [variable for variable in model.free_RVs if variable in used]
        self._data = {one: model.rvs_to_values[one] for one in model.observed_RVs if one in used}
        self.sources = [variable.name for variable in self._inputs]

    def __call__(self, draw: Draw) -> np.ndarray:
        """Return its value on each fitted row."""
        evaluate, lock = self._function
        with lock:  # draws may be analysed in threads, and a compiled function reuses its storage
            return np.array(evaluate(*(draw[name] for name in self.sources)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    def on(self, table: Table) -> ByDraw:
        """Return what gives its values on any table.

        A row with a fitted row's labels keeps that one's value. Any other gets the average of its product.
        """
        if table is self._rows.table:
            return self
        place = self._places(table)
        if (place < 0).any() or self._differs(table, place):
            warnings.warn(
                "The offset does not follow this table's columns. A row that was fitted keeps its offset, and any "
                f"other gets its product's average. Here {(place < 0).sum():,} of {len(table):,} rows are new.",
                OffsetWarning,
                stacklevel=2,
            )
        if (place >= 0).all():
            return lambda draw: self(draw)[place]
        product = self._rows.product
        average = self.averages(
            table.labels(product) if product and table.has(product) else [""] * len(table)
        )
        return lambda draw: np.where(place >= 0, self(draw)[place], average(draw))

    def averages(self, products: Sequence[str] | np.ndarray) -> ByDraw:
        """Return what gives these products' mean values. One that was not fitted gets the mean of all rows."""
        table, _, product, used, _ = self._rows
        codes, fitted = pd.factorize((table.labels(product) if product else np.full(len(table), ""))[used])
        place = pd.Index(fitted).get_indexer(pd.Index(products))

        def average(draw: Draw) -> np.ndarray:
            values = self(draw)[used]
            return np.append(np.bincount(codes, values) / np.bincount(codes), values.mean())[place]

        return average

    @cached_property
    def _function(self) -> tuple[Callable[..., np.ndarray], Any]:
        expression = graph_replace(self.expression, self._data) if self._data else self.expression
        return pm.compile(self._inputs, expression, mode=UNCOMPILED), threading.Lock()

    def _places(self, table: Table) -> np.ndarray:
        """Find each row among the fitted ones. It gets -1 if no single one has its labels."""
        keys = self._rows.keys
        if not keys:
            return self._places_by_position(table)
        if not all(map(table.has, keys)):
            return np.full(len(table), -1)
        fitted, given = (
            pd.MultiIndex.from_arrays([rows.labels(key) for key in keys])
            for rows in (self._rows.table, table)
        )
        if fitted.equals(given):
            return np.arange(len(table))
        single = np.flatnonzero(~fitted.duplicated(keep=False))
        return np.append(single, -1)[fitted[single].get_indexer(given)]

    def _places_by_position(self, table: Table) -> np.ndarray:
        """Take a table for an edited copy of the fitted one, if it has the same products in the same order."""
        fitted, _, product, _, _ = self._rows
        is_copy = len(table) == len(fitted)
        if is_copy and product:
            is_copy = table.has(product) and np.array_equal(table.labels(product), fitted.labels(product))
        return np.arange(len(table)) if is_copy else np.full(len(table), -1)

    def _differs(self, table: Table, place: np.ndarray) -> bool:
        fitted = self._rows.table
        names = [name for name in map(str, table.frame) if fitted.has(name) and name not in self._rows.keys]
        return not all(
            np.array_equal(table.column(name).astype(str), fitted.column(name).iloc[place].astype(str))
            for name in names
        )


def task_rows(tasks: Tasks) -> Rows:
    """Describe a table of people's tasks."""
    keys = [name for role in ("person", "task", "option") if (name := tasks.columns[role])]
    return Rows(tasks.all_rows, keys, keys[-1], tasks.is_offered, "the table")


def row_numbers(tasks: Tasks) -> np.ndarray:
    """Return the table's row for each (task, option), or -1 where that is not offered."""
    return tasks.grid(np.flatnonzero(tasks.is_offered) + 1) - 1


def gathered(values: Tensor, source: np.ndarray) -> Tensor:
    """Lay NumPy or PyTensor values out as their positions lie in `source`, with 0 where that has -1."""
    if np.array_equal(source.ravel(), np.arange(source.size)):
        return values[: source.size].reshape(source.shape)
    return values[source] * (source >= 0) if (source < 0).any() else values[source]


def units_of(x: np.ndarray) -> np.ndarray:
    """Return the reciprocal root mean square of each term of a (task, option, term) design."""
    squares = np.einsum("tjk,tjk->k", x, x) / x[..., 0].size
    return np.where(squares > 0, squares, 1) ** -0.5


def _as_vector(given: object) -> TensorVariable:
    if isinstance(given, TensorVariable):
        return given.astype("float64")
    try:
        return pt.as_tensor(np.array(given, dtype=float))
    except (TypeError, ValueError):
        raise DataError(
            f"offset= takes numbers or a PyTensor expression, one value for each row, and not {given!r:.60}."
        ) from None
