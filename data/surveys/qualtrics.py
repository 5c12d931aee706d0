"""Read Qualtrics' exports of conjoint and MaxDiff questions."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, unknown
from choicezoo.data.files import IMPORT_ID
from choicezoo.data.surveys.cells import Export
from choicezoo.data.surveys.qualtrics_conjoint import find_fields, read_conjoint
from choicezoo.data.surveys.qualtrics_maxdiff import find_grids, read_maxdiff
from choicezoo.data.surveys.study import finish
from choicezoo.data.table import TableLike

# The values of Status, as numbers and as text, for what no respondent answered.
NOT_REAL = ("1", "2", "8", "9", "survey preview", "survey test", "spam", "survey preview spam")


def read_qualtrics(
    path: TableLike,
    *,
    questions: Sequence[str] | None = None,
    answers: Sequence[object] | None = None,
    none: object = None,
    best: object = None,
    person: str | None = None,
    keep: Iterable[str] = (),
    numbers: Iterable[str] = (),
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a conjoint or MaxDiff study from an export with a row for each person.

    Unanswered tasks, and people who answered none, are left out and counted in a warning.

    Parameters
    ----------
    path
        The export, with its rows of headers.
    questions
        The questions that hold the answers, in the order of the tasks. By default a conjoint's are those whose texts
        show the profiles, and a MaxDiff's are those with a display order.
    answers
        For a conjoint, the answer that stands for each profile. By default those are 1, 2, ... or A, B, ...,
        alone or after a word, as in "Option B".
    none
        For a conjoint, the answer that means none of the profiles. By default, one that starts with "None" or
        "Neither".
    best
        For a MaxDiff, the answer that marks the best item. Words such as "Most" and "Least" are understood.
        Of the codes 1 and 2, the default is 2.
    person
        The column of ids, by default ResponseId.
    keep
        Other columns to carry over, such as covariates. They stay text.
    numbers
        Attributes whose levels are to be numbers, such as a price.
    encoding
        Detected unless given.

    Returns
    -------
    DataFrame
        The columns `person`, `task` and `alternative`; `chosen` and a category for each attribute, or `best` and
        `worst`; and `holdout`, which marks a task that repeats an earlier one.

    Raises
    ------
    DataError
        If the file is cut short, or an answer does not fit its task. The message names the line and the person.
    """
    export = Export(path, "The table", encoding=encoding, expected=[person or "ResponseId"])
    column = export.find(*([person] if person else ["ResponseId", "Response ID", "V1"]))
    if column is None:
        raise DataError(
            f"{unknown('column', person or 'ResponseId', export.names)} Name the ids with person=."
        )
    _take_headers(export, column)
    people = export.people(column)
    questions = [questions] if isinstance(questions, str) else questions
    fields = find_fields(export)
    grids = find_grids(export)
    asks_for_grids = bool(questions) and all(question in grids for question in questions or ())
    if fields.levels and not asks_for_grids:
        study = read_conjoint(export, people, fields, questions, answers, none)
    elif grids:
        study = read_maxdiff(export, people, grids, questions, best)
    else:
        raise DataError(
            f"{export.title} has neither a conjoint's fields, such as F-1-1-1 or price.1.1_CBCONJOINT, nor a MaxDiff's "
            "display order, such as Q1_DO. Export the embedded data and the viewing order too."
        )
    study.notes += _flagged(export, np.isin(people, study.rows["person"].unique()))
    study.about = export.kept(keep, people)
    return finish(study, numbers=numbers)


def _take_headers(export: Export, ids: str) -> None:
    """Take off the rows of headers that are still there, as they are in a workbook or in pandas' reading."""
    first = "".join(export.texts(ids)[0].split()).casefold()
    has_import_ids = any(IMPORT_ID.match(text) for text in export.texts(ids)[1:2])
    if not export.questions and (first in ("responseid", ids.casefold()) or has_import_ids):
        export.take_headers()
    if IMPORT_ID.match(export.texts(ids)[0]):
        export.skip_row()


def _flagged(export: Export, is_kept: np.ndarray) -> list[str]:
    """Count the kept people whom Qualtrics marks as unfinished or as no respondents."""
    told = []
    for name, marks, what in [
        ("Finished", ("0", "false"), "did not finish the survey"),
        ("Status", NOT_REAL, "are previews, tests or spam"),
    ]:
        if column := export.find(name):
            count = (np.isin([text.casefold() for text in export.texts(column)], marks) & is_kept).sum()
            told += [f"{count:,} of the people kept {what}, by the column {column}."] if count else []
    return told
