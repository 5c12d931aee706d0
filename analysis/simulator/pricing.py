"""Find the column of prices, which may hold numbers or be a factor whose levels are amounts."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from choicezoo.analysis.prices import named_like_price
from choicezoo.analysis.simulator.attributes import Attributes
from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.files import fold
from choicezoo.data.table import Table


def price_column(design: Design, price: str | None) -> str | None:
    """Return the formula's spelling of the column that the user names, or else of the one that is called so."""
    priced = [*design.numeric_columns, *(name for name, own in design.levels.items() if _amounts(own))]
    if price is None:
        return named_like_price(priced)
    for name in [*priced, *design.levels]:
        if isinstance(price, str) and fold(name) == fold(price):
            if name not in priced:
                raise DataError(
                    f"price= names {name!r}, whose levels are not amounts: {few(design.levels[name])}."
                )
            return name
    raise unknown("column of prices in the formula called", price, priced)


def describe_price(attributes: Attributes, name: str | None) -> dict[str, Any] | None:
    """Return the column's position, and for a factor each level's amount."""
    if name is None:
        return None
    levels = attributes.levels.get(name)
    return {"column": attributes.names.index(name), "amounts": _amounts(levels) if levels else None}


def _amounts(levels: Sequence[str]) -> list[float] | None:
    try:
        return Table(pd.DataFrame({"level": levels})).numbers("level").tolist()
    except DataError:
        return None
