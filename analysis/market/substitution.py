"""Where demand goes when a product changes or leaves: elasticities and diversion ratios."""

import numpy as np
import xarray as xr

from choicezoo.analysis.market.scenario import Buyers, Scenario, dot
from choicezoo.data.seeds import Seed

# An option this far below the best has a share that no other option notices, and that does not yet underflow.
DEEPEST = 200.0


def above_underflow(utility: np.ndarray) -> np.ndarray:
    """Raise options that nobody would take. Ratios to their shares are then at their limits, and not 0 / 0."""
    nearest = (utility - utility.max(axis=1, keepdims=True)).max(axis=0)
    return utility + np.where(np.isfinite(nearest), np.maximum(-DEEPEST - nearest, 0), 0)


def _derivatives(utility: np.ndarray, slope: np.ndarray, buyers: Buyers) -> np.ndarray:
    """Return d share[j] / d column[k], given the design's `slope` in that column."""
    marginal_utility = dot(slope, buyers.coefficients)
    return buyers.rule.jacobian(utility, marginal_utility * buyers.weights[:, None])


def elasticities(scenario: Scenario, column: str, seed: Seed) -> xr.DataArray:
    """Return d log share[j] / d log column[k], for the same percentage change in every choice set."""
    assortment = scenario.assortment
    slope = assortment.slope(column, in_logs=True)

    def matrix(buyers: Buyers) -> np.ndarray:
        utility = above_underflow(assortment.utilities(buyers))
        shares = buyers.weights @ buyers.rule.probabilities(utility)
        return _derivatives(utility, slope, buyers)[:, : assortment.products] / shares[:, None]

    coords = {"share_of": assortment.labels, "change_in": assortment.labels[: assortment.products]}
    return scenario.sample.stack(map(matrix, scenario.each(seed)), coords, "elasticity")


def diversion(scenario: Scenario, column: str | None, seed: Seed) -> xr.DataArray:
    """Return the part of a product's lost buyers that each other option gains, if it leaves or its `column` moves."""
    assortment = scenario.assortment
    others = 1 - np.eye(len(assortment.labels))
    slope = None if column is None else assortment.slope(column, in_logs=False)

    def matrix(buyers: Buyers) -> np.ndarray:
        utility = above_underflow(assortment.utilities(buyers))
        if slope is None:
            gains = buyers.rule.gains_without(utility, buyers.weights)
        else:
            gains = _derivatives(utility, slope, buyers).T
        gains = (gains * others)[: assortment.products]
        with np.errstate(invalid="ignore"):  # NaN for a product that the column does not affect
            return gains / gains.sum(axis=1, keepdims=True)

    coords = {"lost_by": assortment.labels[: assortment.products], "gained_by": assortment.labels}
    return scenario.sample.stack(map(matrix, scenario.each(seed)), coords, "diversion")
