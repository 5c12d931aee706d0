"""Nodes that follow the buyers, against a dense lattice and against finite differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import numeric_gradient, sales, sales_table

import choicezoo as cz
from choicezoo.models.core.origin import origin_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.sales.integration import FollowingIntegration, Integration
from choicezoo.models.sales.shares import market_shares

ALL = {"random": ["brand", "price"]}
SIGNS = [None, {"price": "negative"}]


def spec_of(data, formula="brand + price", **options):
    return origin_of(cz.models.aggregate_logit(data, formula, **ALL | options)).specification


def factor_of(sd, rng):
    rows = np.tril(rng.normal(0, 0.6, (len(sd), len(sd))), -1) + np.eye(len(sd))
    return np.array(sd)[:, None] * rows / np.linalg.norm(rows, axis=1, keepdims=True)


def lattice_shares(spec, beta, factor):
    """Average the logit over a lattice of three tastes that reaches seven standard deviations."""
    axis = np.linspace(-7, 7, 71)
    z = np.stack(np.meshgrid(axis, axis, axis)).reshape(3, -1)
    tastes = beta[:, None] + factor @ z
    if spec.tastes.lognormal[2]:
        tastes[2] = beta[2] * np.exp(factor[2] @ z - factor[2] @ factor[2] / 2)
    weights = special.softmax(-(z**2).sum(axis=0) / 2)
    markets = spec.markets.x.reshape(-1, 2, 3)
    return np.concatenate(
        [special.softmax(np.vstack([x @ tastes, 0 * z[0]]), axis=0) @ weights for x in markets]
    )


@pytest.mark.parametrize("signs", SIGNS)
def test_rare_shares_are_right_where_plain_nodes_are_not(signs):
    beta = np.array([-13.0, -9.0, -1.0])
    factor = factor_of([4.0, 3.0, 0.4], np.random.default_rng(0))
    table = sales_table(weeks=3, brands="AB", size=10**6)
    exact = lattice_shares(spec_of(sales(table), signs=signs), beta, factor)
    assert exact.min() < 0.001
    spec = spec_of(
        sales(table.assign(units=(exact.reshape(3, 3)[:, :2] * 10**6).round().ravel())), signs=signs
    )

    def error(rule):
        found = market_shares(
            spec.markets.x @ beta, spec.x_random, rule.nodes(beta, factor), spec.markets.starts
        )
        return np.abs(np.log(found / exact)).max()

    assert isinstance(spec.integration, FollowingIntegration)
    assert error(spec.integration) < 0.003
    assert error(spec.following(512)) < 0.03
    assert error(Integration(spec.tastes, 512, "sobol")) > 0.15


def many_products():
    table = sales_table(weeks=3, brands=[f"p{number}" for number in range(40)], size=10**5)
    return spec_of(sales(table), "cost + display + price", random=["cost", "display", "price"], nodes=4096)


SPECS = {
    "outside good": lambda: spec_of(sales(sales_table(size=10**5)), nodes=4096),
    "reference": lambda: spec_of(sales(sales_table(absent=3), market_size=None, reference="C"), nodes=4096),
    "a sign": lambda: spec_of(sales(), signs=SIGNS[1], nodes=4096),
    "many products": many_products,
}


@pytest.fixture(scope="module", params=SPECS)
def spec(request):
    return SPECS[request.param]()


@given(seed=st.integers(0, 10**6))
def test_the_weights_undo_the_shifts_for_any_population(spec, seed):
    rng = np.random.default_rng(seed)
    size = len(spec.tastes)
    sd = np.where(spec.tastes.lognormal, 0.3, rng.choice([1e-6, 0.3, 2, 6], size))
    factor = factor_of(sd, rng)
    (points,), (weights,), _ = spec.integration.nodes(-rng.uniform(0.5, 3, len(spec.terms)), factor)
    normal = ~spec.tastes.lognormal
    assert points.shape == (size, 4096)
    assert weights.sum() == pytest.approx(1)
    np.testing.assert_allclose((points @ weights / sd)[normal], 0, atol=0.03)
    errors = ((points * weights) @ points.T - factor @ factor.T) / np.outer(sd, sd)
    np.testing.assert_allclose(errors[np.ix_(normal, normal)], 0, atol=0.1)


@pytest.mark.parametrize("last", [0.7, 0.0, -0.7], ids=["usual", "no spread", "as a maximum may have it"])
def test_the_gradient_goes_through_the_nodes_and_the_weights(spec, last):
    rng = np.random.default_rng(0)
    rule = spec.following(256)
    size = len(spec.tastes)
    beta = -rng.uniform(0.5, 2, len(spec.terms))
    factor = factor_of([*np.linspace(3, 1, size - 1), 0.5], rng)
    factor[-1, -1] = last / 2
    by_nodes = Nodes(rng.normal(size=(1, size, 256)), 100 * rng.normal(size=(1, 256)))

    def value(beta, factor):
        return sum((part * by).sum() for part, by in zip(rule.nodes(beta, factor).arrays, by_nodes.arrays))

    by_beta, by_factor = rule.nodes_and_pullback(beta, factor)[1](by_nodes)
    expected = numeric_gradient(lambda at: value(beta, at.reshape(size, size)), factor.ravel(), 1e-7)
    np.testing.assert_allclose(
        np.tril(by_factor), np.tril(expected.reshape(size, size)), rtol=1e-5, atol=1e-4
    )
    np.testing.assert_allclose(
        by_beta, numeric_gradient(lambda at: value(at, factor), beta), rtol=1e-5, atol=1e-4
    )


@pytest.mark.parametrize("exact", [False, True])
def test_the_pymc_model_has_that_gradient(exact):
    table = sales_table(weeks=3, brands="AB").assign(share=lambda t: t.units / 200)
    data = sales(table, units=None, share="share", market_size=None) if exact else sales(table)
    model = cz.models.aggregate_logit(
        data, "brand + price", **ALL, signs=SIGNS[1], shocks="independent", nodes=256
    )
    start = model.initial_point()
    ends = np.cumsum([start[value.name].size for value in model.value_vars])
    logp, dlogp = (model.compile_fn(graph, mode=UNCOMPILED) for graph in (model.logp(), model.dlogp()))

    def point(position):
        parts = zip(model.value_vars, np.split(position, ends[:-1]))
        return {value.name: part.reshape(start[value.name].shape) for value, part in parts}

    position = np.random.default_rng(0).normal(0, 0.3, ends[-1])
    expected = numeric_gradient(lambda at: logp(point(at)), position)
    np.testing.assert_allclose(dlogp(point(position)), expected, rtol=1e-4, atol=1e-4)


def test_a_maximum_with_rare_products_is_that_of_far_finer_nodes():
    rng = np.random.default_rng(0)
    beta = np.array([-7.0, -5.0, -1.0])
    table = sales_table(weeks=80, brands="AB", size=10**7)
    table["price"] = rng.uniform(0, 4, len(table))
    options = {"correlated": False, "shocks": "none"}
    spec = spec_of(sales(table), **options)
    nodes = Integration(spec.tastes, 2**17, "sobol").nodes(beta, np.diag([2.5, 1.5, 0.5]))
    shares = market_shares(spec.markets.x @ beta, spec.x_random, nodes, spec.markets.starts).reshape(-1, 3)
    data = sales(table.assign(units=rng.multinomial(10**5, shares)[:, :2].ravel(), size=10**5))
    usual, finer = (
        cz.mle(cz.models.aggregate_logit(data, "brand + price", **ALL, **options, nodes=count))
        for count in (None, 2**15)
    )
    errors = pd.Series(np.sqrt(np.diag(finer.cov)), finer.params.index)
    assert ((usual.params - finer.params).abs() < 0.3 * errors).all()
    assert (np.abs(finer.params - [*beta, 2.5, 1.5, 0.5]) < 4 * errors).all()


def test_a_rare_columns_spread_is_scaled_by_its_size_where_it_is_present():
    table = sales_table(weeks=40).assign(coupon=lambda t: 0.5 * (t.index % 20 == 0))
    prior = spec_of(sales(table), "brand + coupon + price", random=["coupon", "price"]).priors["taste_sd"]
    np.testing.assert_allclose(prior.broadcast()[-1], [2.5 / 0.5, 2.5 / table.price.std(ddof=0)])


def test_a_large_table_gets_no_more_nodes_than_fit_in_memory():
    table = sales_table(weeks=400, brands=[f"p{number}" for number in range(40)], size=10**5)
    spec = spec_of(sales(table), "cost + display + price", random=["cost", "display", "price"])
    assert spec.integration.count == 1024
