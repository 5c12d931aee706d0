"""What nests, mixtures, households and fixed effects must all do in a model of sales, alone and together."""

import functools

import numpy as np
import pymc as pm
import pytest
from support import (
    LIGHT,
    agent_table,
    assert_same_draws,
    cycle_of,
    household_table,
    households,
    numeric_gradient,
    quiet_fit,
    sales,
    sales_table,
)

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.samplers.steps.cycle_step import point_writer

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
TABLE = sales_table(weeks=8, absent=1)
COUNTS = sales(TABLE)
EXACT = sales(TABLE.assign(share=TABLE.units / 200), units=None, share="share", market_size=None)
SMALL = sales(sales_table(weeks=8, size=30, absent=1))
NO_OUTSIDE = sales(TABLE, market_size=None, reference="C")
HOMES = household_table(data=TABLE)
OWN_PRICES = HOMES.assign(price=HOMES.price + HOMES.home % 2 / 5)
BUYERS = HOMES[HOMES.groupby(["home", "week"]).chosen.transform("any")]
NESTS = {"nests": {"AB": ["A", "B"]}}
CROSSED = {"nests": {"AB": ["A", "B"], "BC": ["B", "C"]}}
SIGNED = {"random": ["price", "display"], "signs": {"price": "negative"}}
AGENTS = {"agents": cz.data.Agents(agent_table(weeks=8), market="week"), "covariates": "income"}
IV = {"instruments": {"price": ["cost"]}}
FORMS = {
    "nests, exact": (EXACT, NESTS),
    "nests alone": (
        sales(sales_table(weeks=5, brands="ABCDEFG", size=10_000)),
        CROSSED | {"random": [], "shocks": "pooled"},
    ),
    "crossed nests, counts": (SMALL, CROSSED),
    "crossed nests, no outside good": (NO_OUTSIDE, CROSSED | {"shocks": "pooled"}),
    "mixture, exact": (EXACT, SIGNED | {"components": 3}),
    "mixture, counts": (SMALL, {"components": 2, "shocks": "pooled"}),
    "households, exact": (EXACT, {"households": households(OWN_PRICES)}),
    "households, counts": (SMALL, {"households": households(OWN_PRICES)}),
    "households, no outside good": (
        NO_OUTSIDE,
        {"households": households(BUYERS, none=False), "shocks": "pooled"},
    ),
    "effects": (COUNTS, IV | {"absorb": "week"}),
    "all": (
        EXACT,
        CROSSED | SIGNED | AGENTS | IV | {"components": 2, "households": households(HOMES), "absorb": "week"},
    ),
}


@pytest.fixture(autouse=True)
def one_search(monkeypatch):
    monkeypatch.setattr("choicezoo.samplers.sales.cycle.MIXTURE_SEARCHES", 1)


def build(form):
    data, options = FORMS[form]
    return cz.models.aggregate_logit(
        data, "brand + display + price", **{"random": ["price"], "nodes": 9} | options
    )


@functools.cache
def fitted(form):
    return quiet_fit(build(form), chains=1, draws=4, tune=4, target_accept=0.3)


@pytest.mark.parametrize("form", FORMS)
def test_the_samplers_gradient_is_that_of_its_density(form):
    rng = np.random.default_rng(0)
    cycle = cycle_of(build(form), rng)
    for likelihood in cycle.moves.likelihoods:
        start = likelihood.hold(cycle.state)
        start += rng.normal(0, 0.05, len(start))
        slopes = numeric_gradient(lambda position, own=likelihood: own(position).log_density, start, 1e-4)
        np.testing.assert_allclose(likelihood(start).gradient, slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("form", ["nests, exact", "crossed nests, counts", "households, counts", "all"])
def test_the_models_gradient_is_that_of_its_density(form):
    model, rng = build(form), np.random.default_rng(0)
    point = point_writer(model, model.free_RVs)(cycle_of(model, rng).variables())
    step = {name: rng.normal(size=np.shape(value)) for name, value in point.items()}
    logp = model.compile_logp(mode=UNCOMPILED)
    above, below = (logp({name: point[name] + size * step[name] for name in point}) for size in (1e-5, -1e-5))
    gradient = model.compile_fn(model.dlogp(), inputs=model.value_vars, mode=UNCOMPILED)(point)
    slope = gradient @ np.concatenate([np.ravel(step[one.name]) for one in model.value_vars])
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-4)


@pytest.mark.parametrize(
    "form", ["crossed nests, counts", "mixture, exact", "households, counts", "effects", "all"]
)
def test_a_saved_fit_goes_on_as_it_would_have(form, tmp_path):
    fit = fitted(form)
    fit.save(tmp_path / "fit.nc")
    assert_same_draws(
        cz.load(tmp_path / "fit.nc").extend(2, progressbar=False), fit.extend(2, progressbar=False)
    )


@pytest.mark.parametrize("form", ["nests, exact", "mixture, exact", "households, exact", "all"])
def test_the_fitted_shocks_give_back_exact_shares(form):
    forecast = fitted(form).predict(shocks="fitted")
    assert abs(forecast.shares - forecast.observed).max() < 1e-8


@pytest.mark.parametrize("form", ["crossed nests, no outside good", "mixture, exact", "effects", "all"])
def test_elasticities_are_the_slopes_of_the_predicted_shares(form):
    fit, offer = fitted(form), TABLE.query("week == 3")

    def log_shares(logs):
        shares = fit.predict(offer.assign(price=np.exp(logs)), shocks="fitted").shares
        return np.log(shares[0, 0, 0].to_numpy())

    slopes = numeric_gradient(log_shares, np.log(offer.price.to_numpy()))
    np.testing.assert_allclose(fit.elasticities("price", market=3)[0, 0], slopes.T, atol=1e-5)


@pytest.mark.parametrize("form", ["crossed nests, counts", "all"])
def test_no_part_of_the_report_fails(form, tmp_path):
    page = fitted(form).report(tmp_path / "report.html").read_text()
    assert "log-sum coefficient" in page
    assert "Error:" not in page


@pytest.mark.parametrize("form", ["mixture, exact", "households, exact", "effects"])
def test_a_maximum_is_refused_by_name(form):
    with pytest.raises(cz.DataError, match=r"(components|households|absorb)=\. Use cz\.fit"):
        cz.mle(build(form))


@pytest.mark.parametrize("form", ["households, counts", "effects"])
def test_pymc_and_arviz_take_the_model_and_the_fit(form):
    idata = pm.sample(2, tune=2, chains=1, model=build(form), progressbar=False, random_seed=0, **LIGHT)
    assert "utility_accept" in idata.sample_stats
    fit = fitted(form)
    assert "posterior_predictive" in groups_of(fit.to_arviz())
    assert np.isfinite(fit.lift(TABLE.assign(price=1.1 * TABLE.price)).to_numpy()).all()
