import numpy as np
import pymc as pm
import pytest
from support import LARGEST_Z, largest_z, numeric_gradient, posterior, quiet_fit, sales, sales_table

import choicezoo as cz
from choicezoo.samplers.sales import fixed_shares
from choicezoo.samplers.sales.points import FixedShocks
from choicezoo.samplers.sales.state import Problem

GAPPY = sales_table(weeks=14, size=60, absent=3)
INSTRUMENTS = {"price": ["cost"]}
TIGHT = {"beta": pm.Normal.dist(0, 1.5), "taste_sd": pm.HalfNormal.dist(0.7)}
VARIANTS = {
    "instruments": {"random": ["price", "display"], "instruments": INSTRUMENTS},
    "log-normal": {"random": ["price", "display"], "signs": {"price": "negative", "display": "positive"}},
    "independent": {
        "random": ["brand"],
        "correlated": False,
        "shocks": "independent",
        "instruments": INSTRUMENTS,
    },
    "paper's priors": {"random": ["brand", "price"], "priors": "paper"},
    "no heterogeneity": {"instruments": INSTRUMENTS, "first_stage": "pooled"},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_gradients_match_finite_differences(name):
    model = cz.models.aggregate_logit(sales(GAPPY), "brand + display + price", **VARIANTS[name])
    problem = Problem(model._choicezoo.specification)
    state = problem.guess(np.random.default_rng(0))
    by_shares, by_shocks = fixed_shares.FixedShares(problem), FixedShocks(problem)
    for density, start in [
        (by_shares, by_shares.hold(state, problem.spec.smoothed_shares)),
        (by_shocks, by_shocks.hold(state)),
    ]:
        position = start.position + 0.05
        expected = numeric_gradient(lambda at, density=density: density(at).log_density, position, 1e-4)
        np.testing.assert_allclose(density(position).gradient, expected, rtol=1e-4, atol=1e-3)


def plain_nuts(model):
    options = {
        "chains": 2,
        "cores": 1,
        "draws": 1500,
        "tune": 700,
        "progressbar": False,
        "compute_convergence_checks": False,
    }
    return pm.sample(model=model, step=pm.NUTS(model=model, target_accept=0.9), random_seed=0, **options)


@pytest.fixture(scope="module")
def endogenous():
    table = sales_table(weeks=16, brands="AB", size=60, absent=3)
    options = {"random": ["price", "display"], "signs": {"price": "negative"}, "nodes": 60, "priors": TIGHT}
    model = cz.models.aggregate_logit(
        sales(table), "brand + display + price", instruments=INSTRUMENTS, **options
    )
    return model, plain_nuts(model)


def test_the_fast_path_agrees_with_plain_nuts(endogenous):
    model, reference = endogenous
    names = [variable.name for variable in model.free_RVs]
    assert (
        largest_z(quiet_fit(model, chains=2, draws=1000, keep=["shock"]).idata, reference, names) < LARGEST_Z
    )


def test_that_comparison_fails_with_a_wrong_acceptance_ratio(endogenous, monkeypatch):
    right = fixed_shares.FixedShares.__call__

    def square_root(self, position):
        point = right(self, position)
        return point._replace(log_density=point.log_density / 2, gradient=point.gradient / 2)

    monkeypatch.setattr(fixed_shares.FixedShares, "__call__", square_root)
    model, reference = endogenous
    wrong = quiet_fit(model, chains=2, draws=400, tune=100)
    assert largest_z(wrong.idata, reference, ["beta", "taste_sd", "first_stage"]) > LARGEST_Z


def test_a_reference_product_and_the_papers_priors_agree_with_plain_nuts():
    data = sales(sales_table(weeks=20, size=300), market_size=None)
    model = cz.models.aggregate_logit(
        data, "brand + price", random=["price"], shocks="independent", priors="paper"
    )
    names = ["beta", "taste_cov", "shock_cov"]
    assert largest_z(quiet_fit(model, chains=2, draws=1000).idata, plain_nuts(model), names) < LARGEST_Z


def test_section_4_recovers_the_truth_and_ignoring_endogeneity_is_biased():
    simulated = cz.models.simulate_sales("endogenous_price", random_seed=0)
    options = {"random": ["brand", "price"], "priors": "paper", "nodes": 256}
    model = cz.models.aggregate_logit(simulated.sales, "brand + price", instruments=INSTRUMENTS, **options)
    draws = posterior(quiet_fit(model, chains=2, draws=300, tune=150).idata)
    for name in ("beta", "taste_cov", "shock_cov", "first_stage"):
        error = (draws[name].mean(("chain", "draw")) - simulated.truth[name]) / draws[name].std(
            ("chain", "draw")
        )
        assert error.size == draws[name][0, 0].size
        assert abs(error).max() < 4

    # With few unknowns and more weeks, the bias stands well clear of the posterior's width.
    simulated = cz.models.simulate_sales(random_seed=0, markets=400, taste_cov=np.zeros((4, 4)), panel=False)
    errors = []
    for instruments in (INSTRUMENTS, None):
        model = cz.models.aggregate_logit(simulated.sales, "brand + price", instruments=instruments)
        price = quiet_fit(model, chains=1, draws=200, tune=100).summary().loc["beta[price]"]
        errors.append((price["mean"] + 1) / price["sd"])
    assert abs(errors[0]) < 4 < errors[1]


@pytest.mark.parametrize("size", [50, 10**9])
def test_extreme_markets_give_finite_draws(size):
    table = sales_table(size=size)
    table.loc[table.brand == "C", "units"] = 0
    table.loc[0, "units"] = 1
    table.loc[3, "units"] = np.floor(0.999 * size) - table.units[4]
    fit = quiet_fit(
        cz.models.aggregate_logit(sales(table), "brand + price", random=["price"]),
        chains=2,
        draws=40,
        tune=60,
    )
    assert np.isfinite(fit.summary()[["mean", "sd"]]).all(axis=None)
    assert "Nobody chose C" in fit.diagnose().verdict
