"""Pack individual choices for the kernels, a group of tasks at a time.

A group's tasks share their coefficients. Each alternative is measured from the one chosen, which so is the base of
`logit`, and the others are its rivals. A group's rivals lie in rows ordered by (rival, task), so that every loop runs
over adjacent numbers.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel

# Where everyone shares the coefficients, groups of this size fill the vector registers and stay in the cache.
TASKS_PER_GROUP = 64


class PackedTasks(NamedTuple):
    """`x` is by (term, row), and `weights` by task. `rows` and `tasks` say where each group starts.

    `offset` is added to the rows' utilities. It is minus infinity on those that pad a small choice set.
    """

    x: np.ndarray
    offset: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    tasks: np.ndarray

    @property
    def size(self) -> int:
        """The number of groups."""
        return len(self.rows) - 1


class Packing:
    """Where each rival of a (task, alternative) grid goes. Without `starts`, all tasks share their coefficients."""

    def __init__(self, offered: np.ndarray, chosen: np.ndarray, starts: np.ndarray | None) -> None:
        if starts is None:
            starts = np.append(np.arange(0, len(chosen), TASKS_PER_GROUP), len(chosen))
        is_rival = offered & (np.arange(offered.shape[1]) != chosen[:, None])
        sizes = np.diff(starts)
        most_rivals = np.maximum.reduceat(is_rival.sum(axis=1), starts[:-1])
        task, alternative = np.nonzero(is_rival)
        group = np.searchsorted(starts, task, side="right") - 1
        rank = is_rival.cumsum(axis=1)[task, alternative] - 1
        self._tasks = starts.astype(np.int64)
        self._rows = np.append(0, np.cumsum(most_rivals * sizes)).astype(np.int64)
        self._places = self._rows[group] + rank * sizes[group] + task - starts[group]
        self._rivals = (task, alternative)
        self._chosen = (task, chosen[task])
        self._shape = offered.shape

    def pack(self, x: np.ndarray, weights: np.ndarray) -> PackedTasks:
        """Arrange a (task, alternative, term) design."""
        packed = np.zeros((x.shape[2], self._rows[-1]))
        packed[:, self._places] = (x[self._rivals] - x[self._chosen]).T
        offset = self.offset(np.zeros(x.shape[:2]))
        return PackedTasks(packed, offset, weights.astype(float), self._rows, self._tasks)

    def offset(self, utility: np.ndarray) -> np.ndarray:
        """Arrange what is added to (task, alternative) utilities."""
        return _differences(np.require(utility, float, ["C", "W"]).ravel(), self._cells)

    def pull_back(self, by_row: np.ndarray) -> np.ndarray:
        """Turn a gradient in the result of `offset` into one in its argument."""
        return _spread(by_row, self._cells, math.prod(self._shape)).reshape(self._shape)

    @cached_property
    def alternatives(self) -> np.ndarray:
        """Each row's rival, with -1 for padding."""
        return np.where(self._cells[:, 0] >= 0, self._cells[:, 0] % self._shape[1], -1).astype(np.int64)

    @cached_property
    def _cells(self) -> np.ndarray:
        """Each row's rival and chosen alternative, as positions in the flat grid. Padding has -1."""
        cells = np.full((self._rows[-1], 2), -1, dtype=np.int32)
        for column, cell in enumerate((self._rivals, self._chosen)):
            cells[self._places, column] = np.ravel_multi_index(cell, self._shape)
        return cells


@kernel
def _differences(grid: np.ndarray, cells: np.ndarray) -> np.ndarray:
    rows = np.empty(len(cells))
    for r in range(len(cells)):
        rows[r] = grid[cells[r, 0]] - grid[cells[r, 1]] if cells[r, 0] >= 0 else -np.inf
    return rows


@kernel
def _spread(rows: np.ndarray, cells: np.ndarray, size: int) -> np.ndarray:
    grid = np.zeros(size)
    for r in range(len(cells)):
        if cells[r, 0] >= 0:
            grid[cells[r, 0]] = rows[r]
            grid[cells[r, 1]] -= rows[r]
    return grid
