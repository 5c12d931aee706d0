"""Sawtooth's ``.cho`` layout: lines of whole numbers, person by person and task by task."""

from pathlib import Path

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError
from choicezoo.data.files import read_text
from choicezoo.data.surveys.study import Study, add_none

DUAL_RESPONSE = 2


class Lines:
    """The filled lines of a file, which are read one after another. Refusals name the current `person`."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.person: int | None = None
        self._title = path.name
        lines = enumerate(read_text(path, encoding).splitlines(), start=1)
        self._rest = [(number, line) for number, line in lines if line.strip()][::-1]
        self._number = 0

    def __len__(self) -> int:
        return len(self._rest)

    def words(self, what: str, *counts: int) -> list[str]:
        """Read the next line, which must have one of these `counts` of values."""
        if not self._rest:
            raise self.refusal(f"The file ends before {what}. It may have been cut short.")
        self._number, line = self._rest.pop()
        words = line.split()
        if len(words) not in counts:
            raise self.refusal(f"Expected {counts[0]} values for {what}, but found {len(words)}.")
        return words

    def numbers(self, what: str, *counts: int) -> list[int]:
        """Read the next line as whole numbers that are not negative."""
        words = self.words(what, *counts)
        if not "".join(words).isdecimal() or max(map(len, words)) > 18:
            raise self.refusal(
                f"Expected whole numbers from 0 for {what}, but found {' '.join(words)[:60]!r}."
            )
        return list(map(int, words))

    def refusal(self, problem: str) -> DataError:
        """Build the refusal of the line that was read last."""
        person = "" if self.person is None else f", person {self.person}"
        return DataError(f"{self._title}, line {self._number}{person}: {problem}")


def read_cho(path: Path, encoding: str | None) -> Study:
    """Read every person's record."""
    lines = Lines(path, encoding)
    if not lines:
        raise DataError(f"{path.name} is empty.")
    asked: dict[int, int] = {}
    tasks: list[tuple[int, ...]] = []
    levels: list[int] = []
    width = None
    while lines:
        person, extras, attributes, count, has_none = lines.numbers("the first line of a person", 5)
        lines.person = person
        width = width or attributes
        if person in asked:
            raise lines.refusal("This person has a second record. Keep one.")
        if attributes != width or not attributes:
            raise lines.refusal(f"This person has {attributes} attributes, and the first has {width}.")
        if has_none >= DUAL_RESPONSE:
            raise lines.refusal(
                f"The none flag is {has_none}, and only 0 and 1 are read. "
                "For a dual response, pass the responses file and its design=."
            )
        if extras:
            lines.words("the extra variables", extras)
        asked[person] = count
        for task in range(1, count + 1):
            concepts, answer, shown = _read_task(lines, task, attributes, has_none)
            if answer:
                tasks.append((person, task, concepts, answer, has_none))
                levels += shown
    return _study(np.reshape(tasks, (-1, 5)).astype(np.int64), levels, width or 0, pd.Series(asked))


def _read_task(lines: Lines, task: int, attributes: int, has_none: int) -> tuple[int, int, list[int]]:
    """Return the number of concepts, the answer, which is 0 if there is none, and all the concepts' levels."""
    concepts, depth = lines.numbers(f"the first line of task {task}", 2)
    if depth != 1 or not concepts:
        raise lines.refusal(
            f"Task {task} must start with its number of concepts and 1, not {concepts} {depth}."
        )
    what = f"a concept of task {task}"
    shown = [level for _ in range(concepts) for level in lines.numbers(what, attributes)]
    answer, _seconds = lines.numbers(f"the answer to task {task}", 2)
    if answer > concepts + has_none:
        none = "a none option" if has_none else "no none option"
        raise lines.refusal(
            f"The answer to task {task} is {answer}, but it has {concepts} concepts and {none}."
        )
    return concepts, answer, shown


def _study(tasks: np.ndarray, levels: list[int], width: int, asked: pd.Series) -> Study:
    person, task, _, answer, has_none = np.repeat(tasks, tasks[:, 2], axis=0).T
    rows = pd.DataFrame({"person": person, "task": task})
    rows["alternative"] = rows.groupby(["person", "task"]).cumcount() + 1
    rows["chosen"] = (rows["alternative"] == answer).astype(int)
    grid = np.array(levels, dtype=np.int64).reshape(-1, width)
    study = Study(
        rows, {f"att{number}": own for number, own in enumerate(grid.T, start=1) if len(rows)}, asked
    )
    if has_none.any():
        add_none(study, has_none == 1)
    return study
