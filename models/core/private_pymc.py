"""The private interfaces of PyMC that have no public counterpart, checked once. `docs/architecture.md` lists them."""

import inspect
import traceback
from collections.abc import Callable
from importlib import import_module
from typing import Any

import pymc as pm


def private(name: str, find: Callable[[], Any]) -> Any:
    """Return an interface, or say which one this PyMC lacks and what to do."""
    try:
        return find()
    except (AttributeError, ImportError, KeyError) as error:
        raise ImportError(
            f"choicezoo needs PyMC's {name}, which PyMC {pm.__version__} does not have. "
            "Upgrade choicezoo, or install an earlier PyMC."
        ) from error


def is_called_from(package: str) -> bool:
    """Tell whether code of this package is running. PyMC does not tell a density what it is wanted for."""
    return any(
        frame.f_globals.get("__name__", "").startswith(package) for frame, _ in traceback.walk_stack(None)
    )


logprob = private("_logprob", lambda: import_module("pymc.logprob.abstract")._logprob)
default_transform = private("_default_transform", lambda: pm.distributions.transforms._default_transform)
STEP_METHODS = private("STEP_METHODS", lambda: pm.step_methods.STEP_METHODS)
private("package variational", lambda: import_module("pymc.variational"))
private("_print_name", lambda: pm.Normal.rv_op._print_name)
private("stats_dtypes", lambda: pm.step_methods.compound.BlockedStep.stats_dtypes)
private("option nuts_sampler", lambda: inspect.signature(pm.sample).parameters["nuts_sampler"])
