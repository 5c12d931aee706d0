"""Shares at every combination of prices on a grid."""

import numpy as np

from choicezoo.analysis.market.scenario import Scenario, dot
from choicezoo.analysis.prices import PriceGrid, PriceSearch
from choicezoo.data.seeds import Seed

NUMBERS_AT_ONCE = 500_000


def search_prices(scenario: Scenario, search: PriceGrid, column: str, seed: Seed) -> PriceSearch:
    """Work out the purchases at each candidate. A product's price is set in every choice set that offers it."""
    assortment = scenario.assortment
    changes = []
    for name, prices in search.candidates.assign(**search.rivals).items():
        option = assortment.labels.index(str(name))
        levels, level = np.unique(prices, return_inverse=True)
        moved = np.stack(
            [assortment.x_at(column, option, price) - assortment.x[:, option] for price in levels], axis=1
        )
        changes.append((option, level, moved))
    shares = np.empty((len(scenario.sample), len(search.candidates), len(assortment.labels)))
    for found, buyers in zip(shares, scenario.each(seed)):
        usual = assortment.utilities(buyers)
        gains = [dot(moved, buyers.coefficients).T for _, _, moved in changes]
        for some in np.array_split(np.arange(len(found)), 1 + len(found) * usual.size // NUMBERS_AT_ONCE):
            utility = np.repeat(usual[None], len(some), axis=0)
            for (option, level, _), gain in zip(changes, gains):
                utility[..., option] += gain[level[some]]
            found[some] = buyers.weights @ buyers.rule.probabilities(utility)
    return search.result(scenario.sample, shares, assortment.labels)
