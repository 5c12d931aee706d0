"""Read numbers as people write them, and never guess at one that reads two ways."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "-", ".", "<na>"})
# The typographic minus, and the full-width digits and marks of East Asian keyboards.
PLAIN = {0x2212: "-"} | {ord(letter) + 0xFEE0: letter for letter in "0123456789.,+-"}
TRUTH = {"true": 1.0, "false": 0.0}
CURRENCY = re.compile(r"^([+-]?)\s*([$€£¥])\s*|\s*([$€£¥])$")
# Spaces of any width and apostrophes can only be thousands separators.
GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
NUMBER_LIKE = re.compile(r"[\W_]*\d[\d\s.,']*(e[+-]?\d+)?[\W_]*", re.IGNORECASE)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    group = re.escape(thousands)
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})"
    return re.compile(rf"[+-]?(({whole}({point}\d*)?|{point}\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)


THOUSANDS = {".": ",", ",": "."}
PATTERNS = {decimal: _pattern(decimal, thousands) for decimal, thousands in THOUSANDS.items()}


def parse_number(cell: object, decimal: str) -> float | None:
    """Return the cell's value under one decimal mark: NaN if it is missing, None if it is no number."""
    if not isinstance(cell, str):
        if pd.isna(cell):
            return np.nan
        try:
            return float(cell)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return None
    text = cell.strip().casefold().translate(PLAIN)
    if text in MISSING:
        return np.nan
    if text in TRUTH:
        return TRUTH[text]
    text = GROUPING.sub("", CURRENCY.sub(lambda match: match[1] or "", text))
    if not PATTERNS[decimal].fullmatch(text):
        return None
    return float(text.replace(THOUSANDS[decimal], "").replace(decimal, "."))


def readings(column: pd.Series) -> dict[str, np.ndarray]:
    """Return the column's values under each decimal mark with which all of it reads as numbers."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    signs = {sign for cell in cells if isinstance(cell, str) for sign in "$€£¥" if sign in cell}
    found = {}
    for decimal in PATTERNS if len(signs) <= 1 else ():
        values = []
        for cell in cells:
            if (value := parse_number(cell, decimal)) is None:
                break
            values.append(value)
        else:
            found[decimal] = np.array(values, dtype=float)[codes]
    return found


def settle(found: dict[str, np.ndarray], decimal: str | None) -> np.ndarray | None:
    """Pick a column's only reading, or the one under the table's decimal mark. None if neither exists."""
    values = list(found.values())
    if len(values) == 1 or (values and np.array_equal(values[0], values[1], equal_nan=True)):
        return values[0]
    return found.get(decimal or "")


def evident_decimal(columns: Iterable[dict[str, np.ndarray]]) -> set[str]:
    """Return the decimal marks that some column cannot be read without."""
    return {next(iter(found)) for found in columns if len(found) == 1}


def is_padded_id(cell: object) -> bool:
    """Spot an id that a float would change: 007, or more digits than it holds."""
    return isinstance(cell, str) and cell.isdigit() and ((cell[0] == "0" and len(cell) > 1) or len(cell) > 15)
