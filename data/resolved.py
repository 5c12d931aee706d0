"""What was decided on the user's behalf while a model was built, such as a column's type or the number of nodes.

A saved fit keeps these decisions, and loading makes them again. So a new default cannot turn an old fit into another
model.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

Decision = TypeVar("Decision")
Decisions = dict[str, object]

_made: ContextVar[Decisions | None] = ContextVar("decisions", default=None)


def resolve(name: str, default: Decision) -> Decision:
    """Return the decision that a saved fit recorded under this name. Otherwise record and return `default`."""
    made = _made.get()
    if made is None:
        return default
    return cast(Decision, made.setdefault(name, default))


def recorded(name: str) -> Any:
    """Return the decision that a saved fit recorded under this name, or None."""
    return (_made.get() or {}).get(name)


@contextmanager
def recording(earlier: Mapping[str, object] | None = None) -> Iterator[Decisions]:
    """Collect decisions, starting from `earlier` ones or from those of an enclosing block."""
    made = dict(earlier or _made.get() or {})
    token = _made.set(made)
    try:
        yield made
    finally:
        _made.reset(token)
