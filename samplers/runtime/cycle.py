"""What a family's sampler offers: a `Cycle` for each chain, and the `Route` that starts them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.models.core.arrays import Values
from choicezoo.models.core.priors import Prior
from choicezoo.models.core.specification import Specification

Settings = dict[str, Any]  # the options of `choicezoo.fit` that belong to a sampler


class Conditions(NamedTuple):
    """What the rest of a model tells a cycle: its variables' `priors`, and an `offset` that is added to utility.

    The offset is by (task, alternative), (task, item), row of sales or cell.
    """

    priors: Mapping[str, Prior]
    offset: np.ndarray | None = None


class Cycle(Protocol):
    """One chain, from a dispersed start that it draws itself. Its state is the arrays and numbers that it holds."""

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""

    def variables(self) -> Values:
        """Return the current draw."""

    def condition(self, conditions: Conditions) -> None:
        """Keep the current draw, and aim later sweeps at its posterior under these conditions.

        Only a cycle that shares its model with other steps is told. Any other keeps the specification's priors.
        """


@runtime_checkable
class Translating(Protocol):
    """A cycle whose coefficients can make way for an offset that resembles their terms."""

    def translate(self, shift: np.ndarray) -> None:
        """Add to `beta` and to everyone's tastes. Terms with a sign or a restriction get 0. `condition` follows."""


@runtime_checkable
class Absorbing(Protocol):
    """A cycle whose shocks can make way for an offset."""

    def absorb(self, change: np.ndarray) -> None:
        """Take this from each row's shock. `condition` follows."""


@runtime_checkable
class Scoring(Protocol):
    """A cycle that has a faster likelihood than the model's graph."""

    def score(self, offset: np.ndarray, shift: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log likelihood under an offset and a translation, and its gradients in both."""


CycleMaker = Callable[[np.random.Generator], Cycle]


class Summaries(NamedTuple):
    """The labels of what a cycle reports besides the model's variables."""

    dims: Mapping[str, tuple[str, ...]]
    coords: Mapping[str, object]


@dataclass(frozen=True, kw_only=True)
class Route:
    """The tuned sampler of one type of specification, which each of its functions takes first.

    Attributes
    ----------
    name
        What saved fits call it.
    prepare
        Does the work that chains share, given the settings as keywords, and returns what starts one.
    defaults
        Returns every setting's default, given the settings that the user chose.
    stat_types
        Names the statistics of a sweep, given the settings.
    tune
        The default number of tuning draws, or a function that gives it.
    state_version
        Raise it when the cycle's attributes change their names or meaning. Older fits then tune again if extended.
    summaries
        Labels anything else that the cycle reports.
    """

    name: str
    prepare: Callable[..., CycleMaker]
    defaults: Callable[..., Settings]
    stat_types: Callable[..., dict[str, type]]
    tune: int | Callable[..., int]
    state_version: int = 1
    summaries: Callable[..., Summaries] = lambda spec: Summaries({}, {})

    def usual_tune(self, spec: Specification) -> int:
        """Return the default number of tuning draws."""
        return self.tune(spec) if callable(self.tune) else self.tune

    def settings(self, spec: Specification, given: Mapping[str, object]) -> Settings:
        """Complete the settings that the user chose, or refuse one that would have no effect."""
        defaults = self.defaults(spec, given)
        refuse_other_options(spec.factory, given, list(defaults))
        check_settings({name: value for name, value in given.items() if value is not None})
        return defaults | dict(given)


def refuse_other_options(what: str, options: Mapping[str, object], valid: list[str]) -> None:
    """Refuse an option that would have no effect."""
    for name in options:
        if name not in valid:
            raise DataError(f"{name}= has no effect on {what}, whose sampler takes {', '.join(valid)}.")


def check_settings(given: Mapping[str, object]) -> None:
    """Refuse a value that no sampler takes."""
    if "sweeps" in given:
        require_count("sweeps", given["sweeps"])
    if "block_size" in given:
        require_count("block_size", given["block_size"], minimum=2)
    if "sampler" in given:
        require_one_of("sampler", given["sampler"], ["tuned", "paper"])
    if "target_accept" in given:
        target = given["target_accept"]
        if not (isinstance(target, float) and 0 < target < 1):
            raise DataError(f"target_accept must be between 0 and 1, not {target!r}.")
