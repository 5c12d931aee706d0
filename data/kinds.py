"""The one place that decides whether a column is a number or a factor. It looks at every distinct cell."""

import datetime
import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.errors import few
from choicezoo.data.labels import are_dates
from choicezoo.data.numbers import MISSING, NUMBER_LIKE, is_padded_id, parse_number
from choicezoo.data.units import is_familiar, is_money, split_quantity

DURATION = re.compile(
    r"\d+:\d\d(:\d\d)?|\d+ ?h[a-z]* ?\d+ ?(m[a-z]*)?|\d+ days?,? \d+:\d\d:\d\d", re.IGNORECASE
)
DECIMAL_AFTER_WORD = re.compile(r"(\D+)\d+[.,]\d+")


class Kind(NamedTuple):
    """A column's `type`, the `unit` of its numbers, and a `remark`: why it is unclear, or what deserves a warning."""

    type: Literal["number", "factor", "unclear"]
    unit: str = ""
    remark: str = ""


def judge(column: pd.Series, name: str, *, is_key: bool = False) -> Kind:
    """Decide what a column holds. One that labels the rows, such as the market, `is_key`."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Kind("factor")
    if pd.api.types.is_numeric_dtype(column):
        return Kind("number")
    try:
        counts = column.value_counts(sort=False)
    except TypeError:
        return Kind("unclear", remark=f"Column {name!r} holds lists. Give each value a column.")
    if timed := _judge_times(counts.index, name, is_key):
        return timed
    texts = [str(cell).strip() for cell in counts.index]
    is_filled = np.array([text.casefold() not in MISSING for text in texts], dtype=bool)
    filled = [text for text, keep in zip(texts, is_filled) if keep]
    if not filled or (all(text.isdigit() for text in filled) and any(map(is_padded_id, filled))):
        return Kind("factor")
    return _judge_text(filled, counts.to_numpy()[is_filled], name, is_key)


def as_factor(name: str) -> str:
    """Write a column as a factor, for a formula."""
    return f"C({name})" if name.isidentifier() else f"C(`{name}`)"


def _judge_times(cells: pd.Index, name: str, is_key: bool) -> Kind | None:
    if any(isinstance(cell, datetime.timedelta | datetime.time | np.timedelta64) for cell in cells):
        what, route = "durations", f"pd.to_timedelta(table[{name!r}].astype(str)).dt.total_seconds()"
    elif any(isinstance(cell, datetime.date | pd.Period | np.datetime64) for cell in cells):
        what, route = "dates", f"table[{name!r}].rank(method='dense')"
    else:
        return None
    if is_key:
        return _doubtful_factor(name, what)
    return Kind(
        "unclear",
        remark=f"Column {name!r} holds {what}. For a coefficient for each, write {as_factor(name)} in the formula. "
        f"For one slope, replace it by numbers, such as {route}.",
    )


def _judge_text(texts: list[str], rows: np.ndarray, name: str, is_key: bool) -> Kind:
    """Judge distinct filled cells, which stand on so many `rows` each."""
    units = [_unit_of(text) for text in texts]
    words = [text for text, unit in zip(texts, units) if unit is None]
    named = sorted({unit for unit in units if unit})
    quantities = len(texts) - len(words)
    if not words and not named:
        return Kind("number")
    # "7 Up" and "3 Musketeers" are names, but "3 min" and "1 h" are quantities.
    is_measured = all(map(is_familiar, named)) or (len(named) == 1 and quantities > 1)
    if (
        not words and len(named) == 1 and not is_money(named[0]) and any(map(_is_bare, texts, units))
    ):  # 1, 2 and "3 or more"
        return _not_numbers(name, [text for text, unit in zip(texts, units) if unit])
    if is_measured and not words and len(named) == 1 and not is_key:
        return _number_with_unit(name, named[0])
    if is_measured and not words and not is_key:
        return Kind(
            "unclear",
            remark=f"Column {name!r} mixes the units {few(named)}. Convert it to one. {_or_factor(name)}",
        )
    like_numbers = np.array([bool(NUMBER_LIKE.fullmatch(text)) for text in texts])
    mostly_numbers = 2 * rows[like_numbers].sum() > rows.sum() or quantities > len(words) * is_measured > 0
    one_of_each = len(words) == quantities == 1 and is_measured
    if words and are_dates(texts):
        return _doubtful_factor(name, "dates")
    if mostly_numbers or (one_of_each and not is_key) or all(map(DURATION.fullmatch, words or [""])):
        return _not_numbers(name, words or texts)
    prefixes = {match and match[1] for match in map(DECIMAL_AFTER_WORD.fullmatch, texts)}
    if len(prefixes) == 1 and None not in prefixes and len(texts) > 1:
        return _doubtful_factor(name, f"values such as {texts[0]!r}")
    return Kind("factor")


def _unit_of(text: str) -> str | None:
    """Return a quantity's unit, "" for a plain number, and None for anything else."""
    if quantity := split_quantity(text):
        return quantity.unit
    is_number = any(letter.isdigit() for letter in text) or "inf" in text.casefold()
    return "" if is_number and any(parse_number(text, mark) is not None for mark in ".,") else None


def _is_bare(text: str, unit: str | None) -> bool:
    """Tell a number without a unit, other than zero, which is the same in all."""
    return unit == "" and bool(text.strip("0.,"))


def _not_numbers(name: str, cells: list[str]) -> Kind:
    problem = f"Column {name!r} must hold numbers, but has {few(map(repr, cells), 3)}."
    return Kind("unclear", remark=f"{problem} Write plain numbers. {_or_factor(name)}")


def _or_factor(name: str) -> str:
    return f"If it is a category, write {as_factor(name)} in the formula."


def _number_with_unit(name: str, unit: str) -> Kind:
    if is_money(unit) or unit == "%":
        return Kind("number", unit)
    remark = (
        f"Column {name!r} is read as one number, in {unit!r}. "
        f"For a coefficient for each level, write {as_factor(name)} in the formula."
    )
    return Kind("number", unit, remark)


def _doubtful_factor(name: str, what: str) -> Kind:
    remark = (
        f"Column {name!r} holds {what}, and each gets a coefficient. If that is meant, write {as_factor(name)} "
        "in the formula. For one slope, use a column of numbers."
    )
    return Kind("factor", remark=remark)
