"""Take a data object apart into a table and arguments, and a table into plain arrays, and put them together again."""

import datetime
import json
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data import remarks
from choicezoo.data.agents import Agents
from choicezoo.data.cells import RESERVED, Cells
from choicezoo.data.choices import Choices
from choicezoo.data.counting import Counts, Tally
from choicezoo.data.labels import label_text
from choicezoo.data.orders import kind_of_choices
from choicezoo.data.sales import Sales

# The arguments of a factory, besides its first, that hold a table.
DATA_ARGUMENTS: dict[str, type] = {"agents": Agents, "households": Choices}
CELL_FIELDS = ("outcome", "task", "alternative", "period", "binned", "cluster")


def taken_apart(data: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the table of a data object, and the arguments with which `put_together` restores it."""
    if isinstance(data, Cells):
        frame = data._counts.rows.assign(**dict(zip(RESERVED, data._counts.by_cell)))
        tally = {"tally": np.array(data._counts.tally, dtype=np.int64)} if data._counts.tally else {}
        return frame, {name: getattr(data, f"_{name}") for name in CELL_FIELDS} | tally
    if isinstance(data, Agents):
        return data._rows.frame, dict(data._columns)
    if isinstance(data, Sales):
        names = {"market": data._layout.market, "product": data._layout.product, "reference": data.reference}
        return data._layout.table.frame, names | data._options | {"excluded": data._excluded}
    frame = data._tasks.all_rows.frame
    left_out = remarks.sentences(frame, "left out")
    return frame, data._columns | ({"left_out": left_out} if left_out else {})


def put_together(kind: Any, frame: pd.DataFrame, arguments: dict[str, Any]) -> Any:
    """Undo `taken_apart`."""
    if kind is Cells:
        cells = Cells.__new__(Cells)
        vars(cells).update({f"_{name}": arguments.get(name) for name in CELL_FIELDS})
        sets, copies, trials, successes = (frame[name].to_numpy() for name in RESERVED)
        tally = Tally(*arguments["tally"]) if "tally" in arguments else None
        cells._hold(Counts(frame.drop(columns=list(RESERVED)), sets, copies, trials, successes, tally))
        return cells
    arguments = dict(arguments)
    remarks.remark(frame, "left out", arguments.pop("left_out", []))
    if issubclass(kind, Choices):
        return kind_of_choices(arguments)._of_part(frame, arguments)
    data = kind(frame, **{name: value for name, value in arguments.items() if name != "excluded"})
    if kind is Sales:
        data._excluded = arguments["excluded"]
    return data


def plain(value: Any) -> Any:
    """Give `json` a form of NumPy values, collections and dates."""
    if isinstance(value, datetime.datetime | np.datetime64):
        return label_text(value)
    if isinstance(value, np.generic):
        return value.item()
    return (
        list(value)
        if isinstance(value, set | frozenset | range | np.ndarray | pd.Index | pd.Series)
        else label_text(value)
    )


def encode_table(frame: pd.DataFrame) -> tuple[list[dict[str, Any]], list[np.ndarray]]:
    """Return each column's description and its numbers. Anything else is stored as positions in a list of levels."""
    descriptions = []
    arrays = []
    for name, column in frame.items():
        description: dict[str, Any] = {"name": name, "type": str(column.dtype)}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
            values = column.to_numpy()
            arrays.append(values.view(np.int64) if values.dtype.kind == "M" else values)
        else:
            try:
                codes, levels = pd.factorize(column)
            except TypeError:  # lists or arrays, which no model reads
                codes, levels = pd.factorize(column.map(str, na_action="ignore"))
            description["levels"] = json.loads(json.dumps(list(levels), default=plain))
            arrays.append(codes.astype(np.int32))
        descriptions.append(description)
    return descriptions, arrays


def decode_table(descriptions: list[dict[str, Any]], arrays: list[np.ndarray]) -> pd.DataFrame:
    """Undo `encode_table`. The index is not kept."""
    columns = []
    for description, values in zip(descriptions, arrays):
        if "levels" in description:
            column = pd.Series(np.array([*description["levels"], None], dtype=object)[values], dtype=object)
            kind = description["type"]
            column = (
                column.astype(kind) if kind in ("category", "boolean", "object") else column.infer_objects()
            )
        else:
            column = pd.Series(values.astype(description["type"]))
        columns.append(column.rename(description["name"]))
    return pd.concat(columns, axis=1)
