"""Measure the coefficients from an *anchor*: those that would give a panel's members the average shares.

The counts fix the average shares closely, so the coefficients lie on a thin, curved sheet over the members' tastes.
Taking off a function of those tastes flattens the sheet, and has a Jacobian of 1 whatever the function is.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.sales.consumers import ConsumerSpecification
from choicezoo.models.sales.inversion import TOLERANCE, invert_market
from choicezoo.models.sales.jacobian import solve_jacobian
from choicezoo.models.sales.shares import add_taste_gradient, average, utility_gradient


class AverageMarket(NamedTuple):
    """A market with every product at its mean random columns `x` and mean `shares`, the base last.

    `log_odds` are of those shares, and `projection` turns its mean utilities into coefficients by least squares.
    Where one market leaves a coefficient open, as that of price, `centring` makes it undo the members' mean deviation.
    """

    x: np.ndarray
    shares: np.ndarray
    log_odds: np.ndarray
    projection: np.ndarray
    centring: np.ndarray

    @classmethod
    def of(cls, spec: ConsumerSpecification) -> "AverageMarket":
        """Average a specification's markets."""
        markets = spec.markets
        shares = np.delete(spec.smoothed_shares, markets.starts[1:] + np.arange(len(markets)))
        member = np.eye(len(spec.products))[spec.row_product]
        weighted = member.T * shares
        totals = weighted.sum(axis=1)
        inside = totals / len(markets)
        base = 1 - inside.sum()
        root = np.sqrt(shares)[:, None]
        projection = np.linalg.lstsq(root * markets.x * spec.units, root * member)[0] * spec.units[:, None]
        x = weighted @ spec.x_random / totals[:, None]
        centring = projection @ x - np.eye(len(spec.terms))[:, spec.tastes.positions]
        return cls(
            x, np.append(inside, base), np.log(inside / base), np.ascontiguousarray(projection), centring
        )


@kernel
def anchor(market: AverageMarket, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the anchor, or NaN, and then the probabilities and the factor that `invert_market` left."""
    slots = len(market.shares)
    weights = np.full(deviations.shape[1], 1 / deviations.shape[1])
    delta = market.log_odds.copy()
    p = np.empty((slots, len(weights)))
    factor = np.empty((slots, slots))
    failed = np.isnan(
        invert_market(market.shares, delta, market.x, deviations, weights, p, factor, TOLERANCE)
    )
    mean = np.empty(len(deviations))
    average(deviations, weights, mean)
    beta = np.full(len(market.projection), np.nan if failed else 0.0)
    for k in range(len(beta)):
        for j in range(len(delta)):
            beta[k] += market.projection[k, j] * delta[j]
        for q in range(len(mean)):
            beta[k] += market.centring[k, q] * mean[q]
    return beta, p, factor


@kernel
def add_anchor_gradient(
    market: AverageMarket, by_beta: np.ndarray, p: np.ndarray, factor: np.ndarray, by_deviation: np.ndarray
) -> None:
    """Add what a gradient in the anchor means for the deviations, by the implicit function theorem."""
    weights = np.full(p.shape[1], 1 / p.shape[1])
    multiplier = np.empty(len(p) - 1)
    average(market.projection.T, by_beta, multiplier)
    solve_jacobian(p, weights, factor, multiplier)
    by_p = np.zeros(p.shape)
    for j in range(len(multiplier)):
        for i in range(len(weights)):
            by_p[j, i] = -multiplier[j]
    utility_gradient(p, weights, by_p)
    add_taste_gradient(market.x, by_p, by_deviation)
    by_mean = np.empty(len(by_deviation))
    average(market.centring.T, by_beta, by_mean)
    for q in range(len(by_mean)):
        for i in range(len(weights)):
            by_deviation[q, i] += by_mean[q] * weights[i]
