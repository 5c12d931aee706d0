"""Labels of markets, products and factor levels: kept as written, in an order that ignores row order."""

import datetime
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
DATE_FORMATS = [
    date + time
    for date in (
        *(order.replace(" ", mark) for order in ("%Y %m %d", "%d %m %Y", "%m %d %Y") for mark in "-/."),
        *(order.replace(" ", mark) for order in ("%d %m %y", "%m %d %y") for mark in "-/."),
        *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
        *("%b %Y", "%B %Y", "%b-%y", "%Y-%m", "%m/%Y"),
    )
    for time in ("", " %H:%M", " %H:%M:%S", "T%H:%M:%S")
]


def label_text(label: object) -> str:
    """Spell a label so that 7, 7.0 and "7" agree, and so do a date and its ISO text."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, datetime.datetime | np.datetime64):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label).strip()


def typed_labels(texts: Sequence[str], *, dates: bool) -> pd.Index:
    """Give distinct labels a type, if that loses nothing: whole numbers, or dates that read one way only."""
    if all(WHOLE_NUMBER.fullmatch(text) for text in texts):
        return pd.Index([int(text) for text in texts], dtype="int64")
    found = {days for spelling in DATE_FORMATS if dates and (days := _as_dates(texts, spelling))}
    if len(found) == 1 and len(set(days := found.pop())) == len(texts):
        return pd.DatetimeIndex(days)
    return pd.Index(texts, dtype=object)


def warn_of_lookalikes(texts: Iterable[str]) -> None:
    """Point out distinct labels that are probably one label, typed in two ways."""
    seen: dict[str, str] = {}
    for text in texts:
        first = seen.setdefault(unicodedata.normalize("NFKC", text).casefold().rstrip(". "), text)
        if first != text:
            warnings.warn(
                f"{first!r} and {text!r} are treated as different. If they are one, spell it one way.",
                stacklevel=2,
            )
            return


def sorted_labels(labels: pd.Index) -> pd.Index:
    """Sort numbers and dates by value, and text so that "week 9" precedes "week 10"."""
    return (
        pd.Index(sorted(labels, key=natural_key), dtype=object) if is_text(labels) else labels.sort_values()
    )


def is_text(labels: pd.Index) -> bool:
    """Tell whether labels are text, whose order carries no meaning."""
    return labels.dtype.kind not in "iuM"


def natural_key(text: str) -> tuple[list[int | str], str]:
    """Order text with its runs of digits read as numbers."""
    parts = re.split(r"([0-9]+)", text.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], text


def positions(labels: Iterable[object], among: Iterable[object]) -> np.ndarray:
    """Find each label's position among others, whatever their types. An absent label gets -1."""
    index = {label_text(label): position for position, label in enumerate(among)}
    return np.array([index.get(label_text(label), -1) for label in labels], dtype=int)


def _as_dates(texts: Sequence[str], spelling: str) -> tuple[datetime.datetime, ...]:
    try:
        return tuple(datetime.datetime.strptime(text, spelling) for text in texts)
    except ValueError:
        return ()
