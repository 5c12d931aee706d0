"""A big table of zeros and ones, counted into cells."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from choicezoo.data import remarks
from choicezoo.data.chunks import Partition, is_dask, is_streamed, partitions_of, select
from choicezoo.data.counting import Counter, Counts, reduce
from choicezoo.data.errors import DataError, few, require_count, require_one_of
from choicezoo.data.files import fold
from choicezoo.data.gaps import with_gaps_filled
from choicezoo.data.overview import Overview, Shown
from choicezoo.data.reading import usual_decimal, with_numbers
from choicezoo.data.table import Table, require_names
from choicezoo.data.workers import require_client, run_each

if TYPE_CHECKING:
    from distributed import Client


RESERVED = ("choice_set", "copies", "trials", "successes")


class Cells(Shown):
    """How often each combination of covariates came up, and how often its outcome was 1.

    These counts are all that a logit needs, so only binning loses anything. Memory follows the number of cells.

    Parameters
    ----------
    table
        A table of pandas, polars, Arrow or Dask, or the path of a file or of a folder of Parquet files.
    outcome
        The column of 1/0, True/False or yes/no.
    by
        The columns that a formula may use.
    task
        For a multinomial choice, the column or columns that identify a task. Exactly one of its rows is a 1.
        Tasks that offer the same rows are counted together.
    alternative, period
        Columns that label products and periods. They are added to `by`. Elasticities and pricing of a multinomial
        choice need the first, and constraints on totals the second.
    bins
        For a numeric column, the edges of its bins, or a number of equally wide ones, which costs a pass to find the
        range. A value becomes the middle of its bin.
    cluster
        A column, such as the household, whose rows are not independent of each other. ``mle(covariance="robust")``
        then allows for that, and `fit` says if it matters. Each cluster keeps its counts in the cells that it occupies.
    client
        A Dask client, whose workers then count the row groups of Parquet or the partitions of a Dask DataFrame.

    Raises
    ------
    DataError
        If the table cannot be counted. Nothing is dropped or repaired.
    """

    _LABELS = ("task", "alternative", "period", "cluster")

    def __init__(
        self,
        table: Any,
        *,
        outcome: str,
        by: Iterable[str],
        task: str | Iterable[str] | None = None,
        alternative: str | None = None,
        period: str | None = None,
        bins: Mapping[str, Any] | None = None,
        cluster: str | None = None,
        client: "Client | None" = None,
    ) -> None:
        require_client(client)
        require_names(outcome=outcome, alternative=alternative, period=period, cluster=cluster)
        for argument, given in (
            ("task", task),
            ("by", by),
        ):  # these take several names, but not a column's values
            if isinstance(given, pd.Series | np.ndarray):
                require_names(**{argument: None if _are_names(given) else given})
        labels = [name for name in (alternative, period) if name]
        self._task = _names(task)
        by = list({fold(name): name for name in [*_names(by), *labels]}.values())
        if not by or (clash := [name for name in by if fold(name) in (fold(outcome), *RESERVED)]):
            raise DataError(
                f"by= must name columns other than the outcome and {few(RESERVED)}, not {by and clash}."
            )
        self._outcome = outcome
        self._alternative = alternative
        self._period = period
        self._binned = list(bins or ())
        self._cluster = _cluster_column(cluster, outcome, [*by, *self._task])
        columns = list(dict.fromkeys([outcome, *by, *self._task, *_names(self._cluster)]))
        ids = [*self._task, *(name for name in _names(self._cluster) if name not in by)]
        table = table if is_streamed(table) else _in_memory(table, columns, [*labels, *ids], alternative)
        parts, delimiter = _partitions(table, columns, client)
        edges = {name: _edges(name, given, by, parts, client) for name, given in (bins or {}).items()}
        counter = Counter(outcome, by, self._task, edges, self._cluster)
        whole = isinstance(table, pd.DataFrame)
        partials = run_each(_count, ((counter, part, whole) for part in parts), None if whole else client)
        counts = counter.finish(counter.combine(partials))
        if delimiter:  # two spellings of one number may have made two cells
            typed = with_numbers(counts.rows, {fold(name) for name in labels}, None, usual_decimal(delimiter))
            table = _with_words(typed, counts.rows)
            counts = reduce(counts._replace(rows=table), has_sets=bool(self._task))
        if isinstance(table, pd.DataFrame):
            remarks.inherit(counts.rows, table)
        self._hold(counts._replace(tally=counts.tally and counts.tally.numbered()))

    @property
    def is_multinomial(self) -> bool:
        """Whether the rows came in tasks."""
        return bool(self._task)

    @property
    def rows(self) -> int:
        """The number of rows that were counted."""
        return round(self._counts.trials @ self._counts.copies)

    def to_frame(self) -> pd.DataFrame:
        """Return the cells, with their `trials` and `successes`.

        Those of a multinomial choice also have the number of their `choice_set`, whose tasks are the trials, and how
        many `copies` of the row it holds.
        """
        counts = dict(zip(RESERVED, (np.rint(values).astype(np.int64) for values in self._counts.by_cell)))
        return self._counts.rows.assign(**{name: counts[name] for name in RESERVED[0 if self._task else 2 :]})

    def _hold(self, counts: Counts) -> None:
        labels = [name for name in (self._alternative, self._period) if name]
        self._counts = counts
        self._table = Table(counts.rows.rename_axis("cell"), labels=labels, copy=False)

    def _overview(self) -> Overview:
        notes = (
            [f"The values of {few(self._binned, 10)} are the middles of their bins."] if self._binned else []
        )
        return Overview(
            self.to_frame(), self._table, {"alternative": self._alternative}, "alternative", notes=notes
        )

    def __len__(self) -> int:
        return len(self._counts.rows)

    def __repr__(self) -> str:
        parts = [f"{self.rows:,} rows in {len(self):,} cells"]
        if self._task:
            parts.append(
                f"{self._counts.successes.sum():,.0f} tasks in {self._counts.sets.max() + 1:,} choice sets"
            )
        else:
            parts.append(f"{self._counts.successes.sum() / self.rows:.3%} ones")
        if tally := self._counts.tally:
            parts.append(f"{tally.cluster.max() + 1:,} clusters by {self._cluster}")
        if self._binned:
            parts.append(f"binned: {few(self._binned)}")
        return f"Cells({', '.join(parts)})"


def _names(given: str | Iterable[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else [] if given is None else list(given)


def _are_names(values: Any) -> bool:
    return all(isinstance(value, str) for value in values) and len(set(values)) == len(values)


def _cluster_column(cluster: str | None, outcome: str, others: list[str]) -> str | None:
    """Spell the column as it is spelt in its other roles, if it has any."""
    if cluster is None:
        return None
    if not isinstance(cluster, str) or fold(cluster) == fold(outcome):
        raise DataError(f"cluster= must name one column other than the outcome, not {cluster!r}.")
    return next((name for name in others if fold(name) == fold(cluster)), cluster)


def _count(counter: Counter, part: Any, whole: bool) -> Any:
    return counter.count_chunks(_chunks(part), whole)


def _chunks(part: Any) -> Iterable[pd.DataFrame]:
    return [part] if isinstance(part, pd.DataFrame) else part()


def _computed(delayed: Any) -> list[pd.DataFrame]:
    return [delayed.compute(scheduler="synchronous")]


def _in_memory(source: Any, columns: list[str], labels: list[str], alternative: str | None) -> pd.DataFrame:
    """Take the columns of a whole table, under the names that the user gave."""
    table = Table(source, labels=labels, copy=False)
    if alternative:
        unused = [name for name in table.frame if fold(name) not in map(fold, columns[1:])]
        table = with_gaps_filled(table, option=alternative, available=None, kept=unused)
    frame = select(table.frame, columns)
    remarks.inherit(frame, table.frame)
    for topic in ("spellings", "codes"):
        known = remarks.by_column(table.frame, topic)
        found = {name: known.get(str(table.column(name).name)) for name in columns}
        remarks.remark(frame, topic, {name: own for name, own in found.items() if own})
    for name, spellings in remarks.by_column(frame, "spellings").items():
        if "nan" in spellings and name != columns[0]:  # a word such as None among numbers may be a level
            codes, levels = table.levels(name)
            frame[name] = levels[codes]
    return frame


def _with_words(typed: pd.DataFrame, text: pd.DataFrame) -> pd.DataFrame:
    """Keep as text the columns in which a word such as None became a missing number. It may be a level."""
    return typed.assign(**{name: text[name] for name in typed if typed[name].isna().any()})


def _partitions(table: Any, columns: list[str], client: "Client | None") -> tuple[list[Any], str | None]:
    if isinstance(table, pd.DataFrame):
        return [table], None
    if not is_dask(table):
        return partitions_of(Path(table).expanduser().absolute(), columns)
    pieces = select(table, columns).to_delayed()
    return [partial(_computed, piece) for piece in pieces] if client is None else client.compute(pieces), None


def _range(name: str, part: Partition) -> list[float]:
    values = (Table(chunk, copy=False).numbers(name) for chunk in _chunks(part) if len(chunk))
    return [end for found in values for end in (found.min(), found.max())]


def _edges(
    name: str, given: Any, by: list[str], parts: list[Partition], client: "Client | None"
) -> np.ndarray:
    require_one_of("column in by= called", name, by)
    if np.ndim(given) == 0:
        require_count(f"bins[{name!r}]", given)
        ends = [end for found in run_each(_range, ((name, part) for part in parts), client) for end in found]
        return np.linspace(min(ends, default=0), max(ends, default=0), given + 1)
    edges = pd.to_numeric(pd.Series(np.ravel(given)), errors="coerce").to_numpy(dtype=float)
    if len(edges) < 2 or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise DataError(f"bins[{name!r}] must be a number of bins, or their finite edges in rising order.")
    return edges
