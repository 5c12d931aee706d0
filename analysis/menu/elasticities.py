"""Own and cross elasticities of the chance that an item is taken."""

import numpy as np
import xarray as xr

from choicezoo.analysis.draws import Draws
from choicezoo.analysis.menu.predictor import (
    Offer,
    given_the_rest,
    is_summable,
    item_probabilities,
    simulate,
)
from choicezoo.analysis.menu.scenarios import BaseMenu

STEP = 1e-6
LARGE_MENU_DRAWS = 4000


def item_elasticities(
    menu: BaseMenu, sample: Draws, who: np.ndarray, rng: np.random.Generator, *, mean_shares: bool
) -> xr.DataArray:
    """Return d log (mean chance of item j) / d log (column of item k), over the fitted people `who`.

    With `mean_shares` the chances are first averaged over the draws, as in Table 8 of Kosyakova et al.
    """
    units = np.eye(len(menu.items))
    steps = menu.steps(STEP)
    prices = menu.prices * np.exp(steps * np.vstack([np.zeros(len(units)), units]))
    totals = np.zeros((len(sample), *prices.shape))
    count = max(LARGE_MENU_DRAWS // len(who), 50)
    for people, x in menu.designs(prices, who):
        for total, draw in zip(totals, sample):
            for offer in menu.offers(rng, draw, people, x, units):
                found = (
                    item_probabilities(rng, offer) if is_summable(offer) else _reweighted(rng, offer, count)
                )
                total += found.reshape(-1, *prices.shape).sum(axis=0)
    if mean_shares:
        totals = totals.mean(axis=0, keepdims=True)
    matrices = np.log(totals[:, 1:] / totals[:, :1]).mT / steps
    coords = {"share_of": menu.items, "change_in": menu.items}
    if mean_shares:
        return xr.DataArray(matrices[0], coords, list(coords), "elasticity")
    return sample.stack(matrices, coords, "elasticity")


def _reweighted(rng: np.random.Generator, offer: Offer, count: int) -> np.ndarray:
    """Estimate each person's nearby scenarios from the same draws, so that their differences are smooth."""
    people = len(offer.starts) - 1
    items = offer.utility.shape[1]
    utility = offer.utility.reshape(people, -1, items)
    repeated = offer._replace(
        utility=np.repeat(utility[:, 0], count, axis=0), starts=count * np.arange(people + 1)
    )
    baskets = simulate(rng, repeated).reshape(people, count, items)
    weights = np.exp((utility - utility[:, :1]) @ baskets.mT)
    base = given_the_rest(Offer(utility[:, 0], offer.theta, np.arange(people + 1), None), baskets).mean(
        axis=1, keepdims=True
    )
    # Normalised weights understate a covariance by (count - 1) / count.
    change = weights / weights.sum(axis=-1, keepdims=True) @ baskets - baskets.mean(axis=1, keepdims=True)
    return base + change * count / (count - 1)
