"""A MaxDiff in Qualtrics: for each task, a column for each item and the order in which some were displayed."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.files import fold
from choicezoo.data.labels import label_text
from choicezoo.data.surveys.cells import Export
from choicezoo.data.surveys.study import Study

NO_ANSWER = ("", "-99", "NA")
BEST_WORDS = re.compile(r"\b(best|most)\b")
WORST_WORDS = re.compile(r"\b(worst|least)\b")


class Grid(NamedTuple):
    """A question's columns of `items` by their numbers, and its `order`: one column, or one for each item."""

    items: dict[str, str]
    order: str | dict[str, str]


def find_grids(export: Export) -> dict[str, Grid]:
    """Find the questions that have items and a display order."""
    items: dict[str, dict[str, str]] = {}
    for match in export.matching("(.+)_([0-9]+)"):
        items.setdefault(fold(match[1]), {})[match[2]] = match[0]
    grids = {}
    for key, own in items.items():
        question = next(iter(own.values())).rpartition("_")[0]
        order = export.find(f"DO-Q-{question}", f"{question}_DO") or items.get(f"{key}_do")
        if order and len(own) > 2:
            grids[question] = Grid(own, order)
    return grids


def read_maxdiff(
    export: Export, people: np.ndarray, grids: dict[str, Grid], given: Sequence[str] | None, best: object
) -> Study:
    """Make a row for each item that was shown in each task with both a best and a worst."""
    for question in given or ():
        if question not in grids:
            raise unknown("question with a display order called", question, grids)
    questions = list(given or [name for name, grid in grids.items() if _is_maxdiff(export, grid)])
    if not questions:
        raise DataError(f"None of {few(grids)} in {export.title} has one best and one worst for most people.")
    cells = {name: _cells(export, grids[name]) for name in questions}
    marks, notes = _marks({text for own in cells.values() for text in pd.unique(own.ravel())}, best)
    parts = []
    for task, question in enumerate(questions, start=1):
        labels = _item_labels(export, grids[question])
        place = _display_order(export, people, grids[question], labels)
        picks = {name: cells[question] == mark for name, mark in marks.items()}
        for name, marked in picks.items():
            export.refuse(marked.sum(axis=1) > 1, f"{question} has several items marked as {name}.", people)
            export.refuse(
                (marked & (place == 0)).any(axis=1), f"The {name} of {question} was not displayed.", people
            )
        is_answered = picks["best"].any(axis=1) & picks["worst"].any(axis=1)
        row, item = np.nonzero((place > 0) & is_answered[:, None])
        found = {"row": row, "task": task, "place": place[row, item], "alternative": np.array(labels)[item]}
        parts.append(
            pd.DataFrame(found | {name: marked[row, item].astype(int) for name, marked in picks.items()})
        )
    rows = pd.concat(parts).sort_values(["row", "task", "place"]).drop(columns="place").assign(holdout=False)
    rows.insert(0, "person", people[rows.pop("row")])
    study = Study(rows, {}, pd.Series(len(questions), pd.Index(people, dtype=object)), notes=notes)
    if given is None and (others := [name for name in grids if name not in questions]):
        study.left_out.append(f"{few(others)}, whose answers are not one best and one worst.")
    return study


def _cells(export: Export, grid: Grid) -> np.ndarray:
    return np.column_stack([export.texts(column) for column in grid.items.values()])


def _is_maxdiff(export: Export, grid: Grid) -> bool:
    """Tell it from ratings, rankings and ticked boxes: there are two marks, and most who answer use each once."""
    cells = _cells(export, grid)
    is_filled = ~np.isin(cells, NO_ANSWER)
    counts = is_filled.sum(axis=1)
    return len(set(cells[is_filled])) <= 2 and bool(2 * (counts > 2).sum() <= (counts > 0).sum())


def _marks(texts: set[str], best: object) -> tuple[dict[str, str], list[str]]:
    """Return the answers that mean best and worst, and a note if that is an assumption."""
    marks = sorted(texts - set(NO_ANSWER))
    if len(marks) != 2:
        raise DataError(
            f"A MaxDiff has two answers, but these questions have {few(map(repr, marks)) or 'none'}. "
            "Name its questions with questions=."
        )
    notes = []
    if best is not None:
        found = [mark for mark in marks if fold(mark) == fold(label_text(best))]
    elif marks == ["1", "2"]:
        found = ["2"]
        notes = [
            "The answer 2 is taken as the best and 1 as the worst. Check that, and say best=2 or best=1."
        ]
    else:
        found = [
            mark for mark in marks if BEST_WORDS.search(fold(mark)) and not WORST_WORDS.search(fold(mark))
        ]
    if len(found) != 1:
        raise DataError(
            f"The answers are {marks[0]!r} and {marks[1]!r}. Say which marks the best with best=."
        )
    marks.remove(found[0])
    return {"best": found[0], "worst": marks[0]}, notes


def _item_labels(export: Export, grid: Grid) -> list[str]:
    """Take each item's label from its header, which is the question's text, a dash and the label."""
    texts = [export.questions.get(column, "") for column in grid.items.values()]
    plain = [re.sub(r"[\u2013\u2014]", "-", text).replace("\u2019", "'") for text in texts]
    common = "".join(letters[0] for letters in takewhile(lambda letters: len(set(letters)) == 1, zip(*plain)))
    question = re.match(r".* - |.*-", common, re.DOTALL)
    start = question.end() if question else 0
    labels = [text[start:].strip() for text in texts]
    return labels if all(labels) and len(set(labels)) == len(labels) else list(grid.items)


def _display_order(export: Export, people: np.ndarray, grid: Grid, labels: list[str]) -> np.ndarray:
    """Return each (person, item) place on the screen from 1, or 0 for an item that was not displayed."""
    if isinstance(grid.order, dict):
        if absent := [column for number, column in grid.items.items() if number not in grid.order]:
            raise DataError(f"{export.title} has no display order for {few(absent)}.")
        return np.column_stack([export.whole_numbers(grid.order[number], blank=0) for number in grid.items])
    codes, texts = export.coded(grid.order)
    item_of = {name: item for names in (labels, grid.items) for item, name in enumerate(names)}
    places = np.zeros((len(texts), len(labels)), dtype=int)
    for code, text in enumerate(texts):
        for place, name in enumerate([] if text in NO_ANSWER else text.split("|"), start=1):
            if name.strip() not in item_of:
                export.refuse(
                    codes == code, f"{grid.order} lists {name!r}, which is no item of the question.", people
                )
            places[code, item_of[name.strip()]] = place
    return places[codes]
