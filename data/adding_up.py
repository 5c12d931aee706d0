"""Add individual choices up into sales."""

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from choicezoo.data import remarks
from choicezoo.data.errors import DataError, few
from choicezoo.data.files import fold
from choicezoo.data.layout import encode
from choicezoo.data.sales import Sales

if TYPE_CHECKING:
    from choicezoo.data.choices import Choices


def market_of_tasks(choices: "Choices", market: str) -> tuple[pd.Index, np.ndarray]:
    """Return the markets' labels, and each task's position among them."""
    tasks = choices._tasks
    labels, of_row = encode(tasks.table.labels(market), "market", dates=True)
    found = np.full(len(tasks), -1)
    found[tasks.task_of_row] = of_row
    tasks.table.refuse(
        found[tasks.task_of_row] != of_row,
        f"Column {market!r} varies within a task",
        "Give each task one market.",
    )
    tasks.refuse(found < 0, "Nothing is on offer", "Remove it.")
    return labels, found


def add_up(choices: "Choices", market: str, reference: object = None) -> tuple[Sales, list[str]]:
    """Return the sales, and the columns that differ among a market's tasks for one alternative."""
    sets = choices._sets
    columns = choices._columns
    labels, of_task = market_of_tasks(choices, market)
    rows = sets.rows
    weights = choices._weights[sets.task_of_row]
    cell = of_task[sets.task_of_row] * len(sets.alternatives) + sets.alternative_of_row
    own = {fold(name) for key, name in columns.items() if key != "none" and name} | {fold(market)}
    if clash := [name for name in rows.frame if fold(name) in {"units", "market_size"} - own]:
        raise DataError(f"The sales need the name {clash[0]!r} for a column of their own. Rename yours.")
    cells, first, cell = np.unique(cell, return_index=True, return_inverse=True)
    place, option = np.divmod(cells, len(sets.alternatives))
    offers = np.bincount(cell, weights)
    sizes = np.bincount(of_task, choices._weights)
    if not np.allclose(offers, sizes[place]) or (sets.none and not sets.offered[:, -1].all()):
        warnings.warn(
            "Some alternatives were not offered in all of a market's tasks. Sales cannot show that.",
            stacklevel=3,
        )
    table = {market: labels[place], columns["alternative"]: np.array(sets.alternatives, dtype=object)[option]}
    table["units"] = np.bincount(
        cell, weights * (choices._chosen[sets.task_of_row] == sets.alternative_of_row)
    )
    varying = []
    for name, column in rows.frame.items():
        codes = pd.factorize(column)[0]
        if fold(name) in own:
            continue
        if (codes == codes[first][cell]).all():
            table[name] = column.array[first]
            continue
        varying.append(str(name))
        if pd.api.types.is_numeric_dtype(column):
            table[name] = np.bincount(cell, weights * column.to_numpy(dtype=float, na_value=np.nan)) / offers
        elif rows.is_numeric(str(name)):
            with suppress(DataError):  # it is then left out as text
                table[name] = np.bincount(cell, weights * rows.numbers_with_gaps(str(name))) / offers
    size = {"market_size": sizes[place]} if sets.none else {}
    names = {"market": market, "product": columns["alternative"], "units": "units"}
    frame = pd.DataFrame(table | size)
    remarks.inherit(frame, rows.frame)
    return Sales(frame, **names, reference=reference, market_size="market_size" if size else None), varying


def warn_of_averages(varying: list[str]) -> None:
    """Say which columns were averaged or left out."""
    if varying:
        text = (
            f"{few(varying, 10)} differ among a market's tasks. Numbers were averaged, and text was left out."
        )
        warnings.warn(text, stacklevel=3)
