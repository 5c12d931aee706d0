"""Turn tables into the text of their cells, with a file that the reader can save."""

import base64
import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.analysis.report.content import Table
from choicezoo.analysis.report.spreadsheet import csv_bytes, levels_of
from choicezoo.data.labels import label_text

LONGEST_OPEN = 40
LONGEST_PRINTED = 80
LONGEST_SHOWN = 1000
LARGEST_MATRIX = 14
# In characters. A wider matrix is cut into blocks, so that it fits on paper.
WIDEST_BLOCK = 100
# Only a longer text may be broken in the middle of a word.
LONGEST_UNBROKEN = 16
FORMATS = {"r_hat": ".3f", "r_hat_classic": ".3f", "ess_bulk": ",.0f", "ess_tail": ",.0f", "p_value": ".3f"}


class Cell(NamedTuple):
    """A cell's `text`, its classes in the page's style, and any interval to write `below` it."""

    text: str
    kind: str = "number"
    below: str = ""

    @property
    def is_long(self) -> bool:
        """Whether it may need more than one line."""
        return len(self.text) > LONGEST_UNBROKEN


class Grid(NamedTuple):
    """A table's header and its rows."""

    header: list[Cell]
    rows: list[list[Cell]]


class ShownTable(NamedTuple):
    """A table of `length` rows. One that is too long to show has no `grids`, and is only in its file at `address`."""

    caption: str
    length: int
    grids: list[Grid]
    is_folded: bool
    is_printed: bool
    address: str
    file_name: str


def show_table(table: Table, warning: str | None) -> ShownTable:
    """Format a table."""
    frame = table.frame
    if table.is_matrix and max(frame.index.remove_unused_levels().levshape) <= LARGEST_MATRIX:
        grids = _matrix(frame, table.decimals)
    else:
        grids = [_list(frame, table.decimals)] if len(frame) <= LONGEST_SHOWN else []
    height = len(grids[0].rows) if grids else len(frame)
    return ShownTable(
        caption=table.caption,
        length=len(frame),
        grids=grids,
        is_folded=table.folded or height > LONGEST_OPEN,
        is_printed=height <= LONGEST_PRINTED,
        address="data:text/csv;charset=utf-8;base64," + base64.b64encode(csv_bytes(frame, warning)).decode(),
        file_name="-".join(re.findall(r"\w+", table.caption.lower()))[:80] + ".csv",
    )


def number(value: float, decimals: int | None = None, column: object = None) -> str:
    """Write a number with three significant digits, or with these `decimals`, or as its `column` is written."""
    if np.isnan(value):
        return ""
    if decimals is not None:
        return f"{value:z,.{decimals}f}"
    if column in FORMATS and not 0 < value < 1e-3:
        return format(value, FORMATS[str(column)])
    if 0 < abs(value) < 1e-4:
        return f"{value:.1e}"
    return format(value, ",.0f" if abs(value) >= 99.95 or float(value).is_integer() else "#.3g")


def decimals_for(values: pd.Series) -> int:
    """Return the decimals that give a typical one of these values two digits."""
    typical = values[values != 0].abs().median()
    return 2 if np.isnan(typical) else int(np.clip(1 - np.floor(np.log10(typical)), 2, 5))


def _list(frame: pd.DataFrame, decimals: int | None) -> Grid:
    kinds = ["number" if dtype.kind in "fiu" else "text" for dtype in frame.dtypes]
    header = [Cell(str(name or ""), "label") for name in frame.index.names]
    header += [Cell(label_text(column), kind) for column, kind in zip(frame.columns, kinds)]
    rows = []
    for label, *values in frame.itertuples(name=None):
        row = [Cell(label_text(level), "label") for level in levels_of(label)]
        for value, column, kind in zip(values, frame.columns, kinds):
            row.append(Cell(number(value, decimals, column) if kind == "number" else str(value), kind))
        rows.append(row)
    return Grid(header, rows)


def _matrix(frame: pd.DataFrame, decimals: int | None) -> list[Grid]:
    cells = {}
    for pair, mean, lower, upper in frame[["mean", "lower", "upper"]].dropna().itertuples(name=None):
        kind = "number unsure" if lower <= 0 <= upper else "number"
        interval = f"{number(lower, decimals)} to {number(upper, decimals)}"
        cells[pair] = Cell(number(mean, decimals), kind, interval)
    rows = frame.index.unique(0)
    columns = frame.index.unique(1)
    # A header's letters are larger than an interval's, and a long header wraps.
    headers = [1.3 * min(len(label_text(column)), LONGEST_UNBROKEN) for column in columns]
    width = 2 + max([*headers, *(len(cell.below) for cell in cells.values())])
    grids = []
    for block in np.array_split(
        np.arange(len(columns)), math.ceil(len(columns) / max(WIDEST_BLOCK // width, 1))
    ):
        header = [Cell("", "label"), *(Cell(label_text(column)) for column in columns[block])]
        body = [
            [
                Cell(label_text(row), "label"),
                *(cells.get((row, column), Cell("")) for column in columns[block]),
            ]
            for row in rows
            if any((row, column) in cells for column in columns[block])
        ]
        grids.append(Grid(header, body))
    return grids
