"""Stand aside when a call of `pm.sample` asks for something that only NUTS offers.

PyMC shows a step's `competence` one variable, and none of the call's options. So they are read from the call itself.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import pymc as pm

from choicezoo.models.core.dependence import is_a
from choicezoo.models.menu.autologistic import AutoLogisticRV
from choicezoo.models.menu.mixture import InteractionsRV

_AS_IF_GIVEN_TARGET = ContextVar("as_if_given_target", default=False)


@contextmanager
def as_if_given_target(has_target: bool) -> Iterator[None]:
    """Let steps answer, outside `pm.sample`, as they would inside a call with or without `target_accept=`."""
    token = _AS_IF_GIVEN_TARGET.set(has_target)
    try:
        yield
    finally:
        _AS_IF_GIVEN_TARGET.reset(token)


def leave_to_nuts(model: pm.Model | None, *, takes_target: bool = False) -> bool:
    """Tell whether `pm.sample` was given `nuts_sampler=` or `target_accept=`, for a model that NUTS can move alone.

    A step that `takes_target` has NUTS moves of its own, and gives way only to another library.
    """
    sample = inspect.unwrap(pm.sampling.mcmc.sample).__code__
    frame = inspect.currentframe()
    while frame and frame.f_code is not sample:
        frame = frame.f_back
    if model is None or not _suits_nuts(model):
        return False
    given = frame.f_locals if frame else {}
    has_target = _AS_IF_GIVEN_TARGET.get() or "target_accept" in given.get("kwargs", {}).get("nuts", {})
    return given.get("nuts_sampler") not in (None, "pymc") or (has_target and not takes_target)


def _suits_nuts(model: pm.Model) -> bool:
    """It needs a constant, and cannot jump between the classes of `Interactions`."""
    lacks_constant = any(is_a(one, AutoLogisticRV) and one.owner.op.exchange for one in model.basic_RVs)
    has_classes = any(is_a(one, InteractionsRV) for one in model.free_RVs)
    return not (model.discrete_value_vars or lacks_constant or has_classes)
