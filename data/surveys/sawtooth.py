"""Read the exports of Sawtooth Software's choice-based conjoint."""

import os
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.files import fold, is_cho
from choicezoo.data.reading import existing_file
from choicezoo.data.surveys.cells import Export, keys_first
from choicezoo.data.surveys.cho import read_cho
from choicezoo.data.surveys.lighthouse import CONCEPT_HEADER, PERSON, TASK_HEADER, read_levels, read_pair
from choicezoo.data.surveys.study import KEYS, NONE, Attributes, Study, add_none, blanked, finish
from choicezoo.data.table import TableLike

BEST, WORST = 1, -1
PERSON_HEADER = r"(sys.?)?(resp(ondent)?|case|person)?.?(num|number|id|#)?"
ANSWERS = ("response", "choice", "chosen", "answer")


def read_sawtooth(
    path: TableLike,
    design: TableLike | None = None,
    *,
    exercise: str | None = None,
    attributes: Attributes | None = None,
    numbers: Iterable[str] = (),
    keep: Iterable[str] = (),
    none: bool | None = None,
    fixed: Iterable[int] | None = None,
    keep_fixed: bool = True,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a ``.cho`` file, a single CSV with a row per concept, or Lighthouse Studio's responses and design.

    Unanswered tasks, and people who answered none, are left out and counted in a warning.

    Parameters
    ----------
    path, design
        The export, and the design file if the export has a row for each person.
    exercise
        Which exercise to read, if the responses hold several.
    attributes
        Names for the attributes, in the export's order. A dict also gives each one's labels for levels 1, 2 and so
        on, or an empty list to keep the codes. Those of a ``.cho`` are otherwise called ``att1``, ``att2``, ...
    numbers
        Attributes whose labels are to be numbers, such as a price.
    keep
        Other columns of the responses to carry over, such as covariates.
    none
        Whether the tasks offered a none option. Where a file does not say, they did if anyone took it.
    fixed
        The numbers of the fixed tasks. Where a file does not say, they are those that are the same for everyone.
    keep_fixed
        False leaves the fixed tasks out, for a fit that is to be tested on them.
    encoding
        Detected unless given.

    Returns
    -------
    DataFrame
        The columns `person`, `task`, `alternative` and `chosen`, a category for each attribute, and `holdout`, which
        marks the fixed tasks. A none option is the alternative ``"none"``, and has blank attributes.

    Raises
    ------
    DataError
        If a file is cut short or does not match the other. The message names the line or the person.
    """
    require_one_of("value of none=", none, [None, True, False])
    if design is None and (keep or exercise):
        raise DataError(
            "keep= and exercise= are for a file of responses. Give its design=, or leave them out."
        )
    if design is not None:
        responses = Export(path, "The table of responses", encoding=encoding, expected=[PERSON])
        study = read_pair(responses, Export(design, "The design", encoding=encoding), exercise, none, keep)
    elif isinstance(path, str | os.PathLike) and is_cho(file := existing_file(path)):
        study = read_cho(file, encoding)
        if none is not None and len(study.rows) and none != (study.rows["alternative"] == NONE).any():
            raise DataError(f"{file.name} says itself whether there is a none option. Leave none= out.")
    else:
        study = _read_single(Export(path, "The table", encoding=encoding), none)
    if fixed is not None or "holdout" not in study.rows:
        study.rows["holdout"] = _is_fixed(study, fixed)
    return finish(study, attributes=attributes, numbers=numbers, keep_fixed=keep_fixed)


def _read_single(export: Export, none: bool | None) -> Study:
    """Read person, task and concept from the first columns, the answer from the last, and levels from the rest."""
    if export.matching("sys_CBCVersion_.+") and export.matching(".+_Random[0-9]+"):
        raise DataError(f"{export.title} has a row for each person. Give its design file as design=.")
    if re.search("version", export.names[0], re.IGNORECASE):
        raise DataError(
            f"{export.title} looks like a design. Pass the responses first, and this file as design=."
        )
    version = next((name for name in export.names[:4] if "version" in fold(name)), None)
    names = keys_first(
        [name for name in export.names if name != version], [PERSON_HEADER, TASK_HEADER, CONCEPT_HEADER]
    )
    if len(names) < 5:
        raise DataError(
            f"{export.title} must have columns of person, task and concept, the attributes, and the answer. "
            "A file of Sawtooth's text layout needs the suffix .cho."
        )
    answer_column = next((name for name in names[:2:-1] if fold(name) in ANSWERS), names[-1])
    people = export.texts(names[0])
    export.refuse(people == "", f"{names[0]} is empty.")
    rows = pd.DataFrame(
        {
            "person": people,
            "task": export.whole_numbers(names[1]),
            "alternative": export.whole_numbers(names[2]),
        }
    )
    export.refuse(rows.duplicated().to_numpy(), "This task and concept came up before.", people)
    task = rows.groupby(KEYS[:2], sort=False).ngroup().to_numpy()
    is_out_of_turn = rows["alternative"] != rows["alternative"].groupby(task).rank()
    export.refuse(
        is_out_of_turn.to_numpy(), "The concepts of this task are not numbered 1, 2, 3 and so on.", people
    )
    levels = read_levels(export, [name for name in names[3:] if name != answer_column])
    _refuse_short_end(export, task, people)

    answers, is_answered = _read_answers(export, answer_column, rows, task, may_be_none=none is not False)
    rows = rows.assign(**answers)
    if version:
        rows["holdout"] = export.whole_numbers(version) == 0
    is_last = rows["alternative"] == rows["alternative"].groupby(task).transform("max")
    is_none = (
        np.all([own == "0" for own in levels.values()], axis=0) & is_last.to_numpy() & (none is not False)
    )
    if is_none.any():
        rows["alternative"] = rows["alternative"].astype(object).mask(is_none, NONE)
        levels = {name: blanked(own, is_none) for name, own in levels.items()}
    counts = rows.drop_duplicates(KEYS[:2])["person"].value_counts(sort=False)
    kept = np.flatnonzero(is_answered)[np.argsort(task[is_answered], kind="stable")]
    asked = counts.clip(lower=counts.mode().max())  # unanswered tasks may have no rows at all
    study = Study(rows.iloc[kept], {name: own[kept] for name, own in levels.items()}, asked)
    if "chosen" in rows and len(kept):
        has_row = np.bincount(task, is_none)[task[kept]] > 0
        took_none = np.bincount(task, rows["chosen"])[task[kept]] == 0
        if none or took_none.any():
            add_none(study, ~has_row)
    return study


def _refuse_short_end(export: Export, task: np.ndarray, people: np.ndarray) -> None:
    sizes = np.bincount(task)
    others = np.unique(np.delete(sizes, task[-1]))
    if len(others) == 1 and sizes[task[-1]] < others[0]:
        problem = f"The last task has {sizes[task[-1]]} concepts, and all others {others[0]}. Was the file cut short?"
        export.refuse(np.arange(len(task)) == len(task) - 1, problem, people)


def _read_answers(
    export: Export, column: str, rows: pd.DataFrame, task: np.ndarray, *, may_be_none: bool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the columns of answers, and mark the rows of the tasks that have one."""
    people = rows["person"].to_numpy()
    concept = rows["alternative"].to_numpy()
    answer = export.whole_numbers(column, blank=0)

    def count(marked: np.ndarray) -> np.ndarray:
        return np.bincount(task, marked)[task]

    if answer.max() <= BEST:
        export.refuse(answer < WORST, f"{column} must be 1 for the pick, -1 for the worst, or 0.", people)
        picks = (
            {"best": answer == BEST, "worst": answer == WORST}
            if answer.min() < 0
            else {"chosen": answer == BEST}
        )
        for marked in picks.values():
            export.refuse(
                marked & (count(marked) > 1), f"{column} marks several concepts of one task.", people
            )
        is_answered = np.all([count(marked) == 1 for marked in picks.values()], axis=0)
        return {name: marked.astype(int) for name, marked in picks.items()}, is_answered
    # The answer is the concept's number, on one row of the task or on all.
    number = pd.Series(answer).groupby(task).transform("max").to_numpy()
    problem = (
        f"{column} must be 1 and 0, or one concept's number for the whole task. Constant sums are not read."
    )
    export.refuse((answer != 0) & ((answer != number) | (answer < 0)), problem, people)
    last = pd.Series(concept).groupby(task).transform("max").to_numpy()
    is_known = (count(concept == number) == 1) | ((number == last + 1) & may_be_none)
    export.refuse((answer != 0) & ~is_known, f"{column} names a concept that the task does not have.", people)
    return {"chosen": (concept == number).astype(int)}, number > 0


def _is_fixed(study: Study, fixed: Iterable[int] | None) -> np.ndarray:
    """Mark the rows of the `fixed` tasks, or else of those that everyone saw alike while others varied."""
    task = study.rows["task"]
    if fixed is not None:
        given = list(fixed) if isinstance(fixed, Iterable) else [fixed]
        if absent := [number for number in given if not (task == number).any()]:
            raise DataError(f"fixed= names task {few(absent)}, which nobody answered.")
        return task.isin(given).to_numpy()
    if task.empty:
        return np.zeros(0, dtype=bool)
    codes = pd.DataFrame({name: pd.factorize(own)[0] for name, own in study.levels.items()})
    # A sum of the concepts' hashes does not depend on their order, which a survey may shuffle.
    hashes = pd.util.hash_pandas_object(codes, index=False).to_numpy() >> 16
    offers = (
        pd.Series(hashes).groupby([task.to_numpy(), study.rows["person"].to_numpy()]).sum().groupby(level=0)
    )
    is_alike = offers.nunique() == 1
    is_shared = is_alike & (offers.size() > 1) & (2 * offers.size() > offers.size().max())
    return task.map(is_shared & ~is_alike.all()).to_numpy(dtype=bool)
