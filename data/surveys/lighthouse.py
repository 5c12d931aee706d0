"""Lighthouse Studio's pair of files: a design by version, and the responses with a row for each person."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.files import fold
from choicezoo.data.surveys.cells import BLANKS, Export, keys_first
from choicezoo.data.surveys.study import Study, add_none

PERSON = "sys_RespNum"
TASK_HEADER, CONCEPT_HEADER = "task|set", "concept|position|alt|alternative"
FIXED_VERSION = 0
WOULD_BUY, WOULD_NOT = 1, 2


def read_pair(
    responses: Export, design: Export, exercise: str | None, none: bool | None, keep: Iterable[str]
) -> Study:
    """Look each person's tasks up in their version of the design."""
    concepts, levels = _read_design(design)
    exercise = _choose_exercise(responses, exercise)
    people = responses.people(responses.require(PERSON))
    version = responses.whole_numbers(responses.require(f"sys_CBCVersion_{exercise}"), blank=-1)
    questions = _questions(responses, exercise)
    places = _places_in_design(questions, concepts, responses, design)
    sizes = concepts.groupby(["version", "task"]).size()

    tasks = []
    for position, (column, is_fixed, number) in enumerate(questions, start=1):
        answer = responses.whole_numbers(column, blank=0)
        own = np.full(len(people), FIXED_VERSION) if is_fixed else version
        place = pd.Series(own).map(places[is_fixed, number]).fillna(-1).to_numpy(dtype=int, copy=True)
        place[(own == FIXED_VERSION) & (not is_fixed)] = -1
        size = sizes.reindex(pd.MultiIndex.from_arrays([own, place]), fill_value=0).to_numpy()
        if (bad := (answer != 0) & (size == 0)).any():
            problem = f"{design.title} has no version {own[bad][0]} with a task for {column}."
            responses.refuse(
                bad, problem if own[bad][0] >= 0 else "There are answers, but no version.", people
            )
        if (bad := (answer < 0) | (answer > size + (none is not False))).any():
            responses.refuse(
                bad, f"{column} is {answer[bad][0]}, but the task has {size[bad][0]} concepts.", people
            )
        found = {"row": np.arange(len(people)), "position": position, "version": own, "task": place}
        found |= {"answer": answer, "took_none": answer > size, "holdout": is_fixed}
        tasks.append(pd.DataFrame(found | _would_buy(responses, column, people))[answer > 0])
    answered = pd.concat(tasks)
    if "would_buy" in answered:
        answered = answered[answered["would_buy"] != -1]
    shown = answered.merge(concepts.reset_index(names="design_row")).sort_values(
        ["row", "position", "concept"]
    )
    study = _study(shown, people, levels, len(questions))
    study.about = responses.kept(keep, people)
    if len(shown) and (none or (none is None and shown["took_none"].any())):
        add_none(study, np.ones(len(shown), dtype=bool))
    if (concepts["version"] == FIXED_VERSION).any() and not any(fixed for _, fixed, _ in questions):
        study.left_out.append(f"The fixed tasks of {design.title}, which have no column of answers.")
    return study


def attribute_names(headers: list[str]) -> list[str]:
    """Reduce headers such as "Att 1 - Brand" to the attributes' names, if those differ."""
    names = [
        re.sub(r"^Att(ribute)?[ ._]*\d+[-:\u2013 ._]+(?=[^\W\d])", "", one, flags=re.I) for one in headers
    ]
    return names if len(set(map(fold, names))) == len(names) else headers


def read_levels(export: Export, headers: list[str]) -> dict[str, np.ndarray]:
    """Read columns of level codes or labels. An empty cell is level 0, which means not shown."""
    levels = {}
    for header, name in zip(headers, attribute_names(headers)):
        codes, texts = export.coded(header)
        is_coded = all(text.isdecimal() or text in BLANKS for text in texts)
        levels[name] = np.where(np.isin(texts, BLANKS if is_coded else [""]), "0", texts)[codes]
    return levels


def _read_design(design: Export) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    if len(design.names) < 4:
        raise DataError(
            f"{design.title} must have columns of version, task and concept, and then the attributes."
        )
    keys = ["version", "task", "concept"]
    names = keys_first(design.names, ["version", TASK_HEADER, CONCEPT_HEADER])
    concepts = pd.DataFrame({key: design.whole_numbers(name) for key, name in zip(keys, names)})
    design.refuse((concepts < 0).any(axis=1).to_numpy(), "Version, task and concept cannot be negative.")
    design.refuse(concepts.duplicated().to_numpy(), "This version, task and concept came up before.")
    own = concepts.groupby(keys[:2])["concept"]
    design.refuse(
        (concepts["concept"] != own.rank()).to_numpy(),
        "The concepts of this task are not numbered 1, 2, 3 and so on.",
    )
    # A file that was cut short ends in a task that lacks concepts.
    sizes = own.transform("size")
    is_random = concepts["version"] != FIXED_VERSION
    is_last = (concepts[keys[:2]] == concepts[keys[:2]].iloc[-1]).all(axis=1)
    others = sizes[is_random & ~is_last]
    if others.nunique() == 1 and is_random.iloc[-1] and sizes.iloc[-1] < others.iloc[0]:
        problem = f"The last task has {sizes.iloc[-1]} concepts of {others.iloc[0]}. Was the file cut short?"
        design.refuse(np.arange(len(design)) == len(design) - 1, problem)
    return concepts, read_levels(design, names[3:])


def _choose_exercise(responses: Export, exercise: str | None) -> str:
    found = [match[1] for match in responses.matching("sys_CBCVersion_(.+)")]
    if not found:
        raise DataError(
            f"{responses.title} has no column sys_CBCVersion_<exercise>, so it is not a file of responses. "
            "Pass the responses first, and the design as design=."
        )
    if exercise is None and len(found) > 1:
        raise DataError(
            f"{responses.title} has the exercises {few(found, 8)}. Say which, as in exercise={found[0]!r}."
        )
    if exercise is not None and fold(exercise) not in map(fold, found):
        raise unknown("exercise", exercise, found)
    return exercise or found[0]


def _questions(responses: Export, exercise: str) -> list[tuple[str, bool, int]]:
    """List each task's column, whether it is fixed, and its number. Fixed tasks keep their places among the others."""
    matches = responses.matching(rf"{re.escape(exercise)}_(Random|Fixed)([1-9][0-9]{{0,5}})")
    if not matches:
        raise DataError(
            f"{responses.title} has no column such as {exercise}_Random1. "
            "Only tasks with one pick are read, and not best-worst or constant sums."
        )
    found = [(match[0], match[1].casefold() == "fixed", int(match[2])) for match in matches]
    by_number = sorted(found, key=lambda question: question[2])
    queues = {kind: iter([one for one in by_number if one[1] == kind]) for kind in (False, True)}
    return [next(queues[is_fixed]) for _, is_fixed, _ in found]


def _places_in_design(
    questions: list[tuple[str, bool, int]], concepts: pd.DataFrame, responses: Export, design: Export
) -> dict[tuple[bool, int], dict[int, int]]:
    """Return, for each question, its task's number in each version.

    A design may number the random tasks from 1, or by their places among the fixed ones, or on through the versions.
    """
    places: dict[tuple[bool, int], dict[int, int]] = {(fixed, number): {} for _, fixed, number in questions}
    for version, own in concepts.groupby("version")["task"].unique().items():
        is_fixed = version == FIXED_VERSION
        tasks = sorted(own)
        numbers = sorted(number for _, fixed, number in questions if fixed == is_fixed)
        if len(numbers) != len(tasks) and (numbers or not is_fixed):
            raise DataError(
                f"Version {version} of {design.title} has {len(tasks)} tasks, but {responses.title} has answers to "
                f"{len(numbers)} {'fixed' if is_fixed else 'random'} ones. Are they whole, and of one exercise?"
            )
        for number, task in zip(numbers, tasks):
            places[is_fixed, number][version] = task
    return places


def _would_buy(responses: Export, column: str, people: np.ndarray) -> dict[str, np.ndarray]:
    """Read a dual response as 1 and 0, or -1 where it is missing."""
    if (name := responses.find(f"{column}_none")) is None:
        return {}
    answer = responses.whole_numbers(name, blank=0)
    responses.refuse(
        ~np.isin(answer, [0, WOULD_BUY, WOULD_NOT]), f"{name} must be 1 for yes or 2 for no.", people
    )
    return {"would_buy": np.where(answer == 0, -1, answer == WOULD_BUY)}


def _study(shown: pd.DataFrame, people: np.ndarray, levels: dict[str, np.ndarray], asked: int) -> Study:
    rows = pd.DataFrame(
        {
            "person": people[shown["row"]],
            "task": shown["position"].to_numpy(),
            "alternative": shown["concept"].to_numpy(),
            "chosen": (shown["concept"] == shown["answer"]).to_numpy(dtype=int),
        }
    )
    rows = rows.assign(**{name: shown[name].to_numpy() for name in ("would_buy", "holdout") if name in shown})
    own = {name: values[shown["design_row"]] for name, values in levels.items()}
    return Study(rows, own, pd.Series(asked, pd.Index(people, dtype=object)))
