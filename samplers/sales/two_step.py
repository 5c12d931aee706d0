"""Park and Gupta's two benchmarks on household data, ML/IV and ML/LS (Chintagunta, Dubé and Goh, 2005)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from choicezoo.data.errors import DataError, EstimationError
from choicezoo.data.labels import positions
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.nodes import Nodes, nodes_of, normal_nodes
from choicezoo.models.sales.panel_likelihood import Panel, PanelLikelihood
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.optimize.maximum import Maximum
from choicezoo.samplers.optimize.quasi_newton import climb, settle


class Contrast(NamedTuple):
    """ML/LS less ML/IV for the endogenous `terms`, with its covariance if nothing is endogenous."""

    terms: list[str]
    difference: np.ndarray
    cov: np.ndarray


class FixedEffects:
    """The panel's likelihood, with a free mean utility for each product in each market that sold any.

    Households in one market face one offer, so a table of probabilities by (slot, node) serves them all.
    """

    def __init__(
        self, choices: ChoiceSpecification, sales: SalesSpecification, market_of_task: np.ndarray
    ) -> None:
        markets = sales.markets
        self.sold = sales.counts[markets.slot_of_row] > 0
        if not sales.counts[markets.base_slot_of_row].all():
            raise EstimationError(
                "In some market nobody took the outside option or reference product. Merge or drop it."
            )
        slot = np.zeros(markets.offered.shape, dtype=int)
        slot[markets.slot_market, markets.slot_option] = np.arange(len(markets.slot_market))
        # None gets -1, the last.
        option = positions(choices.sets.alternatives, markets.products)[choices.chosen]
        cells = choices.tasks.person, slot[market_of_task, option]
        bought = sparse.csr_array((choices.weights, cells), (len(choices.tasks.people), len(sales.counts)))
        self._panel = Panel(sales.x_random, markets.starts, bought)
        self._standard = normal_nodes(len(sales.tastes), sales.integration.count)
        self.units = np.mean(sales.x_random**2, axis=0) ** -0.5

    def __call__(self, position: np.ndarray) -> Point:
        points, weights = nodes_of(self._standard, 0)
        utilities, sd = np.split(position, [self.sold.sum()])
        delta = np.full(len(self.sold), -np.inf)
        delta[self.sold] = utilities
        nodes = Nodes.shared((self.units * sd)[:, None] * points, weights)
        likelihood = PanelLikelihood(self._panel, delta, nodes)
        by_delta, by_nodes = likelihood.gradient()
        by_sd = self.units * (by_nodes.points[0] * points).sum(axis=1)
        return Point(position, likelihood.log_likelihoods.sum(), np.append(by_delta[self.sold], by_sd))


def estimate_in_two_steps(
    choices: ChoiceSpecification, sales: SalesSpecification, market_of_task: np.ndarray
) -> Maximum:
    """Estimate the mean utilities and the spread of tastes, and then regress the utilities on the design.

    The regression is the paper's, weighted by the first step's precision. Its covariance also allows for the demand
    shocks, whose variance is what the residuals have beyond the first step's error.
    """
    density = FixedEffects(choices, sales, market_of_task)
    markets = sales.markets
    terms = sales.design.terms
    sold = density.sold
    tastes = [f"taste_sd[{terms[k]}]" for k in sales.tastes.positions]
    x = markets.x[sold]
    size = sold.sum()
    if size <= len(terms):
        raise DataError(
            f"{size} products in markets are too few to regress on {len(terms)} terms. Use more markets."
        )
    start = np.append(markets.log_odds(sales.smoothed_shares)[sold], np.full(len(tastes), 0.7))
    scale = np.diag(np.append(sales.counts[markets.slot_of_row][sold] ** -0.5, np.full(len(tastes), 0.05)))
    names = np.array(["the mean utilities"] * size + tastes)
    with np.errstate(all="ignore"):
        point, root = settle(density, *climb(density, density(start), scale), names)
    delta = point.position[:size]
    error = root[:size] @ root[:size].T
    projection = _projection(sales, sold)
    linear = _regression(x, error, projection)
    residuals = delta - x @ linear @ delta
    variance = max(residuals @ residuals / (size - len(terms)) - error.diagonal().mean(), 0)
    total = error + variance * np.eye(size)
    sd_units = density.units * np.sign(point.position[size:])
    loadings = np.block(
        [
            [linear @ root[:size], linear * variance**0.5],
            [sd_units[:, None] * root[size:], np.zeros((len(tastes), size))],
        ]
    )
    notes = []
    if not sold.all():
        notes.append(f"{(~sold).sum()} products in markets sold nothing, so the regression leaves them out.")
    params = np.append(linear @ delta, sd_units * point.position[size:])
    method = "ML/IV" if sales.first_stage else "ML/LS"
    return Maximum(
        [*terms, *tastes],
        params,
        loadings @ loadings.T,
        point.log_density,
        choices.weights.sum(),
        len(start),
        method,
        notes,
        {"contrast": _contrast(sales, x, delta, total, projection)} if sales.first_stage else {},
    )


def _projection(sales: SalesSpecification, sold: np.ndarray) -> np.ndarray:
    """Return the matrix that projects on the instruments and the exogenous terms. Without any, it changes nothing."""
    if not sales.first_stage:
        return np.eye(sold.sum())
    blocks = sales.instruments.toarray().reshape(-1, len(sold), sales.instruments.shape[1])[:, sold]
    exogenous = sales.markets.x[sold][:, ~sales.design.reads(sales.first_stage.columns)]
    instruments = np.hstack([*blocks, exogenous])
    instruments /= np.maximum(np.linalg.norm(instruments, axis=0), 1e-300)
    return instruments @ np.linalg.pinv(instruments, rcond=1e-10)


def _regression(x: np.ndarray, error: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """Return the matrix that takes mean utilities, whose estimates have the covariance `error`, to coefficients."""
    weighted = np.linalg.solve(error, projection @ x).T @ projection
    return np.linalg.solve(weighted @ x, weighted)


def _contrast(
    sales: SalesSpecification, x: np.ndarray, delta: np.ndarray, total: np.ndarray, projection: np.ndarray
) -> Contrast:
    """Subtract ML/IV from ML/LS, with both weighted by the `total` covariance of first-step errors and shocks.

    The paper's weights follow the shares, and so the shocks. They bias ML/LS even if nothing is endogenous.
    Both estimates are linear in the same utilities, which gives their difference's covariance.
    """
    endogenous = sales.design.reads(sales.endogenous_columns)
    linear = (_regression(x, total, np.eye(len(x))) - _regression(x, total, projection))[endogenous]
    return Contrast(list(np.array(sales.design.terms)[endogenous]), linear @ delta, linear @ total @ linear.T)
