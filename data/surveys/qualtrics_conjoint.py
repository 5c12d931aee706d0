"""A conjoint in Qualtrics, whose profiles are embedded data."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.files import fold
from choicezoo.data.labels import label_text, natural_key, warn_of_lookalikes
from choicezoo.data.surveys.cells import Export
from choicezoo.data.surveys.study import Study, add_none

NUMBER = "([1-9][0-9]{0,2})"
NO_ANSWER = ("", "-99", "NA")
TOOK_NONE = -1


class Fields(NamedTuple):
    """The columns of `levels` by task, profile and slot, and those that `name` the attribute in a task's slot.

    A slot is a row of the table that people saw. Its attribute may differ from person to person.
    """

    levels: dict[int, dict[int, dict[str, str]]]
    names: dict[tuple[int, str], str]


class Question(NamedTuple):
    """The `column` that answers a `task` of the fields, and the `profiles` in the order in which it showed them."""

    column: str
    task: int
    profiles: list[int]


def find_fields(export: Export) -> Fields:
    """Find the fields of the Conjoint Survey Design Tool (F-1-2-3), or else of Qualtrics' own conjoint."""
    fields = Fields({}, {})
    for match in export.matching(rf"([a-z]+)([-._]){NUMBER}\2{NUMBER}\2{NUMBER}"):
        prefix, mark, task, profile, slot = match.groups()
        if name := export.find(mark.join([prefix, task, slot])):
            if fields.names.setdefault((int(task), slot), name) != name:
                raise DataError(
                    f"{export.title} has two conjoints, with {name} and {fields.names[int(task), slot]}. Remove one."
                )
            fields.levels.setdefault(int(task), {}).setdefault(int(profile), {})[slot] = match[0]
    for match in export.matching(rf"(.+)\.{NUMBER}\.{NUMBER}_CBCONJOINT") if not fields.levels else ():
        slot, task, profile = match.groups()
        fields.levels.setdefault(int(task), {}).setdefault(int(profile), {})[slot] = match[0]
        if name := export.find(f"{slot}.DISPLAY_NAME"):
            fields.names[int(task), slot] = name
    return fields


def read_conjoint(
    export: Export,
    people: np.ndarray,
    fields: Fields,
    given: Sequence[str] | None,
    answers: Sequence[object] | None,
    none: object,
) -> Study:
    """Make a row for each profile of each answered task."""
    questions, spare = _choose_questions(export, fields, given)
    parts = []
    took_none = False
    for position, question in enumerate(questions, start=1):
        pick = _read_picks(export, people, question, answers, none)
        took_none |= bool((pick == TOOK_NONE).any())
        is_repeat = any(earlier.task == question.task for earlier in questions[: position - 1])
        for place, profile in enumerate(question.profiles, start=1):
            rows = {"row": np.arange(len(people)), "task": position, "alternative": place}
            own = pd.DataFrame(rows | {"chosen": (pick == place).astype(int), "holdout": is_repeat})
            levels = _read_profile(export, people, fields, question.task, profile, pick != 0)
            parts.append(pd.concat({"own": own, "levels": levels}, axis=1)[pick != 0])
    long = pd.concat(parts).sort_values([("own", key) for key in ("row", "task", "alternative")])
    table = long["own"].reset_index(drop=True)
    table.insert(0, "person", people[table.pop("row")])
    names = sorted(name for part, name in long.columns if part == "levels")
    warn_of_lookalikes(names)
    shown = {name: long["levels", name].astype(object).fillna("not shown").to_numpy() for name in names}
    study = Study(table, shown, pd.Series(len(questions), pd.Index(people, dtype=object)))
    if partial := [name for name in names if long["levels", name].isna().any()]:
        study.notes.append(f"Some tasks did not have {few(partial)}. There the level is 'not shown'.")
    if len(table) and (took_none or none is not None):
        add_none(study, np.ones(len(table), dtype=bool))
    if spare:
        study.left_out.append(
            f"The answers in {few(spare)}, about tasks that were asked already. questions= can name them."
        )
    return study


def _choose_questions(
    export: Export, fields: Fields, given: Sequence[str] | None
) -> tuple[list[Question], list[str]]:
    """Return the questions to read, and the other columns that show the same tasks."""
    tasks = sorted(fields.levels)
    shown = {name: found for name in export.names if (found := _shown_by(export, name, fields))}
    if given is not None:
        columns = [export.find(str(name)) for name in given]
        if None in columns:
            raise unknown("question", given[columns.index(None)], export.names)
        if not columns or (len(columns) != len(tasks) and not set(columns) <= set(shown)):
            raise DataError(f"questions= must name one column for each of the {len(tasks)} tasks, in order.")
        plain = [Question(str(name), task, sorted(fields.levels[task])) for name, task in zip(columns, tasks)]
        return [shown.get(str(name)) or plain[place] for place, name in enumerate(columns)], []
    first: dict[int, Question] = {}
    for name in sorted(shown, key=natural_key):  # a repeat comes later in the survey, wherever its column is
        question = shown[name]
        first.setdefault(question.task, question)
    for task in tasks:
        if task not in first and (column := export.find(f"C{task}")):
            first[task] = Question(column, task, sorted(fields.levels[task]))
    if lacking := [task for task in tasks if task not in first]:
        raise DataError(
            f"No question's text in {export.title} shows task {few(lacking)}. "
            f"Name the columns of the answers to all {len(tasks)} tasks, in order, with questions=."
        )
    return [first[task] for task in tasks], [name for name, one in shown.items() if one not in first.values()]


def _shown_by(export: Export, column: str, fields: Fields) -> Question | None:
    """Read from a question's text which task's profiles it piped in, and in which order."""
    piped = re.findall(r"\[Field-([^\]]+)\]|e://Field/([^}]+)\}", export.questions.get(column, ""))
    if not piped:
        return None
    owners = {
        fold(name): (task, profile)
        for task, profiles in fields.levels.items()
        for profile, slots in profiles.items()
        for name in slots.values()
    }
    seen = list(dict.fromkeys(owners[name] for pair in piped if (name := fold("".join(pair))) in owners))
    tasks = {task for task, _ in seen}
    if len(tasks) != 1 or len(seen) != len(fields.levels[task := tasks.pop()]):
        return None
    return Question(column, task, [profile for _, profile in seen])


def _read_picks(
    export: Export, people: np.ndarray, question: Question, answers: Sequence[object] | None, none: object
) -> np.ndarray:
    """Return each person's pick from 1, 0 if they made none, or `TOOK_NONE`."""
    codes, texts = export.coded(question.column)
    count = len(question.profiles)
    if answers is not None and len(answers) != count:
        raise DataError(f"answers= must have one answer for each of the {count} profiles.")

    def pick_of(text: str) -> int | None:
        if none is not None and fold(text) == fold(label_text(none)):
            return TOOK_NONE
        named = [fold(label_text(answer)) for answer in answers or ()]
        if fold(text) in named:
            return named.index(fold(text)) + 1
        if text in NO_ANSWER:
            return 0
        if none is None and re.match(r"(none|neither)\b", fold(text)):
            return TOOK_NONE
        match = re.fullmatch(r"(?:.*[ #_])?(?:([1-9][0-9]?)|([a-z]))", fold(text))
        if answers is not None or match is None:
            return None
        number = int(match[1]) if match[1] else ord(match[2]) - ord("a") + 1
        return number if number <= count else None

    picks = [pick_of(text) for text in texts]
    if (bad := np.array([pick is None for pick in picks])[codes]).any():
        export.refuse(
            bad,
            f"{question.column} is {texts[codes[bad][0]]!r}, which is none of the {count} profiles. "
            "List the profiles' answers in answers=, and give the one for no profile as none=.",
            people,
        )
    return np.array([pick or 0 for pick in picks])[codes]


def _read_profile(
    export: Export, people: np.ndarray, fields: Fields, task: int, profile: int, is_answered: np.ndarray
) -> pd.DataFrame:
    """Return one profile's levels, with a row for each person and a column for each attribute."""
    slots = fields.levels[task][profile]
    if absent := {slot for other in fields.levels[task].values() for slot in other} - set(slots):
        raise DataError(
            f"{export.title} lacks attribute {few(sorted(absent))} of profile {profile} in task {task}."
        )
    found: dict[str, np.ndarray] = {}
    for slot, column in slots.items():
        level = export.texts(column)
        heading = fields.names.get((task, slot))
        name = export.texts(heading) if heading else np.full(len(people), slot, dtype=object)
        is_lost = is_answered & ((level == "") | (name == ""))
        export.refuse(
            is_lost, f"Task {task} is answered, but {column} or its attribute's name is empty.", people
        )
        for attribute in pd.unique(name[is_answered]):
            own = found.setdefault(attribute, np.full(len(people), None, dtype=object))
            is_here = is_answered & (name == attribute)
            export.refuse(is_here & pd.notna(own), f"Task {task} shows {attribute!r} twice.", people)
            own[is_here] = level[is_here]
    return pd.DataFrame(found, pd.RangeIndex(len(people)), dtype=object)
