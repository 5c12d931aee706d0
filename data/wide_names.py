"""Work out which option and which attribute each column of a wide table holds."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from choicezoo.data.files import fold

# The words that may come before an option's number, as in alt1.price.
OPTION_WORDS = "alt|alternative|opt|option|choice|concept|profile|product|prod|item|brand|mode|card"


class Place(NamedTuple):
    """The `option` that a column describes, and its `attribute`."""

    option: str
    attribute: str


def place_columns(columns: Sequence[str], labels: Sequence[str]) -> tuple[dict[str, Place], list[str]]:
    """Return the places of the options' own columns, and the other columns that look like an option's.

    A name with a separator, such as ``price_bus``, speaks for itself. One without, such as ``price1``, could be a
    coincidence, so it needs a fellow for another option.
    """
    labels = sorted(labels, key=len, reverse=True)  # so that eggs_large is not read as large
    found = {column: place for column in columns if (place := _first(_separated, column, labels))}
    doubtful = []
    for style in (_ending, _starting):
        rest = [column for column in columns if column not in found]
        joined = {column: place for column in rest if (place := _first(style, column, labels))}
        owners: dict[str, set[str]] = {}
        for place in [*found.values(), *joined.values()]:
            owners.setdefault(fold(place.attribute), set()).add(place.option)
        taken = set(found.values())
        others = [fold(column) for column in rest if column not in joined]
        for column, place in joined.items():
            attribute = fold(place.attribute)
            if len(owners[attribute]) > 1 and place not in taken and not _has_stranger(attribute, others):
                found[column] = place
            elif len(owners[attribute]) > 1 or _has_seam(column.strip(), place):
                doubtful.append(column)
    spelling: dict[str, str] = {}
    places = {
        column: Place(found[column].option, spelling.setdefault(fold(name := found[column].attribute), name))
        for column in columns
        if column in found
    }
    return places, [column for column in dict.fromkeys(doubtful) if column not in found]


def _first(style: Callable[[str, str], str | None], column: str, labels: Sequence[str]) -> Place | None:
    name = column.strip()
    candidates = (label for label in labels if label.casefold() in name.casefold())
    return next(
        (Place(label, found) for label in candidates if (found := style(name, re.escape(label)))), None
    )


def _separated(name: str, option: str) -> str | None:
    word = rf"(?:{OPTION_WORDS})[_. ]?"
    patterns = [
        rf"{option}()",
        rf"(.+)[_. ]{option}",
        rf"{option}[_. ](.+)",
        rf"(.+)[_. ]{word}{option}",
        rf"{word}{option}[_. ](.+)",
    ]
    matches = (re.fullmatch(pattern, name, re.IGNORECASE) for pattern in patterns)
    return next((match[1] or "chosen" for match in matches if match), None)


def _ending(name: str, option: str) -> str | None:
    match = re.fullmatch(rf"(.*?[^\W_])[-:]?{option}", name, re.IGNORECASE)
    return match[1] if match else None


def _starting(name: str, option: str) -> str | None:
    match = re.fullmatch(rf"{option}[-:]?([^\W\d_].*)", name, re.IGNORECASE)
    return match[1] if match else None


def _has_stranger(attribute: str, others: list[str]) -> bool:
    """Spot a column of the attribute's own name, or Q3 beside Q1 and Q2 when there is no option 3."""
    return any(re.fullmatch(rf"{re.escape(attribute)}\d*", other) for other in others)


def _has_seam(name: str, place: Place) -> bool:
    """Tell whether the option stands out in a name, as in waitBus and wait2, and unlike car in scar."""
    cut = len(place.attribute) if name.startswith(place.attribute) else len(place.option)
    before, after = name[cut - 1], name[cut]
    return (
        (before.islower() and after.isupper()) or before.isdigit() != after.isdigit() or not after.isalnum()
    )
