"""What people's own coefficients say about attributes and items: importance, scores and reach."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse import csgraph

from choicezoo.analysis.draws import Draws, interval_table
from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, require_count
from choicezoo.models.individual.specification import ChoiceSpecification

MOST_SETS = 100_000
MOST_LEVELS = 500


class Preferences:
    """Averages over the fitted people, each with their part of the population in `weights`. `Fit` has the methods."""

    def __init__(self, spec: ChoiceSpecification, sample: Draws, weights: np.ndarray) -> None:
        self._spec = spec
        self._sample = sample
        self._weights = weights
        self._items = spec.sets.alternatives[: len(spec.sets.alternatives) - (spec.sets.none is not None)]

    def importance(self, prob: float) -> pd.DataFrame:
        """Compare the ranges of utility that the attributes span."""
        spec = self._spec
        rows = spec.x[spec.sets.task_of_row, spec.sets.alternative_of_row]
        attributes = {
            name: (terms, _extremes(rows[:, terms])) for name, terms in attributes_of(spec.design).items()
        }
        if len(attributes) < 2:
            raise DataError("Importance compares attributes, and the formula has one. Try fit.scores().")
        found = []
        for coefficients, weights in self._people():
            ranges = np.array(
                [np.ptp(coefficients[:, terms] @ x.T, axis=1) for terms, x in attributes.values()]
            )
            found.append(100 * ranges / ranges.sum(axis=0) @ weights)
        return self._table(found, "attribute", list(attributes), prob)

    def scores(self, prob: float) -> pd.DataFrame:
        """Rescale each item's chance of being best against typical rivals."""
        spec = self._spec
        rivals = max(spec.sets.offered[:, : len(self._items)].sum(axis=1).mean() - 1, 1)
        found = []
        for utility, weights in self._utilities():
            chances = special.expit(utility - utility.mean(axis=1, keepdims=True) - np.log(rivals))
            found.append(100 * weights @ (chances / chances.sum(axis=1, keepdims=True)))
        return self._table(found, "item", self._items, prob)

    def reach(self, size: int, top: int | None, best: int, prob: float) -> pd.DataFrame:
        """Try every set of items."""
        spec, items = self._spec, self._items
        has_threshold = spec.sets.none is not None or spec.choices._anchors is not None
        top = top if top is not None or has_threshold else 1
        for name, count in {"size": size, "best": best, "top": 1 if top is None else top}.items():
            require_count(name, count)
        if not spec.people_differ:
            raise DataError("Reach needs people who differ. Fit mixed_logit or latent_class_logit.")
        if max(size, top or 1) >= len(items):
            raise DataError(f"size= and top= must be fewer than the {len(items)} items.")
        if (count := math.comb(len(items), size)) > MOST_SETS:
            raise DataError(f"size={size} gives {count:,} sets, and reach tries up to {MOST_SETS:,}.")
        sets = np.array(list(itertools.combinations(range(len(items)), size)))
        found = np.empty((len(self._sample), len(sets)), dtype=np.float32)
        for reached, (utility, weights) in zip(found, self._utilities()):
            liked = utility > 0 if top is None else utility >= np.sort(utility, axis=1)[:, [-top]]
            kinds, kind = np.unique(liked, axis=0, return_inverse=True)
            reached[:] = kinds.T[sets].any(axis=1) @ np.bincount(kind.ravel(), weights)
        kept = np.argsort(-found.mean(axis=0), kind="stable")[:best]
        table = self._table(
            found[:, kept], "set", [" + ".join(items[k] for k in own) for own in sets[kept]], prob
        )
        wins = found == found.max(axis=1, keepdims=True)
        return table.assign(chance_best=(wins / wins.sum(axis=1, keepdims=True)).mean(axis=0)[kept])

    def _people(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        people, rng = self._spec.people, np.random.default_rng(0)
        for draw in self._sample:
            if not self._spec.people_differ:
                yield people.typical(draw), np.ones(1)
            else:
                yield people.kinds(draw, fitted=True) or (people.fitted(rng, draw), self._weights)

    def _utilities(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the (person, item) utilities of items with their average values."""
        spec = self._spec
        if not spec.has_item_constants:
            raise DataError(
                f"This compares the items of {spec.tasks.columns['option']!r}. Put that in the formula."
            )
        x = (spec.x.sum(axis=0) / spec.sets.offered.sum(axis=0)[:, None].clip(1))[: len(self._items)]
        offset = spec.offset.averages(self._items) if spec.offset else None
        for draw, (coefficients, weights) in zip(self._sample, self._people()):
            yield coefficients @ x.T + (offset(draw) if offset else 0), weights

    def _table(
        self, found: list[np.ndarray] | np.ndarray, dim: str, labels: list[str], prob: float
    ) -> pd.DataFrame:
        table = interval_table(self._sample.stack(np.array(found, dtype=float), {dim: labels}, dim), prob)
        return table.sort_values("mean", ascending=False, kind="stable")


def _extremes(rows: np.ndarray) -> np.ndarray:
    """Return the distinct rows. Of very many, keep the ends of each column and an even selection of the rest."""
    distinct = np.unique(rows, axis=0)
    spaced = np.linspace(0, len(distinct) - 1, min(len(distinct), MOST_LEVELS)).astype(int)
    return distinct[np.unique([*spaced, *distinct.argmin(axis=0), *distinct.argmax(axis=0)])]


def attributes_of(design: Design) -> dict[str, np.ndarray]:
    """Return each column's terms. Columns that interact count as one attribute."""
    columns = np.array([*design.levels, *design.numeric_columns])
    reads = np.array([design.reads([name]) for name in columns]).reshape(len(columns), len(design.terms))
    count, group = csgraph.connected_components(reads @ reads.T)
    return {
        " with ".join(columns[group == number]): np.flatnonzero(reads[group == number].any(axis=0))
        for number in range(count)
    }
