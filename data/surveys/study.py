"""What every survey reader finds, and the long table that is made of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from choicezoo.data import remarks
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.files import fold
from choicezoo.data.labels import label_text, sorted_labels, typed_labels
from choicezoo.data.table import Table

NONE = "none"
KEYS = ["person", "task", "alternative"]
OWN_COLUMNS = (*KEYS, "chosen", "best", "worst", "would_buy", "holdout")
Attributes = Sequence[str] | Mapping[str, Sequence[object]]


@dataclass
class Study:
    """A row for each alternative of each answered task.

    Attributes
    ----------
    rows
        The `KEYS`, the answers and `holdout`.
    levels
        Each attribute's level on each row, as a code or as text. The rows of the none option have None.
    asked
        For each person in the export, by id, the number of tasks that they were to answer.
    about
        Other columns to carry over, by person.
    """

    rows: pd.DataFrame
    levels: dict[str, np.ndarray]
    asked: pd.Series
    about: pd.DataFrame = field(default_factory=pd.DataFrame)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def blanked(levels: np.ndarray, is_none: np.ndarray) -> np.ndarray:
    """Take an attribute's levels off the rows of the none option."""
    found = levels.astype(object)
    found[is_none] = None
    return found


def add_none(study: Study, is_offered: np.ndarray) -> None:
    """Give a none option to the tasks whose rows are marked. It was chosen where nothing else was."""
    rows = study.rows
    tasks = rows.groupby(KEYS[:2], sort=False)
    is_last = (tasks.cumcount(ascending=False) == 0).to_numpy() & is_offered
    took_none = 1 - tasks["chosen"].transform("sum").to_numpy()
    source = np.repeat(np.arange(len(rows)), 1 + is_last)
    is_new = np.append(False, np.diff(source) == 0)
    study.rows = rows.iloc[source].reset_index(drop=True).astype({"alternative": object})
    study.rows.loc[is_new, "alternative"] = NONE
    study.rows.loc[is_new, "chosen"] = took_none[is_last]
    study.levels = {name: blanked(own[source], is_new) for name, own in study.levels.items()}


def finish(
    study: Study,
    *,
    attributes: Attributes | None = None,
    numbers: Iterable[str] = (),
    keep_fixed: bool = True,
) -> pd.DataFrame:
    """Return the long table, and warn of what it lacks."""
    if study.rows.empty:
        raise DataError(f"None of the {len(study.asked):,} people in the export has answered a task.")
    told = _unanswered(study) + study.left_out
    table = study.rows.reset_index(drop=True)
    table = table.assign(**{key: _typed(table[key].to_numpy()) for key in KEYS})
    levels = {name: _categories(own) for name, own in study.levels.items()}
    if attributes is not None:
        levels = _named(levels, attributes)
    _check_names([*levels, *study.about])
    about = study.about.reindex(study.rows["person"]).set_axis(table.index)
    holdout = table.pop("holdout")
    table = pd.concat([table, pd.DataFrame(levels, table.index), holdout.astype(bool), about], axis=1)
    for name in [numbers] if isinstance(numbers, str) else numbers:
        require_one_of("attribute called", name, levels)
        table[name] = Table(table[[*KEYS, name]], labels=KEYS).numbers_with_gaps(name)
    if not keep_fixed and table["holdout"].any():
        told.append(f"{len(table[table['holdout']].drop_duplicates(KEYS[:2])):,} answers to fixed tasks.")
        table = table[~table["holdout"]].reset_index(drop=True)
    remarks.tell(table, "left out", told)
    remarks.tell(table, "notes", study.notes)
    return table


def _unanswered(study: Study) -> list[str]:
    answered = study.rows.drop_duplicates(KEYS[:2])["person"].value_counts()
    answered = answered.reindex(study.asked.index, fill_value=0)
    absent = answered.index[answered == 0]
    is_partial = (answered > 0) & (answered < study.asked)
    told = []
    if len(absent):
        told.append(
            f"{len(absent):,} of {len(answered):,} respondents, who answered no task ({few(absent, 3)})."
        )
    if is_partial.any():
        told.append(
            f"{(study.asked - answered)[is_partial].sum():,} unanswered tasks of {is_partial.sum():,} unfinished "
            f"respondents ({few(answered.index[is_partial], 3)}), whose answered tasks are kept."
        )
    return told


def _typed(labels: np.ndarray) -> pd.Index:
    codes, cells = pd.factorize(labels)
    return typed_labels([label_text(cell) for cell in cells], dates=False)[codes]


def _categories(levels: np.ndarray) -> pd.Categorical:
    codes, cells = pd.factorize(levels)
    labels = typed_labels([label_text(cell) for cell in cells], dates=False)
    return pd.Categorical.from_codes(codes, labels).reorder_categories(sorted_labels(labels))


def _named(levels: dict[str, pd.Categorical], attributes: Attributes) -> dict[str, pd.Categorical]:
    """Give the attributes the user's names and, where there are any, labels for the codes from 1."""
    names = [attributes] if isinstance(attributes, str) else [str(name) for name in attributes]
    if len(names) != len(levels):
        raise DataError(
            f"attributes= has {len(names)} names, and the export {len(levels)}: {few(levels, 12)}."
        )
    _check_names(names)
    named = dict(zip(names, levels.values()))
    for name, given in attributes.items() if isinstance(attributes, Mapping) else ():
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise DataError(f"attributes[{name!r}] must list the labels of the levels, not {given!r}.")
        if not (labels := [label_text(label) for label in given]):
            continue
        found = named[str(name)]
        label_of = dict(enumerate(["not applicable", *labels]))
        if unlabelled := [code for code in found.categories if code not in label_of]:
            raise DataError(
                f"attributes[{name!r}] has {len(labels)} labels, but the export has level {few(unlabelled)}."
            )
        if len(set(label_of.values())) < len(label_of):
            raise DataError(f"attributes[{name!r}] has one label twice.")
        found = found.rename_categories([label_of[code] for code in found.categories])
        named[str(name)] = found.reorder_categories(sorted_labels(found.categories))
    return named


def _check_names(names: list[str]) -> None:
    taken = set(OWN_COLUMNS)
    for name in names:
        if fold(name) in taken:
            raise DataError(f"The long table would have two columns called {name!r}. Rename one.")
        taken.add(fold(name))
