"""Split a quantity such as "2.50 kr", "12.5%" or "3 min" into its number and its unit."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.numbers import parse_number

CURRENCY_CODES = (
    "AED|ARS|AUD|BDT|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|ETB|EUR|GBP|GHS|HKD|HUF|IDR|ILS|INR|ISK|JPY|KES|KRW|LKR|"
    "MXN|MYR|NGN|NOK|NPR|NZD|PEN|PHP|PKR|PLN|QAR|RMB|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|TZS|UAH|UGX|USD|VND|ZAR"
)
SIGNS = "$¢£¥฿\u20a0-\u20bf"
CURRENCY = rf"(?:[a-z]{{0,3}}[{SIGNS}]|(?:{CURRENCY_CODES}|kr|rs|rp|ksh|sfr|zł|kč|lei|euros?|dollars?)\.?)"
MONEY = re.compile(rf"{CURRENCY}(?:(?:/|per).+)?", re.IGNORECASE)
# Only a currency may come first, because "Brand 2" and "week 3" are labels.
QUANTITY = re.compile(
    rf"(?P<sign>[+-]?)(?P<before>{CURRENCY})?\s*(?P<number>[+-]?[.,]?\d(?:[\d\s.,'\u2019]*\d)?)(?:[.,:]-)?\s*"
    rf"(?P<after>(?:[^\W\d_]|[%/°{SIGNS}])\D*(?:(?<=/)\d+\D*|(?<=m)[23])?)?",
    re.IGNORECASE,
)
# Names that merely start with a number: 2nd, 5G, 12B. Litres, volts and watts are units.
NAME = re.compile(r"\d+(st|nd|rd|th|[A-KM-UX-Z])")
MEASURES = re.compile(
    r"%|s|sec|second|min|minute|h|hr|hour|d|day|wk|week|mo|month|yr|year|mm|cm|m|km|mi|mile|in|inch|ft|"
    r"mg|g|kg|oz|lb|ml|cl|dl|l|kb|mb|gb|tb|kbp|mbp|gbp|w|kw|kwh|k|cent|c|p"
)
LONGEST = 60


class Quantity(NamedTuple):
    """A cell's `number`, still as text, and its `unit`, which is empty for a plain number."""

    number: str
    unit: str


def split_quantity(cell: str) -> Quantity | None:
    """Return a cell's number and unit, or None if it is no quantity."""
    text = cell.strip().replace("\u2212", "-")
    match = QUANTITY.fullmatch(text) if len(text) <= LONGEST and not NAME.fullmatch(text) else None
    if match is None:
        return None
    number = match["sign"] + match["number"]
    if parse_number(number, ".") is None and parse_number(number, ",") is None:
        return None
    return Quantity(number, _unit((match["before"] or "") + (match["after"] or "")))


def _unit(text: str) -> str:
    """Spell a unit so that "Days", "days." and "day" agree."""
    unit = " ".join(text.casefold().replace("/", " / ").split()).replace(" / ", "/").rstrip(".")
    return unit.removesuffix("s") if len(unit) > 2 else unit


def is_money(unit: str) -> bool:
    """Tell a currency, alone or for each month, kilogram and so on."""
    return bool(MONEY.fullmatch(unit.replace(" ", "")))


def is_familiar(unit: str) -> bool:
    """Tell a currency or a usual measure from any other word after a number."""
    return is_money(unit) or bool(MEASURES.fullmatch(unit))


def without_units(column: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """Return a column with the units taken off its quantities, and each row's unit."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    bare = np.array(list(cells), dtype=object)
    units = np.full(len(cells), "", dtype=object)
    for place, cell in enumerate(cells):
        if isinstance(cell, str) and (quantity := split_quantity(cell)):
            bare[place], units[place] = quantity
    return pd.Series(bare[codes], column.index, dtype=object), units[codes]


def scale_of(units: np.ndarray) -> np.ndarray:
    """Return what each number is divided by: 100 for a percentage, and else 1."""
    codes, distinct = pd.factorize(units)
    return np.array([100.0 if unit.startswith("%") else 1.0 for unit in distinct])[codes]
