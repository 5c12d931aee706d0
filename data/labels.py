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
# An ISO week, a quarter or a month after its year, as in 2024-W05 and 2024Q1.
PERIOD = re.compile(r"(\d{4})[- ]?([WQM])(\d\d?)", re.IGNORECASE)
SPAN = re.compile(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d")
MOMENT = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d[\d:.]*(Z|[+-]\d\d:?\d\d)?)?")


def label_text(label: object) -> str:
    """Spell a label so that 7, 7.0 and "7" agree, and so do a date and its ISO text."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, datetime.datetime | np.datetime64):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label).strip()


def number_text(label: object) -> str:
    """Spell a label as `label_text` does, but a float without the noise of its storage: 0.1 + 0.2 is 0.3."""
    if isinstance(label, np.timedelta64):
        return str(pd.Timedelta(label))
    if isinstance(label, float | np.floating) and not float(label).is_integer():
        return str(float(f"{float(str(label)):.14g}"))
    return label_text(label)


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
        first = seen.setdefault(
            "".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip("."), text
        )
        if first != text:
            warnings.warn(
                f"{first!r} and {text!r} are treated as different. If they are one, spell it one way.",
                stacklevel=2,
            )
            return


def sorted_labels(labels: pd.Index) -> pd.Index:
    """Sort numbers and dates by value, and text so that "week 9" precedes "week 10"."""
    if labels.dtype.kind in "iuM":
        return labels.sort_values()
    return pd.Index(sorted(labels, key=natural_key), dtype=object)


def is_text(labels: pd.Index) -> bool:
    """Tell whether labels are text, whose order carries no meaning."""
    return labels.dtype.kind not in "iuM"


def as_times(labels: pd.Index) -> pd.Index:
    """Turn sorted text that spells periods or moments into the times at which they start, if those rise too.

    Such labels stay text elsewhere, so that results show them as the user knows them.
    """
    if not is_text(labels):
        return labels
    try:
        starts = pd.to_datetime([_start_of(str(text)) for text in labels], format="ISO8601", utc=True)
    except ValueError:
        return labels
    rises = starts.is_monotonic_increasing and starts.is_unique
    return starts.tz_localize(None).rename(labels.name) if rises else labels


def are_dates(texts: Sequence[str]) -> bool:
    """Tell whether all these texts are dates in one spelling."""
    return any(_as_dates(texts, spelling) for spelling in DATE_FORMATS)


def _start_of(text: str) -> str:
    if MOMENT.fullmatch(text):
        return text
    if span := SPAN.fullmatch(text):
        return span[1]
    if not (period := PERIOD.fullmatch(text)):
        raise ValueError(f"{text!r} is no time.")
    year, letter, number = int(period[1]), period[2].upper(), int(period[3])
    if letter == "W":
        return datetime.date.fromisocalendar(year, number, 1).isoformat()
    return datetime.date(year, 3 * number - 2 if letter == "Q" else number, 1).isoformat()


def natural_key(text: str) -> tuple[list[int | str], str]:
    """Order text with its runs of digits read as numbers."""
    parts = re.split(r"([0-9]{1,4000})", text.casefold())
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
