"""Park and Gupta's two benchmarks on household data, ML/IV and ML/LS (Chintagunta, Dubé and Goh, 2005)."""

import numpy as np
from scipy import sparse, special

from choicezoo.data.errors import DataError, EstimationError
from choicezoo.data.labels import positions
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.optimize.maximum import Maximum
from choicezoo.samplers.optimize.quasi_newton import climb, settle


class FixedEffects:
    """The panel's likelihood, with a free mean utility for each product in each market that sold any.

    Households in one market face one offer, so a table of probabilities by (slot, node) serves them all.
    """

    def __init__(
        self, choices: ChoiceSpecification, sales: ControlSpecification, market_of_task: np.ndarray
    ) -> None:
        markets, self._sales = sales.markets, sales
        self.sold = sales.counts[markets.slot_of_row] > 0
        if not sales.counts[markets.base_slot_of_row].all():
            raise EstimationError(
                "In some market nobody took the outside option or reference product. Merge or drop it."
            )
        slot = np.zeros(markets.offered.shape, dtype=int)
        slot[markets.slot_market, markets.slot_option] = np.arange(len(markets.slot_market))
        option = positions(choices.sets.alternatives, markets.products)[
            choices.chosen
        ]  # none gets -1, the last
        cells = choices.tasks.person, slot[market_of_task, option]
        self._bought = sparse.csr_array(
            (choices.weights, cells), (len(choices.tasks.people), len(sales.counts))
        )
        self.units = np.mean(sales.x_random**2, axis=0) ** -0.5

    def __call__(self, position: np.ndarray) -> Point:
        sales, markets, size = self._sales, self._sales.markets, self.sold.sum()
        (points, weights), x, rows = (
            sales.nodes,
            sales.x_random[self.sold] * self.units,
            markets.slot_of_row[self.sold],
        )
        utility, first = (
            np.full((len(sales.counts), len(weights)), -1e3),
            markets.starts[:-1] + np.arange(len(markets)),
        )
        utility[first + np.diff(markets.starts)], utility[rows] = (
            0,
            position[:size, None] + (x * position[size:]) @ points,
        )
        logs = utility - np.logaddexp.reduceat(utility, first)[markets.slot_market]
        by_node = self._bought @ logs + np.log(weights)
        totals = special.logsumexp(by_node, axis=1, keepdims=True)
        counts = self._bought.T @ np.exp(by_node - totals)
        by_utility = (counts - np.exp(logs) * np.add.reduceat(counts, first)[markets.slot_market])[rows]
        return Point(
            position,
            totals.sum(),
            np.append(by_utility.sum(axis=1), (x * (by_utility @ points.T)).sum(axis=0)),
        )


def estimate_in_two_steps(
    choices: ChoiceSpecification, sales: ControlSpecification, market_of_task: np.ndarray
) -> Maximum:
    """Estimate the mean utilities and the spread of tastes, and then regress the utilities on the design.

    The regression is the paper's, weighted by the first step's precision. Its covariance also allows for the demand
    shocks, whose variance is what the residuals have beyond the first step's error.
    """
    density, markets, terms = FixedEffects(choices, sales, market_of_task), sales.markets, sales.design.terms
    sold, tastes = density.sold, [f"taste_sd[{terms[k]}]" for k in sales.tastes.positions]
    x, size = markets.x[sold], sold.sum()
    if size <= len(terms):
        raise DataError(
            f"{size} products in markets are too few to regress on {len(terms)} terms. Use more markets."
        )
    start = np.append(markets.log_odds(sales.smoothed_shares)[sold], np.full(len(tastes), 0.7))
    scale = np.diag(np.append(sales.counts[markets.slot_of_row][sold] ** -0.5, np.full(len(tastes), 0.05)))
    names = np.array(["the mean utilities"] * size + tastes)
    with np.errstate(all="ignore"):
        point, root = settle(density, *climb(density, density(start), scale), names)
    delta, error = point.position[:size], root[:size] @ root[:size].T
    projection = np.eye(size)
    if sales.first_stage:
        blocks = sales.instruments.toarray().reshape(-1, len(sold), sales.instruments.shape[1])[:, sold]
        instruments = np.hstack([*blocks, x[:, ~sales.design.reads(sales.first_stage.columns)]])
        instruments /= np.maximum(np.linalg.norm(instruments, axis=0), 1e-300)
        projection = instruments @ np.linalg.pinv(instruments, rcond=1e-10)
    weighted = np.linalg.solve(error, projection @ x).T @ projection
    linear = np.linalg.solve(weighted @ x, weighted)
    variance = max(
        np.sum((delta - x @ linear @ delta) ** 2) / (size - len(terms)) - error.diagonal().mean(), 0
    )
    sd_units = density.units * np.sign(point.position[size:])
    loadings = np.block(
        [
            [linear @ root[:size], linear * variance**0.5],
            [sd_units[:, None] * root[size:], np.zeros((len(tastes), size))],
        ]
    )
    notes = [f"{(~sold).sum()} products in markets sold nothing, so the regression leaves them out."] * (
        not sold.all()
    )
    params, method = (
        np.append(linear @ delta, sd_units * point.position[size:]),
        "ML/IV" if sales.first_stage else "ML/LS",
    )
    return Maximum(
        [*terms, *tastes],
        params,
        loadings @ loadings.T,
        point.log_density,
        choices.weights.sum(),
        len(start),
        method,
        notes,
    )
