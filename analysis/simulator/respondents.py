"""Put the fitted people into segments, and hide who is who."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError
from choicezoo.data.labels import natural_key
from choicezoo.data.tasks import Tasks

# Nobody can be told apart from fewer people than this, by their segments or by their weight.
FEWEST_ALIKE = 5
MOST_GROUPS = 200
POOLED = -1
# Segments that lacked more of the people than this would mislead.
LARGEST_POOL = 0.05
FIX = "Merge rare levels, cut numbers into bands, or name fewer columns in segments=."


class Groups:
    """The people who agree in every one of some columns.

    Those whose combination is rare are pooled in one group that has no levels, and so belongs to no segment.

    Attributes
    ----------
    filters : list of dict
        Each column's name, and those of its levels that some group has.
    levels : ndarray
        By (group, column), with `POOLED` for the pool.
    of_person : ndarray
        Each person's group.
    pooled : int
        How many people are in the pool.
    """

    def __init__(self, tasks: Tasks, columns: Sequence[str]) -> None:
        traits = pd.DataFrame({name: _labels(tasks, name) for name in columns}, range(len(tasks.people)))
        is_pooled = _pool(traits) if columns else np.zeros(len(traits), dtype=bool)
        self.pooled = int(is_pooled.sum())
        self.filters: list[dict[str, Any]] = [
            {"name": name, "levels": sorted(set(traits[name][~is_pooled]), key=natural_key)}
            for name in columns
        ]
        codes = [pd.Index(one["levels"]).get_indexer(traits[one["name"]]) for one in self.filters]
        by_person = np.where(is_pooled, POOLED, np.array(codes, dtype=int).reshape(-1, len(traits))).T
        self.levels, of_person = np.unique(by_person, axis=0, return_inverse=True)
        self.of_person = of_person.ravel()
        if len(self) > MOST_GROUPS:
            raise DataError(f"segments= makes {len(self)} groups, and the page holds {MOST_GROUPS}. {FIX}")

    def __len__(self) -> int:
        return len(self.levels)


def _labels(tasks: Tasks, name: str) -> np.ndarray:
    """Return each person's label in a column, or refuse one that varies within a person."""
    codes, labels = tasks.table.levels(name)
    person = tasks.person[tasks.task_of_row]
    by_person = np.zeros(len(tasks.people), dtype=object)
    by_person[person] = labels[codes]
    tasks.table.refuse(
        by_person[person] != labels[codes],
        f"segments= names the column {name!r}, which varies within a person",
        "Name columns that describe people, such as their region.",
    )
    return by_person


def _pool(traits: pd.DataFrame) -> np.ndarray:
    """Mark the people whose traits are rare. If they are few themselves, add some from the largest group."""
    group = traits.groupby(list(traits.columns)).ngroup().to_numpy()
    sizes = np.bincount(group)
    is_pooled = sizes[group] < FEWEST_ALIKE
    if not (rare := is_pooled.sum()):
        return is_pooled
    missing = max(FEWEST_ALIKE - rare, 0)
    if rare + missing > LARGEST_POOL * len(traits) or sizes.max() - missing < FEWEST_ALIKE:
        raise DataError(
            f"{rare:,} of the {len(traits):,} people are in groups of fewer than {FEWEST_ALIKE} by "
            f"{' and '.join(map(repr, traits.columns))}, so the page could give them away. {FIX}"
        )
    is_pooled[np.flatnonzero(group == sizes.argmax())[:missing]] = True
    return is_pooled


class Seats:
    """About `most` places for people, which are dealt anew for each draw so that nobody can be followed.

    A band is a few people of one group whose weights are close. Its seats share its weight equally, and each person
    gets seats in proportion to their own weight, on average. With equal weights and room for all, everyone gets one.

    Attributes
    ----------
    weights, group : ndarray
        Each seat's part of the population, and its group.
    """

    def __init__(self, weights: np.ndarray, group_of_person: np.ndarray, most: int) -> None:
        self._weights = weights
        self._group_of_person = group_of_person
        room = min(1.0, most / len(weights))
        sizes = _band_sizes(np.bincount(group_of_person), int(np.ceil(FEWEST_ALIKE / room)))
        firsts = sizes.cumsum() - sizes
        order = np.lexsort([weights, group_of_person])
        totals = np.add.reduceat(weights[order], firsts)
        seats = np.maximum(np.diff(np.round(room * sizes.cumsum()), prepend=0), 1).astype(int)
        self._band = np.repeat(np.arange(len(sizes)), seats)
        self._bounds = firsts[self._band], (firsts + sizes - 1)[self._band]
        self.weights = (totals / seats)[self._band]
        self.group = group_of_person[order[firsts]][self._band]

    def deal(self, rng: np.random.Generator) -> np.ndarray:
        """Return the person in each seat, by systematic sampling within each band."""
        order = np.lexsort([rng.random(len(self._weights)), self._weights, self._group_of_person])
        targets = self.weights.cumsum() - self.weights * rng.random(self._band[-1] + 1)[self._band]
        seated = order[self._weights[order].cumsum().searchsorted(targets).clip(*self._bounds)]
        return seated[np.lexsort([rng.random(len(seated)), self._band])]


def _band_sizes(group_sizes: np.ndarray, least: int) -> np.ndarray:
    """Cut each group into nearly equal bands of at least this many people."""
    bands = [np.array_split(np.arange(size), max(1, size // least)) for size in group_sizes]
    return np.array([len(band) for own in bands for band in own])
