"""Read a TOML model file, whose keys are the arguments of the Python functions. Nothing in it is run as code."""

import inspect
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from choicezoo import data
from choicezoo.analysis.equilibrium.plans import with_tables_in
from choicezoo.analysis.simulator.market import Options
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.files import is_cho
from choicezoo.data.orders import kind_of_choices
from choicezoo.data.storage import DATA_ARGUMENTS
from choicezoo.families import FAMILIES
from choicezoo.fits.fitting import fit
from choicezoo.fits.result import Fit
from choicezoo.fits.simulator_verb import market_of
from choicezoo.storage.distributions import DISTRIBUTIONS

# The sections that say how the table is read, of which a file may have one.
READERS: dict[str, Callable[..., pd.DataFrame]] = {
    "read": data.read_table,
    "sawtooth": data.read_sawtooth,
    "qualtrics": data.read_qualtrics,
}
SURVEY_COLUMNS = ("person", "task", "alternative", "chosen")


@dataclass(frozen=True)
class Job:
    """A model, with the arguments for fitting it, for its report and for any simulator."""

    model: pm.Model
    fit: dict[str, Any]
    report: dict[str, Any]
    simulator: dict[str, Any] | None = None


def read_model_file(path: Path) -> Job:
    """Build the model that a file describes. The table's path is taken from the file's own folder."""
    try:
        keys = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise DataError(f"Cannot read the model file {path}: {error}") from error
    name = keys.pop("model", None)
    if not isinstance(name, str):
        raise DataError(f'{path.name} must name its factory, as in model = "aggregate_logit".')
    require_one_of("model called", name, FAMILIES)
    container = FAMILIES[name].data
    factory = FAMILIES[name].factory
    parts = {part: keys.pop(part, {}) for part in ("data", "fit", "report")}
    simulator = keys.pop("simulator", None)
    reading = {part: keys.pop(part) for part in (*READERS, "to_long") if part in keys}
    _check_keys("the top level", keys, factory, skip=1)
    _check_keys("[fit]", parts["fit"], fit, skip=1)
    _check_keys("[report]", parts["report"], Fit.report, skip=2)
    if "checkpoint" in parts["fit"]:
        parts["fit"]["checkpoint"] = _beside(path, parts["fit"]["checkpoint"])
    if "scenarios" in parts["report"]:
        parts["report"]["scenarios"] = with_tables_in(path.parent, parts["report"]["scenarios"])
    try:
        if isinstance(keys.get("priors"), dict):
            keys["priors"] = {variable: _prior(value) for variable, value in keys["priors"].items()}
        for argument in DATA_ARGUMENTS.keys() & keys:
            kind, own = DATA_ARGUMENTS[argument], keys[argument]
            _check_keys(f"[{argument}]", own, kind, skip=0)
            keys[argument] = kind(_beside(path, own.pop("table")), **own)
        model = factory(_read_data(path, container, parts["data"], reading), **keys)
        return Job(model, parts["fit"], parts["report"], _read_simulator(path, model, simulator))
    except (TypeError, AttributeError) as error:
        raise DataError(f"A value in {path.name} has the wrong type: {error}") from error


def _beside(model_file: Path, name: object) -> Path:
    return model_file.parent / Path(str(name)).expanduser()


def _read_data(path: Path, container: Any, arguments: Any, reading: dict[str, Any]) -> Any:
    """Read the table, reshape it if it is wide, and give it to its data class."""
    if container is data.Choices and isinstance(arguments, Mapping):
        container = kind_of_choices(arguments)
    _check_keys("[data]", arguments, container, skip=0, required=["table"])
    for part, keys in reading.items():
        _check_keys(f"[{part}]", keys, READERS.get(part, data.to_long), skip=1)
    table: Any = _beside(path, arguments.pop("table"))
    wide = reading.pop("to_long", None)
    if len(reading) > 1:
        raise DataError(f"A table is read in one way. Keep one of [{'] and ['.join(reading)}].")
    reader = next(iter(reading), "sawtooth" if is_cho(table) else "read")
    keys = reading.get(reader, {})
    if "design" in keys:
        keys["design"] = _beside(path, keys["design"])

    known: dict[str, Any] = {}
    if reader == "read" and keys:
        labels = [name for key in container._LABELS for name in np.ravel(arguments.get(key, [])).tolist()]
        if wide:
            labels = [wide["choice"]] if "choice" in wide else []
        table = data.read_table(table, **{"labels": labels, **keys})
    elif reader in ("sawtooth", "qualtrics"):
        table = READERS[reader](table, **keys)
        known = {name: name for name in SURVEY_COLUMNS}
        known |= {"none": "none"} if (table["alternative"] == "none").any() else {}
    if wide:
        table = data.to_long(table, **wide)
        known = {"task": "task", "chosen": "chosen"} | dict.fromkeys(
            ["alternative", "item"], wide.get("name", "item")
        )
    # The columns that a reader made need not be named again.
    arguments = {
        name: own for name, own in known.items() if name in inspect.signature(container).parameters
    } | arguments
    _check_keys("[data]", arguments, container, skip=1)
    return container(table, **arguments)


def _read_simulator(path: Path, model: pm.Model, keys: Any) -> dict[str, Any] | None:
    """Check a simulator before anything is sampled. Its products are a file, or a list of rows."""
    if keys is None:
        return None
    _check_keys("[simulator]", keys, Fit.simulator, skip=2)
    if (products := keys.get("products")) is not None:
        keys["products"] = pd.DataFrame(products) if isinstance(products, list) else _beside(path, products)
    market_of(model, Options(**keys))
    return keys


def _check_keys(
    place: str, keys: object, function: Callable[..., Any], skip: int, required: list[str] | None = None
) -> None:
    if not isinstance(keys, Mapping):
        raise DataError(f"{place} must be a table of keys, not {keys!r}.")
    parameters = dict(list(inspect.signature(function).parameters.items())[skip:])
    for key in keys:
        require_one_of(f"key in {place} called", key, parameters)
    for name in required or [name for name, own in parameters.items() if own.default is own.empty]:
        if name not in keys:
            raise DataError(f"The model file needs the key {name!r} in {place}.")


def _prior(value: object) -> Any:
    """Read ``{dist = "Normal", mu = 0, sigma = 1}``, or a table of such priors by element."""
    if not isinstance(value, dict):
        raise DataError(f'Write a prior as {{dist = "Normal", mu = 0, sigma = 1}}, not {value!r}.')
    if not isinstance(value.get("dist"), str):
        return {label: _prior(element) for label, element in value.items()}
    arguments = dict(value)
    require_one_of("distribution", family := arguments.pop("dist"), DISTRIBUTIONS)
    for key in arguments:
        require_one_of(
            f"parameter of {family} called", key, inspect.signature(DISTRIBUTIONS[family].dist).parameters
        )
    try:
        return DISTRIBUTIONS[family].dist(**arguments)
    except (ValueError, NotImplementedError) as error:
        raise DataError(f"Cannot make a {family} prior from {arguments}: {error}") from error
