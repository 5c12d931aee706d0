"""Count rows into cells, and merge the counts of chunks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.answers import read_flags
from choicezoo.data.errors import DataError
from choicezoo.data.table import Table


class Tally(NamedTuple):
    """Each `cluster`'s own trials and successes, with an entry for each `cell` in which it has any.

    With choice sets, only the cells that it chose have an entry. They tell which sets it faced.
    """

    cluster: np.ndarray
    cell: np.ndarray
    trials: np.ndarray
    successes: np.ndarray

    def moved(self, cell: np.ndarray) -> "Tally":
        """Give the old cells these new numbers, and add up the entries that then coincide."""
        cell = cell[self.cell]
        entry = pattern_codes(map(pd.Series, (self.cluster, cell)))
        first = _first_of(entry)
        totals = np.bincount(entry, self.trials), np.bincount(entry, self.successes)
        return Tally(self.cluster[first], cell[first], *totals)

    def numbered(self) -> "Tally":
        """Replace the clusters' labels by numbers from 0."""
        return self._replace(cluster=pattern_codes([pd.Series(self.cluster)]))


class Counts(NamedTuple):
    """Distinct `rows`, with how often each came up and how often it was a 1.

    With choice sets, `sets` numbers each row's from 0, `trials` counts the tasks that had that set, and `copies` how
    many of its alternatives look like the row. Without, every row is a set of its own.
    """

    rows: pd.DataFrame
    sets: np.ndarray
    copies: np.ndarray
    trials: np.ndarray
    successes: np.ndarray
    tally: Tally | None = None

    @property
    def by_cell(self) -> tuple[np.ndarray, ...]:
        """The arrays that have a number for each cell."""
        return self.sets, self.copies, self.trials, self.successes


class Partial(NamedTuple):
    """The `counts` of some chunks, and the raw rows of tasks at their `edges`, which may go on in another."""

    counts: list[Counts]
    edges: list[pd.DataFrame]


def pattern_codes(columns: Iterable[pd.Series]) -> np.ndarray:
    """Number the distinct combinations of values from 0, in sorted order."""
    codes = np.zeros((), dtype=np.int64)
    count = 1
    for column in columns:
        own, distinct = pd.factorize(column, sort=True)
        if count * len(distinct) >= 2**62:
            codes, seen = pd.factorize(codes, sort=True)
            count = len(seen)
        codes = codes * len(distinct) + own
        count = count * len(distinct)
    return pd.factorize(codes, sort=True)[0]


def _first_of(codes: np.ndarray) -> np.ndarray:
    first = np.empty(codes.max() + 1, dtype=np.int64)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first


def reduce(counts: Counts, *, has_sets: bool) -> Counts:
    """Add up the rows that are alike, or with choice sets, the sets that are alike."""
    rows, sets, copies, trials, successes, tally = counts
    cell = pattern = pattern_codes(column for _, column in rows.items())
    if not has_sets:
        first = _first_of(cell)
        totals = np.bincount(cell, trials), np.bincount(cell, successes)
        own_sets = np.arange(len(first)), np.ones(len(first))
        return Counts(
            rows.iloc[first].reset_index(drop=True), *own_sets, *totals, tally and tally.moved(cell)
        )
    # A set is known by two sums of random keys of its rows, which is 128 bits. The order of its rows does not matter.
    keys = np.zeros((2, sets.max() + 1), dtype=np.uint64)
    for total, own in zip(
        keys, np.random.default_rng(0).integers(2**64, size=(2, pattern.max() + 1), dtype=np.uint64)
    ):
        np.add.at(total, sets, own[pattern] * copies.astype(np.uint64))
    kind = pattern_codes(map(pd.Series, keys))
    leader = _first_of(sets)
    cell = pd.factorize(kind[sets] * (pattern.max() + 1) + pattern, sort=True)[0]
    first = _first_of(cell)
    tasks = np.bincount(kind, trials[leader])
    found = kind[sets[first]]
    per_task = np.bincount(cell, copies * trials) / tasks[found]
    totals = tasks[found], np.bincount(cell, successes)
    return Counts(
        rows.iloc[first].reset_index(drop=True), found, per_task, *totals, tally and tally.moved(cell)
    )


def merge(parts: Sequence[Counts], *, has_sets: bool) -> Counts:
    """Combine the counts of several chunks."""
    if len(parts) == 1:
        return parts[0]
    offsets = np.cumsum([0, *(part.sets.max() + 1 for part in parts)])
    rows = pd.concat([part.rows for part in parts], ignore_index=True)
    sets = np.concatenate([part.sets + offset for part, offset in zip(parts, offsets)])
    _, copies, trials, successes = map(np.concatenate, zip(*(part.by_cell for part in parts)))
    firsts = np.cumsum([0, *(len(part.rows) for part in parts)])
    tallies = [
        part.tally._replace(cell=part.tally.cell + first) for part, first in zip(parts, firsts) if part.tally
    ]
    tally = Tally(*map(np.concatenate, zip(*tallies))) if tallies else None
    return reduce(Counts(rows, sets, copies, trials, successes, tally), has_sets=has_sets)


def _size(counts: Counts) -> int:
    return len(counts.rows) + (len(counts.tally.cell) if counts.tally else 0)


@dataclass(frozen=True)
class Counter:
    """What to count. `edges` are the bins' of the columns that have any."""

    outcome: str
    by: list[str]
    task: list[str]
    edges: Mapping[str, np.ndarray]
    cluster: str | None = None

    def count_chunks(self, chunks: Iterable[pd.DataFrame], whole: bool = False) -> Partial:
        """Count consecutive chunks, or the `whole` table."""
        return self.combine(self._count_inside(chunk, whole) for chunk in chunks if len(chunk))

    def combine(self, partials: Iterable[Partial]) -> Partial:
        """Gather counts, merging them whenever they have doubled, so that memory follows the number of cells."""
        found = Partial([], [])
        merged = 0
        for counts, edges in partials:
            found.counts.extend(counts)
            found.edges.extend(edges)
            if sum(map(_size, found.counts)) > 2 * merged + 500_000:
                found.counts[:] = [merge(found.counts, has_sets=bool(self.task))]
                merged = _size(found.counts[0])
        return found

    def finish(self, partial: Partial) -> Counts:
        """Count the tasks that lay at the edges of chunks, and merge everything."""
        parts = partial.counts + ([self._count(pd.concat(partial.edges))] if partial.edges else [])
        if not parts:
            raise DataError("The table has no rows.")
        return merge(parts, has_sets=bool(self.task))

    def _count_inside(self, chunk: pd.DataFrame, whole: bool) -> Partial:
        if whole or not self.task:
            return Partial([self._count(chunk)], [])
        keys = chunk[self.task]
        edge = ((keys == keys.iloc[0]).all(axis=1) | (keys == keys.iloc[-1]).all(axis=1)).to_numpy(dtype=bool)
        return Partial([] if edge.all() else [self._count(chunk[~edge])], [chunk[edge]])

    def _count(self, chunk: pd.DataFrame) -> Counts:
        table = Table(chunk, labels=self.task, copy=False)
        for name in [*self.by, *self.task]:
            table.refuse(
                chunk[name].isna().to_numpy(),
                f"Column {name!r} is missing",
                "Fill it in, with 0 where it does not apply, or remove those tasks.",
            )
        chosen = read_flags(table, self.outcome)
        ones = np.ones(len(chunk))
        rows = pd.DataFrame({name: self._column(table, name) for name in self.by}, copy=False)
        sets = (
            pattern_codes(self._column(table, name) for name in self.task)
            if self.task
            else np.zeros(0, dtype=int)
        )
        if self.task and (wrong := np.bincount(sets, chosen) != 1).any():
            table.refuse(
                wrong[sets] & (np.arange(len(sets)) == _first_of(sets)[sets]),
                f"Column {self.outcome!r} does not mark exactly one row of the task",
                "Give choosing nothing a row of its own. In Parquet, Dask or a big file, keep a task's rows together.",
            )
        tally = self._tally(table, self.cluster, sets, chosen) if self.cluster else None
        return reduce(Counts(rows, sets, ones, ones, chosen, tally), has_sets=bool(self.task))

    def _tally(self, table: Table, column: str, sets: np.ndarray, chosen: np.ndarray) -> Tally:
        cluster = table.labels(column)
        if self.task:
            table.refuse(
                cluster != cluster[_first_of(sets)][sets],
                f"Column {column!r} varies within a task",
                "Give each task one cluster. If tasks are numbered within clusters, name both columns in task=.",
            )
        kept = np.flatnonzero(chosen) if self.task else np.arange(len(chosen))
        return Tally(cluster[kept], kept, np.ones(len(kept)), chosen[kept])

    def _column(self, table: Table, name: str) -> pd.Series:
        """Return a column in a form that sorts, with binned values replaced by the middles of their bins."""
        column = table.frame[name].reset_index(drop=True)
        if name in self.edges:
            edges = self.edges[name]
            values = table.numbers(name)
            table.refuse(
                (values < edges[0]) | (values > edges[-1]),
                f"Column {name!r} lies outside its bins",
                "Widen them.",
            )
            return pd.Series(
                ((edges[1:] + edges[:-1]) / 2)[np.searchsorted(edges[1:-1], values, side="right")]
            )
        is_mixed = column.dtype == object and pd.api.types.infer_dtype(column) not in ("string", "date")
        return pd.Series(table.labels(name)) if is_mixed else column
