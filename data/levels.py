"""A factor's levels: which they are, which is the base, and how another table's labels match them."""

import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.kinds import as_factor
from choicezoo.data.labels import label_text, natural_key, number_text, warn_of_lookalikes
from choicezoo.data.numbers import MISSING, parse_number
from choicezoo.data.resolved import recorded
from choicezoo.data.table import Table

# A fit of the first file format records this, because its levels were spelt as the table stored them.
AS_STORED = "levels as stored"
NOT_APPLICABLE = frozenset({"0", "not applicable", "not shown", "none", "na", "n/a", "-"})


def learn_levels(table: Table, name: str, base: str | None) -> list[str]:
    """List a column's levels in natural order, with the `base` first."""
    labels = (table.coded(name) if recorded(AS_STORED) else table.levels(name))[1]
    levels = sorted(set(labels), key=natural_key)
    warn_of_lookalikes(levels)
    gaps = [level for level in levels if level.casefold() in MISSING - {"none"}]
    if gaps and len(levels) > 1 and all(_values(level) for level in levels):
        warnings.warn(
            f"{gaps[0]!r} in column {name!r} is taken as a level. If it marks a missing value, fill those rows.",
            stacklevel=2,
        )
    if base is None:
        return levels
    first = find_level(base, levels)
    return sorted(levels, key=lambda level: level != first)


def in_named_order(levels: list[str], named: Sequence[str], column: str) -> list[str]:
    """Put first the levels that a formula names, in its order."""
    found = [find_level(name, levels) for name in named]
    if None in found:
        raise unknown(f"level of {column!r} called", named[found.index(None)], levels)
    first = list(dict.fromkeys(map(str, found)))
    return first + [level for level in levels if level not in first]


def find_level(label: str, levels: Sequence[str]) -> str | None:
    """Return the level that a label names, if it names one."""
    return match_levels([label], levels).get(label)


def match_levels(labels: Iterable[str], levels: Sequence[str]) -> dict[str, str]:
    """Map labels to levels: by spelling, or else a plain number to the one level of its value, as 2.5 to "$2.50"."""
    known = set(levels)
    found = {label: label for label in labels if label in known}
    if not (others := [label for label in labels if label not in known]):
        return found
    by_value: dict[float | None, list[str]] = {}
    for level in levels:
        for value in _values(level):
            by_value.setdefault(value, []).append(level)
    for label in others:
        same = {level for value in _values(label) - {None} for level in by_value.get(value, ())}
        if len(same) == 1 and (_is_plain(label) or _is_plain(*same)):
            found[label] = same.pop()
    return found


def code_levels(table: Table, name: str, levels: Sequence[str], like: Mapping[str, str]) -> np.ndarray:
    """Return each row's position among fitted levels. `like` maps unseen labels to fitted ones."""
    codes, labels = table.levels(name, blank=_missing_level(levels))
    position = {level: code for code, level in enumerate(levels)}
    found = match_levels(labels, levels)
    found |= {new: old for new, old in like.items() if old in position and new not in position}
    is_settled = set(labels) <= set(found) and len(set(labels)) == len(labels)
    if not is_settled and table.column(name).dtype.kind == "f" and table.column(name).notna().all():
        stored = table.coded(name)[1]  # the levels of a fit that has them `AS_STORED`
        if set(stored) <= set(levels):
            return np.array([position[text] for text in stored])[codes]
    if unseen := sorted(set(labels) - set(found)):
        raise DataError(
            f"Column {name!r} has levels that the model was not fitted on: {few(unseen)}. It knows {few(levels, 6)}. "
            "Remove them. A new product can take a fitted one's coefficients with like={new: fitted}."
        )
    return np.array([position[found[label]] for label in labels])[codes]


def not_applicable(levels: Sequence[str]) -> str | None:
    """Return the one level that says that an attribute does not apply, if there is one beside two others."""
    found = [level for level in levels if level.casefold() in NOT_APPLICABLE]
    return found[0] if len(found) == 1 and len(levels) > 2 else None


def warn_of_own_order(table: Table, name: str, base: str) -> None:
    """Point out a base that is not the first category of a Categorical with an order of its own."""
    column = table.column(name)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return
    categories = column.cat.remove_unused_categories().cat.categories
    is_deliberate = column.cat.ordered or not categories.is_monotonic_increasing
    if is_deliberate and (first := number_text(categories.to_numpy()[0])) != base:
        warnings.warn(
            f"The base level of {name!r} is {base!r}, although its categories start with {first!r}. "
            f"To choose the base, write {as_factor(name)[:-1]}, contr.treatment(base={first!r})) in the formula.",
            stacklevel=2,
        )


def _values(label: str) -> set[float | None]:
    """Return what a label is worth as a number, in either decimal mark. None stands for a word for "missing"."""
    values = [value for mark in ".," if (value := parse_number(label, mark)) is not None]
    # Files of Stata and SPSS may keep fractions in single precision.
    return {
        None if np.isnan(value) else value if abs(value) > 1e7 else float(np.float32(value))
        for value in values
    }


def _is_plain(label: str) -> bool:
    """Tell a number that is spelt as Python spells it."""
    return label == label_text(parse_number(label, "."))


def _missing_level(levels: Sequence[str]) -> str:
    """Return the level that a file's reader turns into a missing number, as it does None among 1 and 2."""
    gaps = [level for level in levels if level.casefold() in MISSING]
    return gaps[0] if len(gaps) == 1 and all(map(_values, levels)) else ""
