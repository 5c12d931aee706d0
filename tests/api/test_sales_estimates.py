"""Park and Gupta's estimators, tests and verbs on simulated truth."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support import LIGHT, elpd, quiet_fit, sales, sales_table

import choicezoo as cz

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
TRUTH = pd.Series(
    {
        "brand[A]": 0.2,
        "brand[B]": 0.5,
        "price": -1,
        "display": 1,
        "taste_sd[price]": 1,
        "control[price, (all)]": 1,
        "shock_scale[(all)]": 0.5**0.5,
    }
)
SHORT = {"chains": 1, "draws": 150, "tune": 60}


def model_of(case, data=None, **changes):
    return cz.models.control_function_logit(data or case.sales, case.formula, **case.options | changes)


def largest_error(estimates, truth):
    return abs((estimates.params - truth) / estimates.se)[truth.index].max()


def labelled_like_estimates(fit):
    return fit.summary().rename(index=lambda name: name[5:-1] if name.startswith("beta[") else name)


@pytest.fixture(scope="module")
def case():
    return cz.models.simulate_control_function(markets=300, consumers=150, random_seed=0)


@pytest.fixture(scope="module")
def estimates(case):
    return cz.mle(model_of(case))


@pytest.fixture(scope="module")
def fit(case):
    return quiet_fit(model_of(case), **SHORT | {"draws": 300})


def test_the_maximum_and_the_posterior_agree_in_a_large_sample(estimates, fit):
    found = labelled_like_estimates(fit).loc[TRUTH.index]
    assert largest_error(estimates, TRUTH) < 4
    assert largest_error(estimates, found["mean"]) < 0.5
    np.testing.assert_allclose(found["sd"], estimates.se[TRUTH.index], rtol=0.25)


def test_endogeneity_is_found_with_its_direction(estimates, fit):
    for test in (estimates.test_endogeneity(), fit.test_endogeneity()):
        assert (test.joint.p_value < 0.01).all()
        assert "For all products, price is high when" in test.verdict
    negative = cz.models.simulate_control_function(control=-0.7, random_seed=1)
    assert (
        list(cz.mle(model_of(negative, pooled=False)).test_endogeneity().table.direction) == ["negative"] * 2
    )


def test_the_comparison_models_fit_worse(case, estimates):
    omitted = cz.mle(model_of(case, exogenous_shock=False))
    assert omitted.aic > estimates.aic + 100
    assert estimates.bic - estimates.aic == pytest.approx(len(estimates.params) * (np.log(300) - 2))
    plain = cz.mle(model_of(case, exogenous_shock=False, instruments=None))
    assert plain.params["price"] > -0.8


def test_a_sample_of_consumers_loses_precision(case, estimates):
    sampled = cz.mle(model_of(case), consumers=20, random_seed=0)
    assert sampled.se["taste_sd[price]"] > 1.2 * estimates.se["taste_sd[price]"]
    with pytest.raises(cz.DataError, match="cannot exceed"):
        cz.mle(model_of(case), consumers=151)


def test_stochastic_prediction_agrees_with_the_posterior(case, estimates, fit):
    week = case.sales.to_frame().query("week == 1").drop(columns="week")
    bayesian, stochastic = (
        fit.predict(week, shocks="zero").summary(),
        estimates.predict(week, shocks="zero", draws=256, random_seed=0),
    )
    assert (abs(stochastic.share - bayesian["mean"]) < 0.5 * bayesian["sd"]).all()


def test_every_verb_works(case, fit, tmp_path):
    assert 0.85 < fit.check(random_seed=0).coverage < 0.95
    week = case.sales.split(1)[0]
    np.testing.assert_allclose(
        fit.predict(week, shocks="fitted").summary()["mean"][:2], week.shares.iloc[0], atol=0.04
    )
    assert fit.elasticities("price", market=1).sizes["change_in"] == 2
    page = fit.report(tmp_path / "report.html").read_text()
    assert "There is evidence of endogeneity" in page


def test_autoregressive_shocks_are_recovered_with_weeks_missing():
    case = cz.models.simulate_control_function(3, markets=150, consumers=5000, random_seed=0)
    data = sales(case.sales.to_frame().query("week % 5 != 2"), market_size=5000)
    (early, late), truth = data.split(119), pd.concat([TRUTH, pd.Series({"shock_ar": 0.8})])
    assert largest_error(cz.mle(model_of(case, early, autoregressive=True)), truth) < 4
    linked, apart = (quiet_fit(model_of(case, early, autoregressive=flag), **SHORT) for flag in (True, False))
    found = labelled_like_estimates(linked).loc[truth.index]
    assert (abs(found["mean"] - truth) < 4 * found["sd"]).all()
    assert elpd(linked.loo(draws=50)) > elpd(apart.loo(draws=50)) + 30
    assert (
        linked.predict(late, random_seed=0).summary()["sd"]
        < apart.predict(late, random_seed=0).summary()["sd"]
    ).mean() > 0.5


def test_regimes_are_recovered():
    case = cz.models.simulate_control_function(markets=150, regime_step=2.0, random_seed=0)
    truth = pd.concat(
        [
            TRUTH,
            pd.Series({"regime_step[2, brand[A]]": 2, "regime_step[2, brand[B]]": 2, "regime_stay[1]": 0.9}),
        ]
    )
    estimates, fit = cz.mle(model_of(case, regimes=2)), quiet_fit(model_of(case, regimes=2), **SHORT)
    assert largest_error(estimates, truth) < 4
    for found in (estimates, fit):
        assert np.mean((found.regime_probabilities()[2] > 0.5) == case.truth["regime"].to_numpy()) > 0.9
    assert abs(estimates.regime_probabilities() - fit.regime_probabilities()).mean(axis=None) < 0.03
    assert 0.8 < fit.check(random_seed=0).coverage < 0.99
    assert np.isfinite(elpd(fit.loo(draws=50)))


def test_exact_shares_are_the_limit_of_large_markets():
    case = cz.models.simulate_control_function(consumers=10**9, random_seed=0)
    shares = sales(
        case.sales.to_frame().assign(share=lambda t: t.units / 1e9),
        units=None,
        share="share",
        market_size=None,
    )
    options = {"random": ["price"], "instruments": case.options["instruments"]}
    exact, counted = (
        cz.mle(cz.models.aggregate_logit(data, case.formula, shocks="independent", **options))
        for data in (shares, case.sales)
    )
    np.testing.assert_allclose(exact.summary()[:5].iloc[:, :2], counted.summary()[:5].iloc[:, :2], atol=2e-3)
    drawn = pm.sample_prior_predictive(3, model=exact.model, random_seed=0, **LIGHT).prior_predictive["share"]
    np.testing.assert_allclose(drawn.sum("product"), 1)


def test_products_may_differ_between_markets(tmp_path):
    cars = cz.data.load_automobiles().query("year < 1974 and car % 3 == 0")
    data = cz.data.Sales(cars, market="year", product="car", share="share")
    model = cz.models.aggregate_logit(
        data, "space + price", instruments={"price": ["demand_instruments0", "demand_instruments2"]}
    )
    x, z = (
        np.column_stack([np.ones(len(cars)), cars.space, cars[names]])
        for names in (["price"], ["demand_instruments0", "demand_instruments2"])
    )
    delta, estimates = (
        np.log(cars.share / (1 - cars.groupby("year").share.transform("sum"))).to_numpy(),
        cz.mle(model),
    )
    both, rest = np.column_stack([delta, cars.price]), lambda v, on: v - on @ np.linalg.lstsq(on, v)[0]
    k = np.linalg.eigvals(np.linalg.solve(both.T @ rest(both, z), both.T @ rest(both, x[:, :2]))).min()
    limited_information = np.linalg.solve((x - k * rest(x, z)).T @ x, (x - k * rest(x, z)).T @ delta)
    assert largest_error(estimates, pd.Series(limited_information, estimates.params.index[:3])) < 0.02
    fit = quiet_fit(model, **SHORT)
    assert fit.elasticities("price").sizes["change_in"] == (cars.year == 1973).sum()
    assert "mean log share" in fit.report(tmp_path / "report.html").read_text()


def test_a_failure_is_reported_and_not_returned():
    table = sales_table().assign(units=lambda t: t.units * (t.brand != "C"))
    with pytest.raises(cz.EstimationError):
        cz.mle(cz.models.control_function_logit(sales(table), "brand + price"))


def test_household_benchmarks():
    case = cz.models.simulate_control_function(markets=60, consumers=300, households=True, random_seed=0)
    pd.testing.assert_frame_equal(case.choices.to_sales("week").units, case.sales.units)
    model = cz.models.mixed_logit(case.choices, case.formula, random=["price"])
    instrumented, plain = (
        cz.two_step(model, market="week", instruments=z, nodes=60)
        for z in (case.options["instruments"], None)
    )
    assert largest_error(instrumented, TRUTH[:5]) < 4
    assert plain.params["price"] > instrumented.params["price"] + 0.1
    assert instrumented.se["taste_sd[price]"] < cz.mle(model_of(case)).se["taste_sd[price]"]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (sales_table(absent=2), {"autoregressive": True}, "every product in every market"),
        (
            sales_table().assign(week=lambda t: "w" + t.week.astype(str)),
            {"regimes": 2},
            "whole numbers or dates",
        ),
        (sales_table(), {"switching": ["price"]}, "regimes=2"),
        (sales_table(), {"pooled": ["controls"]}, "Did you mean 'control'"),
        (
            sales_table(),
            {"autoregressive": True, "priors": {"shock_ar": pm.Normal.dist()}},
            "within its range",
        ),
    ],
)
def test_refusals_name_the_cause(table, options, message):
    with pytest.raises(cz.DataError, match=message):
        cz.models.control_function_logit(sales(table), "brand + price", **options)


def test_estimates_forecast_from_the_last_shock_whatever_the_spacing_of_the_labels():
    case = cz.models.simulate_control_function(3, markets=61, consumers=5000, random_seed=0)
    table, found = case.sales.to_frame(), []
    for step in (1, 7):
        early, late = sales(table.assign(week=step * table.week), market_size=5000).split(60)
        estimates = cz.mle(model_of(case, early, autoregressive=True))
        found.append(estimates.predict(late, draws=256, random_seed=0).share.to_numpy())
    np.testing.assert_allclose(*found)
    afresh = estimates.predict(
        late.to_frame().assign(week="later"), shocks="given_prices", draws=256, random_seed=0
    )
    assert (abs(afresh.share - found[0]) > 5 * afresh.mcse).any()


def test_a_what_if_without_the_reference_product_needs_a_rule_for_its_shocks():
    estimates = cz.mle(
        cz.models.control_function_logit(
            sales(sales_table(40), market_size=None, reference="C"), "brand + price"
        )
    )
    table = sales_table(1, "AB")
    with pytest.raises(cz.DataError, match="reference product"):
        estimates.predict(table)
    assert estimates.predict(table, shocks="zero", draws=16).share.sum() == pytest.approx(1)
