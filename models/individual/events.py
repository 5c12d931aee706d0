"""Write a ranking, a best and a worst, or a dual response as several logit choices, which the kernels then take."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# Stands for an option whose utility is 0.
ZERO = -1


class Events(NamedTuple):
    """Logit choices, each within a `task`. A slot's utility is that of its `plus` option less that of its `minus` one.

    `plus`, `minus` and `offered` are by (event, slot), and `chosen` is each event's slot.
    """

    task: np.ndarray
    plus: np.ndarray
    minus: np.ndarray
    offered: np.ndarray
    chosen: np.ndarray

    def lay_out(self, values: np.ndarray) -> np.ndarray:
        """Go from (task, option, ...) to (event, slot, ...)."""
        padded = np.concatenate([values, np.zeros_like(values[:, :1])], axis=1)
        return padded[self.task[:, None], self.plus] - padded[self.task[:, None], self.minus]

    def negated(self) -> "Events":
        """Return the choices of the lowest utility."""
        return self._replace(plus=self.minus, minus=self.plus)


def joined(parts: list[Events]) -> Events:
    """Put events together, in the order of their tasks."""
    width = max(part.plus.shape[1] for part in parts)
    order = np.argsort(np.concatenate([part.task for part in parts]), kind="stable")

    def padded(array: np.ndarray) -> np.ndarray:
        return array if array.ndim == 1 else np.pad(array, [(0, 0), (0, width - array.shape[1])])

    return Events(*(np.concatenate(list(map(padded, field)))[order] for field in zip(*parts)))


def choice_among(offered: np.ndarray, chosen: np.ndarray, tasks: np.ndarray | None = None) -> Events:
    """Return a choice in each of the marked `tasks`, given (task, option) flags of what is offered and chosen."""
    task = np.arange(len(offered)) if tasks is None else np.flatnonzero(tasks)
    shown = np.argsort(~offered[task], axis=1, kind="stable")[:, : max(offered.sum(axis=1).max(), 1)]
    is_open, is_chosen = (flags[task[:, None], shown] for flags in (offered, chosen))
    return Events(task, shown, np.full(shown.shape, ZERO), is_open, is_chosen.argmax(axis=1))


def exploded(offered: np.ndarray, ranks: np.ndarray) -> Iterator[Events]:
    """Yield the choice of each place among what was left (Luce, 1959; Plackett, 1975)."""
    for place in range(1, ranks.max() + 1):
        left = offered & ((ranks == 0) | (ranks >= place))
        yield choice_among(left, ranks == place, (ranks == place).any(axis=1) & (left.sum(axis=1) > 1))


def paired(offered: np.ndarray, best: np.ndarray, worst: np.ndarray) -> Events:
    """Return one choice among all ordered pairs (Marley and Louviere, 2005)."""
    top, bottom = choice_among(offered, best), choice_among(offered, worst)
    one, other = np.nonzero(~np.eye(top.plus.shape[1], dtype=bool))
    chosen = ((one == top.chosen[:, None]) & (other == bottom.chosen[:, None])).argmax(axis=1)
    return Events(
        top.task, top.plus[:, one], top.plus[:, other], top.offered[:, one] & top.offered[:, other], chosen
    )


def against_zero(task: np.ndarray, option: np.ndarray, is_above: np.ndarray) -> Events:
    """Return choices between an option and a threshold at 0."""
    plus = np.column_stack([option, np.full(len(task), ZERO)])
    return Events(task, plus, np.full(plus.shape, ZERO), np.ones(plus.shape, dtype=bool), 1 - is_above)
