import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import numeric_gradient

from choicezoo.models.core.kernel import exp_nonpositive, exponentials
from choicezoo.models.population.nodes import normal_nodes
from choicezoo.models.sales.inversion import invert_market
from choicezoo.models.sales.shares import log_share_gradient, market_shares


@given(st.floats(-300, 0))
def test_the_fast_exponential_has_eleven_digits(x):
    assert exp_nonpositive(x) == pytest.approx(np.exp(x), rel=1e-11, abs=0)


def test_shares_match_adaptive_quadrature():
    delta, x, (points, weights) = np.array([-3.0, 0.5]), np.array([[1.0], [2.5]]), normal_nodes(1)
    exact = integrate.quad_vec(
        lambda z: stats.norm.pdf(z) * special.softmax([*(delta + x[:, 0] * z), 0]), -12, 12
    )[0]
    np.testing.assert_allclose(market_shares(delta, x, points, weights, np.array([0, 2])), exact, rtol=1e-6)


@pytest.mark.parametrize(("dimension", "tolerance"), [(1, 1e-6), (2, 1e-4), (4, 2e-2)])
def test_nodes_integrate_an_exponential(dimension, tolerance):
    points, weights = normal_nodes(dimension)
    assert np.exp(points.sum(axis=0) / dimension**0.5) @ weights == pytest.approx(np.exp(0.5), rel=tolerance)


def test_the_likelihood_gradient_matches_finite_differences():
    rng, starts, weights = np.random.default_rng(0), np.array([0, 2, 5]), np.full(3, 1 / 3)
    x, counts, position = rng.normal(size=(5, 2)), rng.integers(0, 9, 7).astype(float), rng.normal(size=11)

    def evaluate(at):
        return log_share_gradient(at[:5], x, at[5:].reshape(2, 3), weights, starts, counts)

    _, by_delta, by_deviation = evaluate(position)
    expected = numeric_gradient(lambda at: evaluate(at)[0], position)
    np.testing.assert_allclose(np.r_[by_delta, by_deviation.ravel()], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("sd", [0.1, 3.0, 10.0])
@pytest.mark.parametrize("target", [[1e-9, 0.3, 0.7 - 1e-9], [0.5, 0.499, 0.001]])
def test_inversion_reaches_extreme_shares(target, sd):
    target, x, (points, weights) = np.array(target), np.array([[1.0], [1.5]]), normal_nodes(1, 200)
    delta = np.log(target[:2] / target[2])
    assert np.isfinite(
        invert_market(target, delta, x, sd * points, weights, np.empty((3, 200)), np.empty((3, 3)))
    )
    np.testing.assert_allclose(
        market_shares(delta, x, sd * points, weights, np.array([0, 2])), target, rtol=1e-7
    )


def test_a_failed_inversion_says_so():
    x, (points, weights) = np.array([[1.0], [1.5]]), normal_nodes(1)
    work = np.empty((3, len(weights))), np.empty((3, 3))
    assert np.isnan(invert_market(np.array([0.2, 0.3, 0.5]), np.zeros(2), x, 1e9 * points, weights, *work))


def test_inversion_returns_the_log_jacobian_of_the_shares():
    x, delta, (points, weights) = np.array([[1.0], [1.5]]), np.zeros(2), normal_nodes(1)
    work = np.empty((3, len(weights))), np.empty((3, 3))
    found = invert_market(np.array([0.2, 0.3, 0.5]), delta, x, points, weights, *work)
    jacobian = numeric_gradient(lambda at: market_shares(at, x, points, weights, np.array([0, 2]))[:2], delta)
    assert found == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)


def test_the_vector_exponential_over_its_whole_range():
    values = np.r_[np.linspace(-708, 709, 10_001), -np.inf, np.inf, np.nan]
    np.testing.assert_allclose(exponentials(values), np.exp(values), rtol=1e-13)
