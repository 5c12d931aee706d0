"""Choose between a factory's own route, the same with NUTS beside it, and `pm.sample`."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

from pytensor.gradient import NullTypeGradError

from choicezoo.data.errors import few
from choicezoo.models.core.dependence import is_a
from choicezoo.models.core.origin import Origin
from choicezoo.models.core.specification import Specification
from choicezoo.models.menu.autologistic import AutoLogisticRV
from choicezoo.samplers.routes import route_for
from choicezoo.samplers.runtime.cycle import CycleMaker, Route, Settings
from choicezoo.samplers.shared.cycle import SharedCycle
from choicezoo.samplers.shared.graphs import UsersGraphs
from choicezoo.samplers.shared.part import UsersPart
from choicezoo.samplers.steps.sharing import obstacle

TARGET_ACCEPT = 0.8
FEWEST_TUNING_DRAWS = 200
# The mass matrix is dense, and its first guess takes a gradient for each number.
MOST_NUMBERS = 500


def why_not_shared(origin: Origin) -> str | None:
    """Say why the tuned sampler cannot run a model, alone or with NUTS beside it, if it cannot."""
    if reason := obstacle(origin):
        return reason
    if origin.is_unchanged:
        return None
    if discrete := [one.name for one in origin.users_variables if not one.dtype.startswith("float")]:
        return f"NUTS cannot move {few(discrete)} beside it"
    if origin.has_free_offset and not _has_likelihood(origin):
        return "the offset changes a constant that only the exchange move can do without"
    graphs = UsersGraphs(origin)
    if len(graphs.start) > MOST_NUMBERS:
        return f"your own variables hold {len(graphs.start):,} numbers, and it takes {MOST_NUMBERS}"
    try:
        graphs.gradients(graphs.of_priors())
    except (NotImplementedError, NullTypeGradError):
        return "your own variables have no gradient"
    return None


def route_of(origin: Origin, stored: Collection[str]) -> Route:
    """Return the route of a model that has one, for a run that stores these variables."""
    inner = route_for(origin.specification)
    if origin.is_unchanged and not any(one.name in stored for one in origin.users_deterministics):
        return inner
    if not origin.users_variables:
        return replace(inner, name=f"{inner.name}+", prepare=partial(_prepare, origin, inner))
    return replace(
        inner,
        name=f"{inner.name}+nuts",
        prepare=partial(_prepare, origin, inner),
        defaults=lambda spec, given: {"target_accept": TARGET_ACCEPT} | inner.defaults(spec, given),
        stat_types=lambda spec, given: (
            inner.stat_types(spec, given) | {"diverging": bool, "added_accept": float}
        ),
        tune=lambda spec: max(inner.usual_tune(spec), FEWEST_TUNING_DRAWS),
    )


def describe_steps(origin: Origin) -> str | None:
    """Say what moves which variables, if the tuned sampler does not move them all."""
    if not origin.users_variables:
        return None
    own, users = (
        ", ".join(one.name for one in part) for part in (origin.free_variables, origin.users_variables)
    )
    return f"The tuned sampler moved {own}. NUTS moved {users}."


def _prepare(origin: Origin, inner: Route, spec: Specification, **settings: Any) -> CycleMaker:
    taken: Settings = {name: settings[name] for name in inner.defaults(spec, settings)}
    return partial(
        SharedCycle,
        UsersPart(origin),
        inner.prepare(spec, **taken),
        has_likelihood=_has_likelihood(origin),
        target_accept=settings.get("target_accept", TARGET_ACCEPT),
    )


def _has_likelihood(origin: Origin) -> bool:
    return not any(is_a(one, AutoLogisticRV) and one.owner.op.exchange for one in origin.variables)
