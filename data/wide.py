"""Reshape a table with one row per task into one with a row per option."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few
from choicezoo.data.files import fold
from choicezoo.data.labels import label_text
from choicezoo.data.table import Table, TableLike


def to_long(
    table: TableLike, *, options: Iterable[object], choice: str | None = None, name: str = "item"
) -> pd.DataFrame:
    """Reshape a wide table.

    A column such as ``price_bus``, ``price.bus``, ``bus_price`` or ``bus.price`` becomes the `price` of the option
    `bus`, and is NaN for an option that has no such column. A column called just ``bus`` becomes `chosen`. Other
    columns are repeated on each option's row.

    Parameters
    ----------
    table
        A DataFrame or a path.
    options
        The labels of the items or alternatives.
    choice
        A column that names what was chosen, with ``;`` or ``|`` between several labels. It becomes `chosen`.
    name
        The name of the new column of labels.
    """
    source = Table(table, labels=[choice] if choice else [])
    labels = [label_text(option) for option in options]
    if not labels or len(set(map(fold, labels))) < len(labels):
        raise DataError(f"options must list distinct labels, not {labels}.")
    frame = source.frame
    shared = []
    own: dict[str, dict[str, pd.Series]] = {label: {} for label in labels}
    if choice:
        for label, flags in _chosen_by_label(source, choice, labels).items():
            own[label]["chosen"] = flags
    for column, values in frame.items():
        if found := _split_name(str(column), labels):
            if found[1] in own[found[0]]:
                raise DataError(f"Two columns give the {found[1]!r} of {found[0]!r}. Remove {column!r}.")
            own[found[0]][found[1]] = values
        elif not choice or fold(column) != fold(choice):
            shared.append(column)
    if any(fold(attribute) == fold(name) for columns in own.values() for attribute in columns):
        raise DataError(
            f"The options already have columns of {name!r}. Call the column of labels something else with name=."
        )
    made = {name, *(attribute for columns in own.values() for attribute in columns)}
    if clashes := [column for column in shared if fold(column) in map(fold, made)]:
        raise DataError(
            f"The long table would have two columns called {few(clashes)}. Rename the wide table's."
        )
    if missing := [label for label, columns in own.items() if not columns]:
        raise DataError(
            f"No column belongs to {few(missing)}. Expected names such as price_{missing[0]} or {missing[0]}.price."
        )
    parts = [
        frame[shared].assign(**{name: label}, **columns).reset_index(drop=True)
        for label, columns in own.items()
    ]
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def _split_name(column: str, labels: list[str]) -> tuple[str, str] | None:
    """Return a column's option and attribute. Longer labels go first, so `eggs_large` is not read as `large`."""
    for label in sorted(labels, key=len, reverse=True):
        option = re.escape(label)
        if match := re.fullmatch(
            rf"{option}|(.+)[_. ]{option}|{option}[_. ](.+)", column.strip(), re.IGNORECASE
        ):
            return label, match[1] or match[2] or "chosen"
    return None


def _chosen_by_label(table: Table, column: str, labels: list[str]) -> dict[str, pd.Series]:
    cells = table.column(column).map(lambda cell: "" if pd.isna(cell) else label_text(cell))
    baskets = cells.map(
        lambda cell: {cell} if cell in labels else {part.strip() for part in re.split("[;|]", cell)} - {""}
    )
    unknown = set().union(*baskets) - set(labels)
    table.refuse(
        np.array([bool(basket & unknown) for basket in baskets]),
        f"Column {column!r} names {few(sorted(unknown))}, which options= does not list,",
        "Add them, or leave the cell empty where nothing was chosen.",
    )
    return {label: baskets.map(lambda basket, label=label: int(label in basket)) for label in labels}
