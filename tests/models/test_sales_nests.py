"""Nests in models of sales."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import LARGEST_Z, mean_and_error, posterior, quiet_fit, sales, sales_table

import choicezoo as cz
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.rules.nested import LOG_OF_ZERO, Nested
from choicezoo.models.sales.inversion import Inverter
from choicezoo.models.sales.nests import links_of
from choicezoo.models.sales.shares import market_shares

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
STARTS = np.array([0, 6])


def market(rng, logsum, consumers=20):
    """Six products in two nests, one of them in both."""
    allocation = np.array([[1, 0, 0], [1, 0, 0], [1, 0, 0], [0.3, 0.7, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1]])
    rule = Nested(
        np.log(allocation, out=np.full((7, 3), LOG_OF_ZERO), where=allocation > 0), np.append(logsum, 1)
    )
    nodes = Nodes.shared(rng.normal(size=(2, consumers)), rng.dirichlet(np.full(consumers, 5)))
    return rule, nodes._replace(links=links_of(rule, np.arange(7))), rng.normal(size=(6, 2))


@given(st.integers(0, 1000), st.floats(0.01, 1.5))
def test_the_kernel_is_the_rule(seed, logsum):
    rng = np.random.default_rng(seed)
    rule, nodes, x = market(rng, [logsum, 0.5])
    delta = rng.normal(size=6)
    utility = np.pad(delta + (x @ nodes.points[0]).T, [(0, 0), (0, 1)])
    expected = nodes.weights[0] @ rule.probabilities(utility)
    np.testing.assert_allclose(market_shares(delta, x, nodes, STARTS), expected, rtol=1e-9, atol=1e-100)


@given(st.integers(0, 1000), st.sampled_from([0.5, 0.1, 0.01, 0.001]), st.sampled_from([1, 20]))
def test_any_shares_are_inverted_as_the_nests_near_their_limit(seed, logsum, consumers):
    """With one consumer the Jacobian has Woodbury's form."""
    rng = np.random.default_rng(seed)
    rule, nodes, x = market(rng, [logsum, logsum], consumers)
    shares = rng.dirichlet(np.ones(7))
    inverter = Inverter(STARTS, x, np.log(shares[:-1] / shares[-1]))
    log_determinant = inverter.solve(shares, nodes)
    np.testing.assert_allclose(market_shares(inverter.delta, x, nodes, STARTS), shares, rtol=1e-8)
    utility = np.pad(inverter.delta + (x @ nodes.points[0]).T, [(0, 0), (0, 1)])
    jacobian = rule.jacobian(utility, nodes.weights[0][:, None])[:-1, :-1]
    assert log_determinant == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)


def berry_table(weeks=60):
    """Shares from the closed form of the nested logit, with a log-sum coefficient of 0.4."""
    rng = np.random.default_rng(0)
    price = rng.uniform(1, 3, (weeks, 2, 2))
    odds = np.exp((1 - price + rng.normal(0, 0.2, price.shape)) / 0.4)
    size = odds.sum(axis=2, keepdims=True)
    shares = odds / size * size**0.4 / (1 + (size**0.4).sum(axis=1, keepdims=True))
    table = pd.DataFrame({"week": np.repeat(range(weeks), 4), "brand": list("ABCD") * weeks})
    return table.assign(
        price=price.ravel(), share=shares.ravel(), kind=np.tile(["diet", "diet", "full", "full"], weeks)
    )


def nested_model(table, **columns):
    data = cz.data.Sales(table, market="week", product="brand", **columns or {"share": "share"})
    return cz.models.aggregate_logit(data, "price", nests="kind", logsum="common", shocks="pooled")


def test_the_posterior_and_the_maximum_follow_berrys_regression():
    """Given the coefficient, the utilities are linear in it, and each nest of two has a Jacobian of the coefficient."""
    table = berry_table()
    within = np.log(table.share / table.groupby(["week", "kind"]).share.transform("sum"))
    odds = np.log(table.share / (1 - table.groupby("week").share.transform("sum")))
    grid = np.linspace(0.3, 0.5, 2001)
    x = np.column_stack([np.ones(len(table)), table.price])
    squares = np.linalg.lstsq(x, odds.to_numpy()[:, None] - np.outer(within, 1 - grid))[1]
    profile = len(table) / 2 * np.log(grid / squares)
    assert cz.mle(nested_model(table)).params["logsum[common]"] == pytest.approx(
        grid[profile.argmax()], abs=2e-4
    )

    density = np.exp(profile - profile.max()) * squares**1.5  # with flat priors on the other three
    fit = quiet_fit(nested_model(table), chains=2, draws=300, tune=100)
    mean, error = mean_and_error(posterior(fit.idata)["logsum"])
    assert abs(mean - np.average(grid, weights=density)) < LARGEST_Z * error

    entrant = pd.DataFrame({"brand": ["A", "C", "new"], "price": 2.0, "kind": ["diet", "full", "diet"]})
    shares = fit.predict(entrant, shocks="zero").shares[0, 0, 0].to_series()
    logsum = float(posterior(fit.idata)["logsum"][0, 0, 0])
    assert (shares["A"] + shares["new"]) / shares["C"] == pytest.approx(2**logsum)


def test_the_maximum_for_large_counts_is_that_for_exact_shares():
    table = berry_table(20)
    counted = table.assign(units=(table.share * 1e8).round())
    exact, found = (
        cz.mle(model)
        for model in (nested_model(table), nested_model(counted, units="units", market_size=1e8))
    )
    np.testing.assert_allclose(found.params, exact.params, atol=2e-3)


def test_a_coefficient_of_one_is_the_plain_logit():
    options = {"random": ["price"], "shocks": "pooled", "nodes": 9}
    plain, nested = (
        cz.mle(cz.models.aggregate_logit(sales(), "brand + price", **options, **own))
        for own in ({}, {"nests": {"AB": ["A", "B"]}, "logsum": {"AB": 1}})
    )
    assert nested.loglik == pytest.approx(plain.loglik, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nests": {"AB": ["A", "Z"]}}, "'Z'"),
        ({"nests": "display"}, "changes its nest"),
        ({"logsum": "common"}, "there are none"),
    ],
)
def test_bad_nests_are_refused_by_name(options, message):
    with pytest.raises(cz.DataError, match=message):
        cz.models.aggregate_logit(sales(sales_table()), "price", **options)
