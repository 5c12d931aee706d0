"""Fill the columns that a wide table had for some options only, once it is known what they are for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from choicezoo.data import remarks
from choicezoo.data.errors import few
from choicezoo.data.files import fold
from choicezoo.data.table import Table

NOT_APPLICABLE = "not applicable"


def with_gaps_filled(
    table: Table, *, option: str, available: str | None, none: str | None = None, kept: Sequence[object] = ()
) -> Table:
    """Take such an option as always available, and give it 0 of a number and no level of a factor. Say so.

    The option called `none` needs no attributes. The columns `kept` stay as they are, as outcomes must.
    Whatever the user has filled in since `to_long` stays.
    """
    told = []
    for name, options in remarks.by_column(table.frame, "gaps").items():
        if list(table.frame.columns).count(name) != 1 or fold(name) in map(fold, kept):
            continue
        column = table.column(name)
        is_availability = available is not None and fold(available) == fold(name)
        labels = table.labels(option)
        lacking = [label for label in options if is_availability or label != none]
        blank = column.isna().to_numpy() & np.isin(labels, lacking)
        if not blank.any():
            continue
        is_number = table.is_numeric(name) or is_availability
        value = 1 if is_availability else 0 if is_number else NOT_APPLICABLE
        filled = column if pd.api.types.is_numeric_dtype(column) else column.astype(object)
        table = table.with_column(
            name, filled.mask(blank, True if filled.dtype.kind == "b" and value else value)
        )
        told.append(f"{name} = {value!r} for {few(dict.fromkeys(labels[blank]), 8)}")
    if told:
        remarks.tell(
            table.frame, "notes", [f"Filled in where the wide table had no column: {'; '.join(told)}."]
        )
    return table
