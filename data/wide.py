"""Reshape a table with one row per task into one with a row per option."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from choicezoo.data import remarks
from choicezoo.data.answers import with_plain_flags
from choicezoo.data.errors import DataError, few
from choicezoo.data.files import fold
from choicezoo.data.labels import label_text, natural_key
from choicezoo.data.table import Table, TableLike, require_names
from choicezoo.data.wide_names import OPTION_WORDS, Place, place_columns

TASK = "task"


def to_long(
    table: TableLike,
    *,
    options: Iterable[object] | Mapping[object, object],
    choice: str | None = None,
    name: str = "item",
    unanswered: object = None,
) -> pd.DataFrame:
    """Reshape a wide table.

    A column such as ``price_bus``, ``bus.price``, ``priceBus``, ``price1`` or ``alt1.price``, in any letter case,
    becomes the `price` of that option. A column called just ``bus`` becomes `chosen`. Other columns are repeated on
    each option's row. Unless the table has a column `task`, one is added that numbers its rows from 1.

    A column is NaN for an option that has no such column. The data classes then take the option as available, or
    as having 0 of the attribute, and warn of it.

    Parameters
    ----------
    table
        A table or a path.
    options
        The labels of the items or alternatives. If `choice` holds codes, a dict such as ``{"rail": 1, "bus": 2}``.
    choice
        A column that names what was chosen, with ``;`` or ``|`` between several labels. It becomes `chosen`.
    name
        The name of the new column of labels.
    unanswered
        The code in `choice`, or a list of them, that marks a task without an answer. Such rows are left out and
        counted in a warning.
    """
    require_names(choice=choice, name=name)
    source = Table(table, labels=[choice] if choice else [])
    if source.frame.columns.has_duplicates:
        twice = source.frame.columns[source.frame.columns.duplicated()]
        raise DataError(f"Several columns are called {few(twice)}. Rename all but one.")
    choice_column = source.column(choice).name if choice else None
    columns = {str(column): column for column in source.frame if column != choice_column}
    codes = _codes_of(options, list(columns))
    places, doubtful = place_columns(list(columns), list(codes))
    if not places and isinstance(options, Mapping):  # the columns may go by the codes
        by_code, doubtful = place_columns(list(columns), list(codes.values()))
        label_of = {code: label for label, code in codes.items()}
        places = {column: Place(label_of[code], attribute) for column, (code, attribute) in by_code.items()}
    shared = [column for text, column in columns.items() if text not in places]
    source = with_plain_flags(source, *_columns_of_flags(places))

    own: dict[str, dict[str, pd.Series]] = {label: {} for label in codes}
    is_answered = np.ones(len(source), dtype=bool)
    if choice:
        is_answered = _is_answered(source, choice, unanswered)
        for label, flags in _chosen_by_label(source, choice, codes, is_answered).items():
            own[label]["chosen"] = flags
    for column, (label, attribute) in places.items():
        if attribute in own[label]:
            raise DataError(f"Two columns give the {attribute!r} of {label!r}. Remove {column!r}.")
        own[label][attribute] = source.frame[columns[column]]
    _check_names(own, shared, name)

    repeated = source.frame[shared]
    if TASK not in map(fold, [*shared, name, *(place.attribute for place in places.values())]):
        repeated = repeated.assign(**{TASK: np.arange(1, len(source) + 1)})
    long = _stacked(repeated, own, name, is_answered)
    _carry_remarks(long, source.frame, places, own)
    if not is_answered.all():
        told = f"{(~is_answered).sum():,} of {len(source):,} tasks, whose {choice} marks them as unanswered."
        remarks.tell(long, "left out", [told])
    if doubtful or not places:
        remarks.tell(long, "notes", _unreshaped(doubtful, shared, list(codes)))
    return long


def _codes_of(options: Iterable[object] | Mapping[object, object], columns: list[str]) -> dict[str, str]:
    """Return each option's label, with the code that stands for it in the column of choices."""
    if not isinstance(options, Iterable):
        raise DataError(f"options must list distinct labels, not {options!r}.")
    labels = [label_text(option) for option in options]
    codes = [label_text(code) for code in options.values()] if isinstance(options, Mapping) else labels
    if (
        not labels
        or not all(labels)
        or min(len(set(map(fold, side))) for side in (labels, codes)) < len(labels)
    ):
        raise DataError(
            f"options must list distinct labels, not {options if codes is not labels else labels}."
        )
    # The dict may point either way. The labels are the side that is not numbers, or else the one that names columns.
    scores = [
        (not all(re.fullmatch(r"-?\d+", one) for one in side), bool(place_columns(columns, side)[0]))
        for side in (labels, codes)
    ]
    return dict(zip(codes, labels) if scores[1] > scores[0] else zip(labels, codes))


def _columns_of_flags(places: dict[str, Place]) -> list[str]:
    return [column for column, place in places.items() if place.attribute == "chosen"]


def _is_answered(table: Table, column: str, unanswered: object) -> np.ndarray:
    if unanswered is None:
        return np.ones(len(table), dtype=bool)
    given = unanswered if isinstance(unanswered, list | tuple | set) else [unanswered]
    marks = [label_text(mark) for mark in given]
    is_marked = _texts(table.column(column)).isin(marks) | _texts(table.codes(column)).isin(marks)
    if is_marked.all():
        raise DataError(f"Column {column!r} marks every task as unanswered.")
    return ~is_marked.to_numpy()


def _texts(cells: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    texts = [re.sub(r"^(-?\d+)\.0$", r"\1", label_text(cell)) for cell in distinct]
    return pd.Series(np.array([*texts, ""], dtype=object)[codes], cells.index)


def _chosen_by_label(
    table: Table, column: str, codes: dict[str, str], is_answered: np.ndarray
) -> dict[str, pd.Series]:
    # Codes come last, so they win where one option's code is another's label.
    known = {fold(label): label for label in codes} | {fold(code): label for label, code in codes.items()}
    numbers = remarks.by_column(table.frame, "codes").get(str(table.column(column).name), {})

    def option_of(text: str) -> str | None:
        bare = re.sub(rf"^({OPTION_WORDS})[_. ]?", "", fold(text))  # mlogit writes choice1
        spellings = [fold(text), f"{text}.0", numbers.get(text), bare]
        return next((known[spelling] for spelling in spellings if spelling in known), None)

    row, cells = pd.factorize(_texts(table.column(column)).where(is_answered, ""))
    parts = [
        [cell] if option_of(cell) else [part.strip() for part in re.split("[;|]", cell)] for cell in cells
    ]
    strangers = [[part for part in own if part and option_of(part) is None] for own in parts]
    if unknown := sorted({part for own in strangers for part in own}, key=natural_key):
        table.refuse(
            np.array(list(map(bool, strangers)))[row],
            f"Column {column!r} names {few(unknown)}, which options= does not list,",
            _fix_for_choices(unknown, codes),
        )
    baskets = [set(map(option_of, own)) for own in parts]
    return {
        label: pd.Series(np.array([int(label in basket) for basket in baskets])[row], table.frame.index)
        for label in codes
    }


def _fix_for_choices(unknown: list[str], codes: dict[str, str]) -> str:
    if not all(re.fullmatch(r"-?\d{1,9}", text) for text in unknown):
        return "Add them, or leave the cell empty where nothing was chosen."
    numbers = [int(text) for text in unknown]
    if not any(code.isdigit() for code in codes.values()):
        start = 0 if numbers[0] == 0 and numbers[-1] < len(codes) else 1
        example = {label: number for number, label in enumerate(codes, start)}
        return f"Say which number is which option, as in options={example}."
    return f"If that marks a task without an answer, say unanswered={numbers}. Otherwise add it to options=."


def _check_names(own: dict[str, dict[str, pd.Series]], shared: list[object], name: str) -> None:
    attributes = {fold(attribute) for columns in own.values() for attribute in columns}
    if fold(name) in attributes:
        raise DataError(
            f"The options already have columns of {name!r}. Call the column of labels something else with name=."
        )
    if clashes := [column for column in shared if fold(column) in {fold(name), *attributes}]:
        raise DataError(
            f"The long table would have two columns called {few(clashes)}. Rename the wide table's."
        )
    if missing := [label for label, columns in own.items() if not columns]:
        raise DataError(
            f"No column belongs to {few(missing)}. Expected names such as price_{missing[0]} or {missing[0]}.price."
        )


def _stacked(
    repeated: pd.DataFrame, own: dict[str, dict[str, pd.Series]], name: str, keep: np.ndarray
) -> pd.DataFrame:
    parts = [
        pd.concat(
            [repeated.assign(**{name: label}), *(own[label][key].rename(key) for key in own[label])], axis=1
        )
        for label in own
    ]
    long = pd.concat([part[keep].reset_index(drop=True) for part in parts])
    long = long.sort_index(kind="stable").reset_index(drop=True)
    # pandas gives up a Categorical unless every option has the same categories, and its levels would become numbers.
    for attribute in long.columns[len(repeated.columns) + 1 :]:
        kinds = [columns[attribute].dtype for columns in own.values() if attribute in columns]
        if all(isinstance(kind, pd.CategoricalDtype) for kind in kinds):
            categories = list(dict.fromkeys(level for kind in kinds for level in kind.categories))
            long[attribute] = long[attribute].astype(pd.CategoricalDtype(categories, kinds[0].ordered))
    return long


def _carry_remarks(
    long: pd.DataFrame, wide: pd.DataFrame, places: dict[str, Place], own: dict[str, dict[str, pd.Series]]
) -> None:
    long.attrs = {}
    remarks.inherit(long, wide)
    for topic in ("spellings", "codes"):
        merged: dict[str, dict[str, str]] = {}
        for column, known in remarks.by_column(wide, topic).items():
            merged.setdefault(places[column].attribute if column in places else column, {}).update(known)
        remarks.remark(long, topic, merged)
    attributes = dict.fromkeys(place.attribute for place in places.values() if place.attribute != "chosen")
    gaps = {attribute: [label for label in own if attribute not in own[label]] for attribute in attributes}
    remarks.remark(long, "gaps", {attribute: labels for attribute, labels in gaps.items() if labels})


def _unreshaped(doubtful: list[str], shared: list[object], labels: list[str]) -> list[str]:
    """Name the columns that the user may have expected to be reshaped."""
    if not shared:
        return []
    return [
        f"These columns were not reshaped, and are repeated on every option's row: {few(doubtful or shared, 12)}. "
        f"If one belongs to an option, name it like price_{labels[0]}."
    ]
