"""Shares of logit demand at every combination of prices on a grid."""

from typing import Any

import numpy as np

from choicezoo.analysis.market.scenario import Scenario, dot
from choicezoo.analysis.prices import PriceGrid, PriceSearch
from choicezoo.models.individual.likelihood import choice_probabilities

NUMBERS_AT_ONCE = 500_000


def search_prices(scenario: Scenario, search: PriceGrid, column: str, seed: Any) -> PriceSearch:
    """Work out the purchases at each candidate. A product's price is set in every choice set that offers it."""
    shelf, changes = scenario.shelf, []
    for name, prices in search.candidates.assign(**search.rivals).items():
        option, (levels, level) = shelf.labels.index(str(name)), np.unique(prices, return_inverse=True)
        moved = np.stack([shelf.x_at(column, option, price) - shelf.x[:, option] for price in levels], axis=1)
        changes.append((option, level, moved))
    shares = np.empty((len(scenario.sample), len(search.candidates), len(shelf.labels)))
    for found, buyers in zip(shares, scenario.each(seed)):
        usual, gains = shelf.utilities(buyers), [dot(moved, buyers.coefficients).T for _, _, moved in changes]
        for some in np.array_split(np.arange(len(found)), 1 + len(found) * usual.size // NUMBERS_AT_ONCE):
            utility = np.repeat(usual[None], len(some), axis=0)
            for (option, level, _), gain in zip(changes, gains):
                utility[..., option] += gain[level[some]]
            found[some] = buyers.weights @ choice_probabilities(utility)
    return search.result(scenario.sample, shares, shelf.labels)
