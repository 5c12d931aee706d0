"""Fixed effects that a model of sales absorbs."""

import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import LARGEST_Z, posterior, quiet_fit, sales, sales_table, z_between

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.analysis.sales.scenarios import read_markets
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.sales.fixed_effects import FixedEffects
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.sales.absorbed_density import AbsorbedDensity
from choicezoo.samplers.sales.control_density import ControlDensity
from choicezoo.samplers.steps.cycle_step import point_writer

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
TABLE = sales_table(weeks=10, brands="ABCD", size=400, absent=2)
SETTINGS = {"chains": 2, "draws": 400, "tune": 100}
UNITS = ["free_effect", "exogenous_shock", "free_first_stage_effect", "first_stage_effect"]
PRIORS = {"control": pm.Normal.dist(0, 1), "residual_sd": pm.HalfNormal.dist(1)}


def build(formula="price + display", table=TABLE, **changes):
    return cz.models.aggregate_logit(sales(table), formula, **{"absorb": ["brand", "week"]} | changes)


@given(st.integers(0, 1000), st.sampled_from([["brand"], ["week", "brand"]]), st.booleans())
def test_what_is_left_is_the_residual_of_least_squares_with_its_mean(seed, columns, are_apart):
    table = TABLE.query("(week > 5) == (brand > 'B')") if are_apart else TABLE
    markets = cz.models.aggregate_logit(sales(table), "price")._choicezoo.specification.markets
    effects = FixedEffects(columns, markets)
    values = np.random.default_rng(seed).normal(size=len(table))
    dummies = pd.get_dummies(table[columns].astype(str)).to_numpy(float)
    expected = values - dummies @ np.linalg.lstsq(dummies, values)[0] + values.mean()
    np.testing.assert_allclose(effects.within(values), expected, atol=1e-10)
    assert effects.count == np.linalg.matrix_rank(dummies) - 1
    fitted = effects.fitted(values)
    np.testing.assert_allclose(effects.from_free(effects.to_free(fitted)), fitted, atol=1e-10)


def fit_of(formula, **options):
    priors = PRIORS | {"beta": pm.Normal.dist(0, 100), "first_stage": pm.Normal.dist(0, 100)}
    model = build(formula, instruments={"price": ["cost"]}, shocks="pooled", priors=priors, **options)
    return quiet_fit(model, **SETTINGS)


@functools.cache
def with_dummies():
    return fit_of("brand + C(week) + price + display", absorb=None)


def z_against_dummies():
    """Compare the slopes, the variances, and a forecast that needs the effects of utility and of price."""

    def quantities(fit):
        draws = posterior(fit.idata).sel(term=["price", "display"])
        own = [
            draws[name].to_numpy().reshape(2, 400, -1)
            for name in ("beta", "shock_scale", "control", "residual_sd")
        ]
        later = sales(TABLE.query("week == 4").assign(price=2.5), market_size=1e9)
        return np.concatenate(own, axis=-1), fit.predict(later, random_seed=0).shares[:, :, 0].to_numpy()

    pairs = zip(quantities(fit_of("price + display")), quantities(with_dummies()))
    return max(z_between(*pair).max() for pair in pairs)


def test_the_posterior_is_that_of_dummies_with_a_wide_prior():
    assert z_against_dummies() < LARGEST_Z


def test_it_is_not_if_the_effects_take_no_degrees_of_freedom(monkeypatch):
    def wrong(self, values, omega, *others):
        return ControlDensity.add_up(self, values, self.spec.effects.within(omega[0])[None], *others)

    monkeypatch.setattr(AbsorbedDensity, "add_up", wrong)
    assert z_against_dummies() > LARGEST_Z


@functools.cache
def with_two_endogenous_columns(formula, absorb=None):
    """Most of each shock follows the residuals of price and advertising, which follow each other."""
    rng = np.random.default_rng(0)
    table = TABLE.assign(cost=rng.normal(size=len(TABLE)), fee=rng.normal(size=len(TABLE)))
    first, second, rest = rng.normal(0, 0.3, (3, len(table)))
    table = table.assign(price=table.cost + first, advert=table.fee + 2 * first + second)
    odds = np.exp(table.advert / 2 - table.price + 3 * first + second + rest)
    table["share"] = odds / (1 + odds.groupby(table.week).transform("sum"))
    data = cz.data.Sales(table, market="week", product="brand", share="share")
    wide = {name: pm.Normal.dist(0, 100) for name in ("beta", "first_stage", "residual_slope")}
    instruments = {"price": ["cost", "fee"], "advert": ["cost", "fee"]}
    model = cz.models.aggregate_logit(
        data, formula, instruments=instruments, shocks="pooled", absorb=absorb, priors=PRIORS | wide
    )
    return quiet_fit(model, **SETTINGS, keep=["fixed_effect", "shock"] if absorb else ["shock"])


def effects_z(fit):
    """Compare the brands' constants, a few shocks, and forecasts with and without the control term."""
    later = pd.DataFrame({"week": 11, "brand": list("ABCD"), "price": 1, "advert": 0, "cost": 0.5, "fee": 0})

    def quantities(fit):
        draws = posterior(fit.idata)
        beta = draws["beta"].to_numpy()
        constants = (
            beta[..., :1] + draws["fixed_effect"].to_numpy() if "fixed_effect" in draws else beta[..., :4]
        )
        forecasts = (fit.predict(later, shocks=rule, random_seed=0) for rule in ("given_prices", "zero"))
        shares = [forecast.shares[:, :, 0].to_numpy() for forecast in forecasts]
        return constants, draws["shock"][..., :4].to_numpy(), *shares

    pairs = zip(quantities(fit), quantities(with_two_endogenous_columns("brand + price + advert")))
    return np.array([z_between(*pair).max() for pair in pairs])


def test_the_effects_are_as_uncertain_as_dummies_when_shocks_follow_prices():
    assert effects_z(with_two_endogenous_columns("price + advert", "brand")).max() < LARGEST_Z


def test_they_are_not_if_the_first_stages_effects_stay_at_least_squares(monkeypatch):
    monkeypatch.setattr(AbsorbedDensity, "_new_residuals", lambda *_: np.zeros((2, len(TABLE))))
    assert effects_z(with_two_endogenous_columns.__wrapped__("price + advert", "brand"))[0] > LARGEST_Z


def test_the_models_prices_have_the_residuals_that_the_sampler_sees():
    fit = quiet_fit(build(instruments={"price": ["cost"]}), chains=1, draws=1, tune=1, keep=UNITS)
    draw = {name: values[0, 0].to_numpy() for name, values in posterior(fit.idata).items()}
    model = fit.model
    point = point_writer(model, model.free_RVs)(draw)
    found = model.compile_logp([model["endogenous"]], mode=UNCOMPILED)(point)
    residuals = model._choicezoo.specification.residuals(draw)
    assert found == pytest.approx(stats.norm.logpdf(residuals, 0, draw["residual_sd"]).sum())


def logsum_z():
    """Each of 150 products is in four markets, and the true log-sum coefficient is 0.5."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"week": np.repeat(range(60), 10), "price": rng.uniform(1, 2, 600)})
    table["brand"] = np.concatenate([rng.permutation(150) for _ in range(4)])
    table["kind"] = table.brand % 2
    odds = np.exp((rng.normal(0, 0.5, 150)[table.brand] - table.price + rng.normal(0, 0.6, 600)) / 0.5)
    size = odds.groupby([table.week, table.kind]).transform("sum")
    inside = odds / size**0.5
    table["share"] = inside / (1 + inside.groupby(table.week).transform("sum"))
    data = cz.data.Sales(table, market="week", product="brand", share="share")
    model = cz.models.aggregate_logit(data, "price", nests="kind", logsum="common", absorb="brand")
    draws = posterior(quiet_fit(model, chains=1, draws=60, tune=60).idata)["logsum"]
    return float(abs(draws.mean() - 0.5) / draws.std())


def test_few_rows_to_an_effect_do_not_bias_the_nests():
    assert logsum_z() < LARGEST_Z


def test_they_do_under_a_prior_that_is_flat_in_utility(monkeypatch):
    monkeypatch.setattr(SalesSpecification, "has_effect_prior", False)
    assert logsum_z() > LARGEST_Z


def test_the_models_prior_of_the_effects_is_their_slope_over_the_logits():
    model = build(absorb="week", nests={"AB": ["A", "B"]}, random=["price"], nodes=9)
    fit = quiet_fit(model, chains=1, draws=1, tune=1, keep=["free_effect", "exogenous_shock"])
    expected = 0
    for week in range(1, 11):
        scenario = fit._analysis.scenario(week)
        (buyers,) = scenario.each(0)
        utility = scenario.assortment.utilities(buyers)
        outside = buyers.weights @ buyers.rule.probabilities(utility)[:, -1]
        slope = buyers.rule.jacobian(utility, buyers.weights[:, None])[-1, -1]
        expected += np.log(slope / outside / (1 - outside))
    draw = {one.name: posterior(fit.idata)[one.name][0, 0].to_numpy() for one in model.free_RVs}
    found = model["effect_prior"].eval(draw, mode=UNCOMPILED, on_unused_input="ignore")
    assert found == pytest.approx(expected)


def test_many_dummies_beside_random_tastes_get_a_caution():
    model = build(
        "C(week) + price", sales_table(weeks=25), absorb=None, random=["price"], shocks="pooled", nodes=9
    )
    assert "25 constants for 75 rows" in quiet_fit(model, chains=1, draws=2, tune=2).diagnose().verdict


def test_the_instruments_strength_is_that_of_dummies():
    options = {"instruments": {"price": ["cost"]}, "shocks": "pooled"}
    absorbed, plain = (
        model._choicezoo.specification.first_stage.strength
        for model in (build(**options), build("brand + C(week) + price + display", absorb=None, **options))
    )
    pd.testing.assert_frame_equal(absorbed, plain)


def test_a_what_if_takes_the_effects_of_its_levels():
    fit = quiet_fit(build(), chains=1, draws=3, tune=3)
    effects = groups_of(fit.idata)["markets"]["fixed_effect"][0, 0].to_series()
    constant = float(posterior(fit.idata)["beta"][0, 0].sel(term="Intercept"))
    offer = pd.DataFrame({"brand": ["B", "new"], "price": 0, "display": 0})
    for table, week in ((offer, 0), (offer.assign(week=3), effects["week[3]"])):
        shares = fit.predict(table, shocks="zero", like={"new": "A"}).shares[0, 0, 0].to_numpy()
        np.testing.assert_allclose(
            np.log(shares[:2] / shares[2]), constant + week + effects[["brand[B]", "brand[A]"]]
        )
    with pytest.raises(cz.DataError, match="brand new was not fitted"):
        fit.predict(offer)
    later, fitted = (
        fit.predict(offer[:1].assign(week=week), shocks="zero", like={11: 3}).shares for week in (11, 3)
    )
    np.testing.assert_allclose(later, fitted)
    with pytest.raises(cz.DataError, match="belongs to one market"):
        fit.loo()


def test_a_fitted_level_keeps_its_effect_and_no_row_gets_an_arbitrary_one():
    table = TABLE.query("(week > 5) == (brand > 'B')").assign(store=lambda t: t.week)
    spec = build(table=table, absorb=["brand", "store"])._choicezoo.specification

    def dummies(rows, like):
        return spec.effects.dummies_of(read_markets(spec, rows, {}), like).toarray()

    np.testing.assert_array_equal(dummies(table, {"2": "3"}), dummies(table, {}))
    with pytest.raises(cz.DataError, match="no column 'store'"):
        dummies(table.drop(columns="store"), {})
    with pytest.raises(cz.DataError, match="groups that share no rows"):
        dummies(table.assign(store=2), {})


def test_a_random_term_may_be_absorbed():
    table = TABLE.assign(sugar=TABLE.brand.map(ord) % 3)
    fit = quiet_fit(build("price + sugar", table, random=["sugar"], nodes=9), chains=1, draws=3, tune=3)
    assert "absorb the mean effect of sugar" in fit.diagnose().verdict


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: build(absorb="store"), "no column 'store'"),
        (lambda: build(absorb=["week", "brand", "display"]), "one or two columns"),
        (lambda: build("price + display", absorb="display"), "absorb display"),
        (lambda: build(absorb="size"), "gains nothing by 'size'"),
        (
            lambda: build(table=TABLE.assign(kind=TABLE.brand > "B"), absorb=["brand", "kind"]),
            "gains nothing by 'kind'",
        ),
        (lambda: build(nests={"all": list("ABCD")}), "logsum cannot be told"),
        (lambda: build("0 + price"), "needs its constant"),
        (lambda: build(shocks="full"), "beside absorb="),
        (
            lambda: build(table=TABLE.assign(units=TABLE.units * (TABLE.brand != "B"))),
            r"brand\[B\] nobody bought",
        ),
        (
            lambda: build(table=TABLE.assign(row=range(len(TABLE))), absorb="row"),
            "too few for 37 fixed effects",
        ),
        (
            lambda: cz.models.aggregate_logit(
                sales(market_size=None, reference="C"), "price", absorb="brand"
            ),
            "outside good",
        ),
    ],
)
def test_bad_effects_are_refused_by_name(call, message):
    with pytest.raises(cz.DataError, match=message):
        call()
