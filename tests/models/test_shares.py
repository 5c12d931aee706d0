"""Shares, their inverse and their gradients, with nodes that markets share and with each market's own."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import numeric_gradient

from choicezoo.models.population.nodes import Nodes, normal_nodes
from choicezoo.models.sales import jacobian
from choicezoo.models.sales.inversion import Inverter
from choicezoo.models.sales.shares import log_share_gradient, market_shares
from choicezoo.samplers.sales.shifted_counts import counts_at_points, counts_gradient

ONE_MARKET = np.array([0, 2])
ONE_TASTE = np.array([[1.0], [1.5]])
RNG = np.random.default_rng(0)
STARTS = np.array([0, 2, 5])
X = RNG.normal(size=(5, 2))
DELTA = RNG.normal(size=5)
COUNTS = RNG.integers(1, 9, 7).astype(float)


def spread(sd, count=None):
    points, weights = normal_nodes(1, count).arrays
    return Nodes(sd * points, weights)


def random_nodes(markets):
    rng = np.random.default_rng(1)
    return Nodes(rng.normal(size=(markets, 2, 3)), rng.dirichlet(np.full(3, 5), markets))


def assert_is_gradient(function, nodes, found):
    """The weights move through a softmax, so that they go on summing to 1."""
    shape = nodes.points.shape
    by_points = numeric_gradient(
        lambda at: function(nodes._replace(points=at.reshape(shape))), nodes.points.ravel()
    )
    np.testing.assert_allclose(found.points.ravel(), by_points, rtol=1e-4, atol=1e-4)
    weights = nodes.weights
    by_logs = numeric_gradient(
        lambda at: function(nodes._replace(weights=special.softmax(at.reshape(weights.shape), axis=1))),
        np.log(weights).ravel(),
    )
    expected = weights * (found.weights - (weights * found.weights).sum(axis=1, keepdims=True))
    np.testing.assert_allclose(expected.ravel(), by_logs, rtol=1e-4, atol=1e-4)


def test_shares_match_adaptive_quadrature():
    delta = np.array([-3.0, 0.5])
    x = np.array([[1.0], [2.5]])
    exact = integrate.quad_vec(
        lambda z: stats.norm.pdf(z) * special.softmax([*(delta + x[:, 0] * z), 0]), -12, 12
    )[0]
    np.testing.assert_allclose(market_shares(delta, x, spread(1), ONE_MARKET), exact, rtol=1e-6)


@pytest.mark.parametrize(("dimension", "tolerance"), [(1, 1e-6), (2, 1e-4), (4, 2e-2)])
def test_nodes_integrate_an_exponential(dimension, tolerance):
    (points,), (weights,), _ = normal_nodes(dimension)
    assert np.exp(points.sum(axis=0) / dimension**0.5) @ weights == pytest.approx(np.exp(0.5), rel=tolerance)


def test_each_market_is_integrated_on_its_own_nodes():
    nodes = random_nodes(2)
    expected = []
    for rows, points, weights in zip([slice(0, 2), slice(2, 5)], *nodes.arrays):
        utility = np.vstack([DELTA[rows, None] + X[rows] @ points, np.zeros(3)])
        expected += list(special.softmax(utility, axis=0) @ weights)
    np.testing.assert_allclose(market_shares(DELTA, X, nodes, STARTS), expected)


@pytest.mark.parametrize("markets", [1, 2])
def test_the_likelihood_gradient_matches_finite_differences(markets):
    def value(delta, nodes):
        return log_share_gradient(delta, X, nodes, STARTS, COUNTS)[0].sum()

    nodes = random_nodes(markets)
    _, by_delta, by_nodes = log_share_gradient(DELTA, X, nodes, STARTS, COUNTS)
    np.testing.assert_allclose(
        by_delta, numeric_gradient(lambda at: value(at, nodes), DELTA), rtol=1e-5, atol=1e-6
    )
    assert_is_gradient(lambda at: value(DELTA, at), nodes, by_nodes)


@pytest.mark.parametrize("markets", [1, 2])
def test_so_does_the_gradient_at_several_points(markets):
    nodes = random_nodes(markets)
    points = np.array([DELTA, DELTA[::-1]])
    chances = np.array([[0.3, 0.9], [0.7, 0.1]])
    _, by_nodes = counts_gradient(points, X, nodes, STARTS, COUNTS, chances)
    assert_is_gradient(
        lambda at: (chances * counts_at_points(points, X, at, STARTS, COUNTS)).sum(), nodes, by_nodes
    )


@pytest.mark.parametrize("power", [0.0, 1.0])
@pytest.mark.parametrize("markets", [1, 2])
def test_so_does_the_gradient_through_the_inversion(markets, power):
    nodes = random_nodes(markets)
    shares = market_shares(DELTA, X, nodes, STARTS)
    slope = np.arange(5.0)
    inverter = Inverter(STARTS, X, np.zeros(5))

    def value(at):
        inverter.start_at(np.zeros(5))
        log_determinant = inverter.solve(shares, at)
        return slope @ inverter.delta - power * log_determinant

    value(nodes)
    assert_is_gradient(value, nodes, inverter.pullback(slope, power))


@pytest.mark.parametrize("sd", [0.1, 3.0, 10.0])
@pytest.mark.parametrize("target", [[1e-9, 0.3, 0.7 - 1e-9], [0.5, 0.499, 0.001]])
def test_inversion_reaches_extreme_shares(target, sd):
    target = np.array(target)
    nodes = spread(sd, 200)
    inverter = Inverter(ONE_MARKET, ONE_TASTE, np.log(target[:2] / target[2]))
    assert np.isfinite(inverter.solve(target, nodes))
    np.testing.assert_allclose(market_shares(inverter.delta, ONE_TASTE, nodes, ONE_MARKET), target, rtol=1e-7)


def test_a_failed_inversion_says_so():
    assert np.isnan(
        Inverter(ONE_MARKET, ONE_TASTE, np.zeros(2)).solve(np.array([0.2, 0.3, 0.5]), spread(1e9))
    )


def test_inversion_returns_the_log_jacobian_of_the_shares():
    inverter = Inverter(ONE_MARKET, ONE_TASTE, np.zeros(2))
    found = inverter.solve(np.array([0.2, 0.3, 0.5]), spread(1))
    jacobian = numeric_gradient(
        lambda at: market_shares(at, ONE_TASTE, spread(1), ONE_MARKET)[:2], inverter.delta
    )
    assert found == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)


@pytest.mark.parametrize("base", [0.9, 1e-4], ids=["popular base", "rare base"])
def test_a_market_with_more_products_than_nodes_has_the_same_jacobian(base):
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(6))
    p = np.vstack([(1 - base) * rng.dirichlet(np.ones(20), 6).T, np.full(6, base)]).copy(order="C")
    exact = np.diag(p[:-1] @ weights) - (p[:-1] * weights) @ p[:-1].T
    inverse = np.linalg.inv(exact)
    factor, product, vector = np.empty((21, 21)), np.empty((20, 6)), rng.normal(size=20)
    assert jacobian._is_wide(p)
    assert jacobian.factorise(p, weights, factor) == pytest.approx(np.linalg.slogdet(exact)[1])
    np.testing.assert_allclose(jacobian.inverse_times_p(p, weights, factor, product), inverse.diagonal())
    np.testing.assert_allclose(product, inverse @ p[:-1])
    expected = inverse @ vector
    jacobian.solve_jacobian(p, weights, factor, vector)
    np.testing.assert_allclose(vector, expected)
