"""Search a grid of prices for items or bundles: section 5.5 of Kosyakova et al."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.analysis.draws import Draws
from choicezoo.analysis.menu.predictor import Offer, item_probabilities
from choicezoo.analysis.menu.scenarios import BaseMenu
from choicezoo.analysis.prices import PriceGrid, PriceSearch
from choicezoo.data.errors import DataError


def search_prices(
    menu: BaseMenu,
    sample: Draws,
    rng: np.random.Generator,
    grid: Mapping[Any, Iterable[float]],
    *,
    costs: Mapping[Any, float],
    rivals: Mapping[Any, float],
    bundles: Mapping[str, Iterable[object]],
) -> PriceSearch:
    """Work out the fitted people's purchases at every combination of the grid's prices."""
    spec = menu.spec
    names, units = menu.units(bundles)
    if bundles and spec.factory != "menu_choice":
        raise DataError(f"{spec.factory} gives no utility to a bundle. Price bundles with menu_choice.")
    search = PriceGrid(names, grid, costs, rivals)
    unit_prices = pd.DataFrame([units @ menu.prices] * len(search.candidates), columns=names)
    for name, values in [*search.candidates.items(), *search.rivals.items()]:
        unit_prices[name] = values
    # A bundle's price is spread over its items in proportion to their usual prices.
    weights = units * np.where(menu.prices > 0, menu.prices, 1)
    prices = unit_prices.to_numpy() @ (weights / weights.sum(axis=1, keepdims=True))
    everyone = np.arange(len(spec.tasks.people))
    shares = np.zeros((len(sample), *unit_prices.shape))
    pairs = list(itertools.combinations(range(len(bundles)), 2))
    together = np.zeros((len(unit_prices), len(pairs)))
    for people, x in menu.designs(prices, everyone):
        for total, draw in zip(shares, sample):
            for offer in menu.offers(rng, draw, people, x, units):
                chances = item_probabilities(rng, offer)
                total += chances.reshape(-1, *total.shape).sum(axis=0) / len(everyone)
                for column, pair in enumerate(pairs):
                    both = _both(rng, offer, chances, *pair).reshape(-1, len(together))
                    together[:, column] += both.sum(axis=0) / len(everyone) / len(sample)
    found = search.result(sample, shares, names)
    labels = [f"{names[one]} & {names[other]}" for one, other in pairs]
    return (
        replace(found, together=pd.DataFrame(together.clip(0), found.prices.index, labels))
        if pairs
        else found
    )


def _both(rng: np.random.Generator, offer: Offer, chances: np.ndarray, one: int, other: int) -> np.ndarray:
    """Return the chance of taking both. Given that the `other` is not taken, it might as well not be on the menu."""
    utility = offer.utility.copy()
    utility[:, other] = -np.inf
    without = item_probabilities(rng, offer._replace(utility=utility))
    return chances[:, one] - (1 - chances[:, other]) * without[:, one]
