"""Read a TOML model file, whose keys are the arguments of the Python functions. Nothing in it is run as code."""

import inspect
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

from choicezoo import data
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.families import FAMILIES
from choicezoo.fits.fitting import fit
from choicezoo.fits.result import Fit
from choicezoo.storage.distributions import DISTRIBUTIONS


@dataclass(frozen=True)
class Job:
    """A model, with the arguments for fitting it and for its report."""

    model: pm.Model
    fit: dict[str, Any]
    report: dict[str, Any]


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
    parts = {part: keys.pop(part, {}) for part in ("data", "read", "fit", "report")}
    _check_keys("the top level", keys, factory, skip=1)
    _check_keys("[data]", parts["data"], container, skip=0)
    _check_keys("[read]", parts["read"], data.read_table, skip=1)
    _check_keys("[fit]", parts["fit"], fit, skip=1)
    _check_keys("[report]", parts["report"], Fit.report, skip=2)
    table: Any = path.parent / Path(str(parts["data"].pop("table"))).expanduser()
    if "checkpoint" in parts["fit"]:
        parts["fit"]["checkpoint"] = path.parent / Path(str(parts["fit"]["checkpoint"])).expanduser()
    try:
        if parts["read"]:
            labels = [
                name for key in container._LABELS for name in np.ravel(parts["data"].get(key, [])).tolist()
            ]
            table = data.read_table(table, **{"labels": labels, **parts["read"]})
        if isinstance(keys.get("priors"), dict):
            keys["priors"] = {variable: _prior(value) for variable, value in keys["priors"].items()}
        return Job(factory(container(table, **parts["data"]), **keys), parts["fit"], parts["report"])
    except (TypeError, AttributeError) as error:
        raise DataError(f"A value in {path.name} has the wrong type: {error}") from error


def _check_keys(place: str, keys: object, function: Callable[..., Any], skip: int) -> None:
    if not isinstance(keys, Mapping):
        raise DataError(f"{place} must be a table of keys, not {keys!r}.")
    parameters = dict(list(inspect.signature(function).parameters.items())[skip:])
    for key in keys:
        require_one_of(f"key in {place} called", key, parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in keys:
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
