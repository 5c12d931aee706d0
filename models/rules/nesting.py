"""Which alternatives share a nest, and which of the nests' parameters are estimated."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from types import ModuleType
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.labels import label_text
from choicezoo.data.table import Table
from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors
from choicezoo.models.core.variables import Support, Variable
from choicezoo.models.rules.nested import LOG_OF_ZERO, Nested

COMMON = "common"
LEAST_LOGSUM = 0.1
LOGSUM = Support(0, 10, "pm.Uniform.dist(0, 1.5)")
Nests = Mapping[Any, Iterable[object]] | str


class Alternatives(Protocol):
    """The labels of the `alternatives`, and the `rows` that describe them."""

    @property
    def alternatives(self) -> list[str]: ...
    @property
    def rows(self) -> Table: ...
    @property
    def alternative_of_row(self) -> np.ndarray: ...


class Nesting:
    """Checked nests. An alternative that is in none gets one of its own, with a log-sum coefficient of 1.

    Attributes
    ----------
    alternative, nest : ndarray
        For each link of an alternative to a nest, in the order of the alternatives.
    first : ndarray
        Where each alternative's links start, and then where the last one's end.
    estimated : list of str
        The labels of the variable `logsum`.
    takes, opens : ndarray
        The 0/1 matrices from the variables `logsum` and `allocation_logit` to the nests and to the links.
    """

    def __init__(self, sets: Alternatives, nests: Nests, logsum: object, allocations: object) -> None:
        self._alternatives = sets.alternatives
        self._column = nests if isinstance(nests, str) else None
        self.members = _checked(
            _read_column(sets, nests) if isinstance(nests, str) else nests, sets.alternatives
        )
        self._names = list(self.members)
        inside = {label for labels in self.members.values() for label in labels}
        groups = [*self.members.values(), *([label] for label in sets.alternatives if label not in inside)]
        self._member = np.column_stack([np.isin(sets.alternatives, group) for group in groups])
        self.alternative, self.nest = np.array(np.nonzero(self._member))
        self.first = self.alternative.searchsorted(np.arange(len(sets.alternatives) + 1))
        self._read_logsum(logsum, groups)
        self._read_allocations(allocations)

    @property
    def coords(self) -> Coords:
        """The labels of `variables`."""
        coords: Coords = {"nest": self.estimated} if self.estimated else {}
        if self._free.any():
            coords |= {"link": self._labels(self._free), "further_link": self._labels(self.opens.any(axis=0))}
        return coords

    @property
    def variables(self) -> dict[str, Variable]:
        """An alternative's allocations are a softmax of 0 for its first nest, and of a logit for each further one."""
        return {
            "logsum": Variable(("nest",), support=LOGSUM, tuned=None),
            "allocation_logit": Variable(("further_link",)),
            "allocation": Variable(("link",)),
        }

    def priors(self) -> dict[str, TensorVariable]:
        """Return the default priors. `logsum` stays clear of 0, where the likelihood has kinks."""
        dists = {"logsum": pm.Uniform.dist(LEAST_LOGSUM, 1)} if self.estimated else {}
        return dists | ({"allocation_logit": pm.Normal.dist(0, 1.5)} if len(self.opens) else {})

    def logsums(self, values: Tensors) -> Tensor:
        """Return every nest's log-sum coefficient."""
        return self._held + values["logsum"] @ self.takes if self.estimated else self._held

    def log_allocations(self, values: Tensors, math: ModuleType = np) -> Tensor:
        """Return every link's log allocation."""
        if not len(self.opens):
            return self._log_given
        logits = self._log_given + values["allocation_logit"] @ self.opens
        return logits - math.log(math.exp(logits) @ (1.0 * (self.alternative[:, None] == self.alternative)))

    def matrix(self, values: Tensors, math: ModuleType = np) -> Tensor:
        """Return the log allocations by (alternative, nest)."""
        link = np.maximum(self._member.cumsum().reshape(self._member.shape) - 1, 0)
        return math.where(self._member, self.log_allocations(values, math)[link], LOG_OF_ZERO)

    def pull_back(self, values: Draw, by_nests: np.ndarray) -> dict[str, np.ndarray]:
        """Turn gradients in `logsums` and then `log_allocations`, along the last axis, into the variables'."""
        by_logsum, by_link = by_nests[..., : len(self._held)], by_nests[..., len(self._held) :]
        totals = np.add.reduceat(by_link, self.first[:-1], axis=-1)[..., self.alternative]
        by_logit = by_link - totals * np.exp(self.log_allocations(values))
        return {"logsum": by_logsum @ self.takes.T, "allocation_logit": by_logit @ self.opens.T}

    def derived(self, values: Tensors, math: ModuleType) -> dict[str, Tensor]:
        """Return the estimated allocations."""
        if not len(self.opens):
            return {}
        return {"allocation": math.exp(self.log_allocations(values, math))[..., np.flatnonzero(self._free)]}

    def rules(self, sets: Alternatives, like: Mapping[str, str]) -> Callable[[Draw], Nested]:
        """Return what gives any tasks' rule. A new alternative nests as the one that it is `like`, or by its column."""
        fitted = pd.Index(self._alternatives).get_indexer(
            [like.get(label, label) for label in sets.alternatives]
        )
        new = [label for label, place in zip(sets.alternatives, fitted) if place < 0]
        nests = len(self._held)
        rows = np.full((len(fitted), nests + len(new)), LOG_OF_ZERO)
        named = (
            _read_column(sets, self._column) if new and self._column and sets.rows.has(self._column) else {}
        )
        for number, label in enumerate(new):
            own = [place for place, name in enumerate(self._names) if label in named.get(name, ())]
            rows[sets.alternatives.index(label), own[0] if own else nests + number] = 0

        def rule(draw: Draw) -> Nested:
            matrix = rows.copy()
            matrix[fitted >= 0, :nests] = self.matrix(draw)[fitted[fitted >= 0]]
            return Nested(matrix, np.append(self.logsums(draw), np.ones(len(new))))

        return rule

    def describe(self) -> dict[str, str]:
        """Put the nests in words."""
        text = {"Nests": "; ".join(f"{name}: {few(labels, 12)}" for name, labels in self.members.items())}
        held = [f"logsum of {name} at {value:g}" for name, value in zip(self._names, self._held) if value]
        given = ~self._free & (self._log_given < 0)
        held += [
            f"{label} at {np.exp(value):g}"
            for label, value in zip(self._labels(given), self._log_given[given])
        ]
        return text | ({"Held fixed": "; ".join(held)} if held else {})

    def _labels(self, links: np.ndarray) -> list[str]:
        pairs = zip(self.alternative[links], self.nest[links])
        return [f"{self._alternatives[alternative]} in {self._names[nest]}" for alternative, nest in pairs]

    def _read_logsum(self, logsum: object, groups: Sequence[Sequence[str]]) -> None:
        self._held = np.array([float(len(group) == 1) for group in groups])  # there it has no effect
        if isinstance(logsum, Mapping):
            for name, value in logsum.items():
                require_one_of("nest for logsum= called", label_text(name), self._names)
                if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
                    raise DataError(f"logsum= holds {name!r} at a number above 0, not at {value!r}.")
                self._held[self._names.index(label_text(name))] = value
        else:
            require_one_of("value of logsum=", logsum, ["each", COMMON])
        is_free = self._held == 0
        self.estimated = (
            [COMMON] if logsum == COMMON else [name for name, free in zip(self._names, is_free) if free]
        )
        self.takes = 1.0 * is_free[None] if logsum == COMMON else np.eye(len(groups))[is_free]

    def _read_allocations(self, allocations: object) -> None:
        if not isinstance(allocations, Mapping | None):
            raise DataError(
                f"allocations= is a dict such as {{'train': {{'rail': 0.5, 'old': 0.5}}}}: {allocations!r}."
            )
        self._free = self._member.sum(axis=1)[self.alternative] > 1
        self._log_given = np.zeros(len(self.nest))
        for label, parts in (allocations or {}).items():
            require_one_of("alternative for allocations= called", label_text(label), self._alternatives)
            links = self.alternative == self._alternatives.index(label_text(label))
            names = [self._names[nest] for nest in self.nest[links] if nest < len(self._names)]
            given = (
                {label_text(name): part for name, part in parts.items()} if isinstance(parts, Mapping) else {}
            )
            shares: list[Any] = [given.get(name) for name in names]
            are_positive = all(isinstance(share, Real) and float(share) > 0 for share in shares)
            if set(given) != set(names) or not are_positive or not np.isclose(np.sum(shares), 1):
                raise DataError(
                    f"allocations= must give {label!r} positive parts that add up to 1, one for each of its nests: "
                    f"{few(names) or 'it is in none'}."
                )
            self._log_given[links] = np.log(np.array(shares, dtype=float) / np.sum(shares))
            self._free[links] = False
        self.opens = np.eye(len(self.nest))[self._free & (np.diff(self.alternative, prepend=-1) == 0)]


def refuse_loose_options(logsum: object, allocations: object) -> None:
    """Refuse the options that describe nests, in a model without any."""
    if logsum != "each" or allocations is not None:
        raise DataError("logsum= and allocations= describe nests, and there are none. Name some in nests=.")


def _read_column(sets: Alternatives, column: str) -> dict[str, list[str]]:
    """Group the alternatives by a column. One whose cell is blank stands alone."""
    codes, labels = sets.rows.levels(column)
    names = pd.Series(labels[codes]).groupby(sets.alternative_of_row)
    sets.rows.refuse(
        (names.transform("first") != labels[codes]).to_numpy(),
        f"nests= names the column {column!r}, in which an alternative changes its nest",
        "Label the alternatives so that each has one nest, for instance by brand.",
    )
    first = names.first()
    return {
        name: [sets.alternatives[j] for j in first.index[first == name]] for name in first.unique() if name
    }


def _checked(nests: object, alternatives: list[str]) -> dict[str, list[str]]:
    if not isinstance(nests, Mapping):
        raise DataError(
            f"nests= takes a column's name, or a dict such as {{'rail': ['train', 'metro']}}: {nests!r}."
        )
    found: dict[str, list[str]] = {}
    for name, given in nests.items():
        listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
        labels = [label_text(label) for label in listed]
        for label in labels:
            require_one_of(f"alternative for nest {name!r} of nests= called", label, alternatives)
        if not labels or len(set(labels)) < len(labels):
            raise DataError(f"In nests=, {name!r} must list its alternatives, each of them once.")
        if len(labels) == len(alternatives):
            raise DataError(
                f"In nests=, {name!r} holds every alternative, so it would only rescale the coefficients. "
                "Leave at least one out."
            )
        if twins := [other for other, own in found.items() if set(own) == set(labels)]:
            raise DataError(f"In nests=, {twins[0]!r} and {name!r} hold the same alternatives. Keep one.")
        found[label_text(name)] = labels
    if not any(len(labels) > 1 for labels in found.values()):
        raise DataError(
            "No nest in nests= holds two alternatives, so this is the plain logit. Leave nests= out."
        )
    return found
