"""How reading and building grow with rows and levels, and how soon a table past a limit is refused."""

import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.common import show

TASKS, CONCEPTS, ATTRIBUTES = 20, 4, 6
KEYS: dict[str, Any] = {name: name for name in ("person", "task", "alternative", "chosen")}
NAMES = [f"att{number}" for number in range(1, ATTRIBUTES + 1)]
FORMULA = " + ".join(f"C({name})" for name in NAMES)
VERSIONS = 100


def study(people: int) -> pd.DataFrame:
    """Make a long conjoint table, in which people share the versions of a design."""
    rng = np.random.default_rng(0)
    axes = [range(1, count + 1) for count in (people, TASKS, CONCEPTS)]
    table = pd.MultiIndex.from_product(axes, names=list(KEYS)[:3]).to_frame(index=False)
    design = rng.integers(1, 6, (VERSIONS * TASKS * CONCEPTS, ATTRIBUTES))
    table[NAMES] = design[np.arange(len(table)) % len(design)]
    return table.assign(
        chosen=np.eye(CONCEPTS, dtype=int)[rng.integers(CONCEPTS, size=people * TASKS)].ravel()
    )


def readers(table: pd.DataFrame, folder: Path) -> dict[str, Callable[[], Any]]:
    """Write a study in each layout, and return the calls that take those files to `Choices`."""
    people = table["person"].max()
    levels = table[NAMES].to_numpy().reshape(people, TASKS, CONCEPTS, ATTRIBUTES)
    picks = table["chosen"].to_numpy().reshape(people, TASKS, CONCEPTS).argmax(axis=2) + 1
    ids = np.arange(1, people + 1)
    table.to_csv(folder / "long.csv", index=False)

    with (folder / "study.cho").open("w") as file:
        for person, own, answers in zip(ids, levels.tolist(), picks):
            print(person, 0, ATTRIBUTES, TASKS, 0, file=file)
            for concepts, answer in zip(own, answers):
                lines = [[CONCEPTS, 1], *concepts, [answer, 9]]
                print(*(" ".join(map(str, line)) for line in lines), sep="\n", file=file)

    table[table["person"] <= VERSIONS].drop(columns="chosen").to_csv(folder / "design.csv", index=False)
    responses = {"sys_RespNum": ids, "sys_CBCVersion_CBC": (ids - 1) % VERSIONS + 1}
    responses |= {f"CBC_Random{task + 1}": picks[:, task] for task in range(TASKS)}
    pd.DataFrame(responses).to_csv(folder / "responses.csv", index=False)

    fields: dict[str, Any] = {"ResponseId": ids} | {f"C{task + 1}": picks[:, task] for task in range(TASKS)}
    for task, concept, slot in np.ndindex(levels.shape[1:]):
        fields[f"F-{task + 1}-{slot + 1}"] = NAMES[slot]
        fields[f"F-{task + 1}-{concept + 1}-{slot + 1}"] = levels[:, task, concept, slot]
    pd.DataFrame(fields).to_csv(folder / "qualtrics.csv", index=False)

    wide = {"person": ids.repeat(TASKS), "choice": picks.ravel()}
    for concept, slot in np.ndindex(levels.shape[2:]):
        wide[f"{NAMES[slot]}_{concept + 1}"] = levels[:, :, concept, slot].ravel()
    pd.DataFrame(wide).to_csv(folder / "wide.csv", index=False)

    layout: dict[str, Any] = {"options": range(1, CONCEPTS + 1), "choice": "choice", "name": "alternative"}
    tables: dict[str, Callable[[], Any]] = {
        "Long CSV": lambda: folder / "long.csv",
        "Wide CSV": lambda: cz.data.to_long(folder / "wide.csv", **layout),
        "Sawtooth .cho": lambda: cz.data.read_sawtooth(folder / "study.cho"),
        "Sawtooth single CSV": lambda: cz.data.read_sawtooth(folder / "long.csv"),
        "Lighthouse pair": lambda: cz.data.read_sawtooth(folder / "responses.csv", folder / "design.csv"),
        "Qualtrics conjoint": lambda: cz.data.read_qualtrics(folder / "qualtrics.csv"),
    }
    return {name: lambda read=read: cz.data.Choices(read(), **KEYS) for name, read in tables.items()}  # type: ignore[misc]


def seconds(call: Callable[[], Any]) -> float:
    """Return the median CPU time of three calls."""
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return float(np.median(times))


def by_rows(people: int) -> dict[str, float]:
    """Time each reader, and the building of a logit."""
    table = study(people)
    with tempfile.TemporaryDirectory() as folder:
        found = {name: seconds(read) for name, read in readers(table, Path(folder)).items()}
    return found | {"Building mnl": seconds(partial(cz.models.mnl, cz.data.Choices(table, **KEYS), FORMULA))}


def by_levels(levels: int) -> dict[str, float]:
    """Time each family's building with one factor of so many levels, on 20,000 rows."""
    table = study(250)
    table["profile"] = pd.Categorical(np.random.default_rng(0).integers(levels, size=len(table)))
    return {name: seconds(build) for name, build in builders(table, "profile + att1").items()}


def builders(table: pd.DataFrame, formula: str) -> dict[str, Callable[[], Any]]:
    """Return calls that take a table to a model of each family."""
    table = table.assign(market=table["person"] * TASKS + table["task"], units=10 + table["chosen"])
    sales: dict[str, Any] = {
        "market": "market",
        "product": "alternative",
        "units": "units",
        "market_size": 100,
    }
    menus: dict[str, Any] = {"person": "person", "task": "task", "item": "alternative", "chosen": "chosen"}
    cells: dict[str, Any] = {"outcome": "chosen", "by": formula.split(" + ")}
    return {
        "mnl": lambda: cz.models.mnl(cz.data.Choices(table, **KEYS), formula),
        "aggregate_logit": lambda: cz.models.aggregate_logit(cz.data.Sales(table, **sales), formula),
        "menu_choice": lambda: cz.models.menu_choice(cz.data.Menus(table, **menus), formula, random=[]),
        "cell_logit": lambda: cz.models.cell_logit(cz.data.Cells(table, **cells), formula),
    }


def refusals() -> pd.DataFrame:
    """Time the refusal of 80,000 rows with an id in the formula or as the alternative, and find its peak memory."""
    table = study(1000)
    ids = "id " + (table["person"] * TASKS + table["task"]).astype(str)
    listings = builders(table.assign(alternative="listing " + table.index.astype(str)), "att1")
    del listings["cell_logit"]  # cells have no grid
    cases = {
        "An id in the formula": builders(table.assign(id=ids), "id + att1"),
        "An id as the alternative": listings,
    }
    rows = {}
    for case, calls in cases.items():
        for family, call in calls.items():
            taken = seconds(partial(refused, call))
            tracemalloc.start()
            refused(call)
            rows[case, family] = {"CPU seconds": taken, "peak MB": tracemalloc.get_traced_memory()[1] / 1e6}
            tracemalloc.stop()
    return pd.DataFrame(rows).T


def refused(call: Callable[[], Any]) -> None:
    """Make a call that must be refused."""
    try:
        call()
    except cz.DataError:
        return
    raise RuntimeError("The table was not refused.")


def main() -> None:
    """Print CPU seconds at a usual size and at ten times that."""
    warnings.simplefilter("ignore", UserWarning)
    for measure, unit, usual in [(by_rows, "people", 500), (by_levels, "levels", 80)]:
        times = pd.DataFrame({f"{size:,} {unit}": measure(size) for size in (usual, 10 * usual)})
        show(times.assign(ratio=times.iloc[:, 1] / times.iloc[:, 0]))
    show(refusals())
