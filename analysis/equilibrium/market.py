"""One market of a fitted model, as the consumers of a game of prices under each posterior draw."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from choicezoo.analysis.equilibrium.game import Consumers
from choicezoo.analysis.equilibrium.price_terms import price_terms
from choicezoo.analysis.market.pricing import NUMBERS_AT_ONCE
from choicezoo.analysis.market.scenario import Buyers, Scenario
from choicezoo.data.errors import require_one_of
from choicezoo.models.rules.rule import ChoiceRule


class Batch(NamedTuple):
    """The `consumers` of some adjacent `draws` that share a `rule`, with their (case, consumer, term) coefficients."""

    draws: slice
    consumers: Consumers
    rule: ChoiceRule
    coefficients: np.ndarray


class Market:
    """A scenario whose prices can move, `without` some of its products.

    Attributes
    ----------
    labels, offered
        The products' names, and whether anyone is offered each.
    has_outside
        Whether everyone can choose none of them.
    """

    def __init__(self, scenario: Scenario, column: str, seed: int, without: Sequence[str] = ()) -> None:
        whole = scenario.assortment
        self.labels = whole.labels[: whole.products]
        for label in without:
            require_one_of("product to do without called", label, self.labels)
        self.assortment = replace(whole, offered=whole.offered & ~np.isin(whole.labels, without))
        self.column = whole.design.numeric_column(column)
        self.sample = scenario.sample
        self.terms = price_terms(self.assortment, column)
        self.offered = self.assortment.offered[:, : whole.products].any(axis=0)
        self.has_outside = bool(self.assortment.offered[:, whole.products :].any(axis=1).all())
        self._buyers = scenario.buyers
        self._seed = seed

    def at(self, array: xr.DataArray) -> "Market":
        """Keep the draws that an array has."""
        market = copy.copy(self)
        market.sample = self.sample.at(array)
        return market

    def named(self, marked: np.ndarray) -> list[str]:
        """Name some of the products."""
        return list(itertools.compress(self.labels, marked))

    @property
    def responds(self) -> np.ndarray:
        """Whether any term moves with each product's price."""
        _, _, slope, log_slope = self.terms
        moves = slope != 0 if log_slope is None else (slope != 0) | (log_slope != 0)
        return moves.any(axis=(0, 2))[: len(self.labels)]

    def buyers(self) -> Iterator[Buyers]:
        """Go through the draws. Under one seed a draw has the same people and shocks, whichever others are used."""
        return (self._buyers(rng, draw) for rng, draw in self.sample.seeded_by_label(self._seed))

    def batches(self) -> Iterator[Batch]:
        """Go through the draws, many at a time."""
        done = 0
        for rule, alike in itertools.groupby(self.buyers(), lambda buyers: buyers.rule):
            for first in alike:
                size = NUMBERS_AT_ONCE // (len(first.weights) * sum(self.terms.x.shape[1:]))
                some = [first, *itertools.islice(alike, size)]  # noqa: B031 (it goes on where it stopped)
                coefficients = np.array([buyers.coefficients for buyers in some])
                yield Batch(
                    slice(done, done + len(some)), self._consumers(some, coefficients), rule, coefficients
                )
                done += len(some)

    def _consumers(self, some: Sequence[Buyers], coefficients: np.ndarray) -> Consumers:
        price, x, slope, log_slope = self.terms
        weights = np.array([buyers.weights for buyers in some])

        def times(design: np.ndarray) -> np.ndarray:
            if len(design) == 1:
                return coefficients @ design[0].T
            return (design @ coefficients[..., None])[..., 0]

        utility = times(x) + np.where(self.assortment.offered, 0, -np.inf)
        for own, buyers in zip(utility, some):
            own += buyers.shocks
        return Consumers(
            np.tile(price, (len(some), 1)),
            weights,
            utility,
            times(slope[:, : len(price)]),
            None if log_slope is None else times(log_slope[:, : len(price)]),
        )
