import numpy as np
import nuts
import pytest
from support import LARGEST_Z, cycle_of, numeric_gradient, posterior, quiet_fit, sales, sales_table

import choicezoo as cz
from choicezoo.samplers.sales import shock_moves
from choicezoo.samplers.sales.likelihood import SalesLikelihood
from choicezoo.samplers.sales.points import FixedShares

GAPPY = sales_table(weeks=14, size=60, absent=3)
INSTRUMENTS = {"price": ["cost"]}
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
def test_gradients_match_finite_differences(name, monkeypatch):
    monkeypatch.setattr(shock_moves, "SMALL_MARKET_NOISE", 0)
    model = cz.models.aggregate_logit(sales(GAPPY), "brand + display + price", **VARIANTS[name])
    cycle = cycle_of(model, np.random.default_rng(0))
    assert len(cycle.moves.likelihoods) == 2  # with the shares fixed, and with the shocks
    for density in cycle.moves.likelihoods:
        position = density.hold(cycle.state) + 0.05
        expected = numeric_gradient(lambda at, density=density: density(at).log_density, position, 1e-4)
        np.testing.assert_allclose(density(position).gradient, expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("build", [nuts.endogenous, nuts.reference_product], ids=lambda build: build.__name__)
def test_the_fast_path_agrees_with_plain_nuts(build):
    fit = quiet_fit(build(), chains=2, draws=1000, keep=["shock"])
    assert nuts.z_against_nuts(build, fit.idata) < LARGEST_Z


def test_that_comparison_fails_with_a_wrong_acceptance_ratio(monkeypatch):
    right = SalesLikelihood.__call__

    def square_root(self, position):
        point = right(self, position)
        if not isinstance(self.points, FixedShares):
            return point
        return point._replace(log_density=point.log_density / 2, gradient=point.gradient / 2)

    monkeypatch.setattr(SalesLikelihood, "__call__", square_root)
    wrong = quiet_fit(nuts.endogenous(), chains=2, draws=1000, tune=100)
    assert nuts.z_against_nuts(nuts.endogenous, wrong.idata, ["beta", "taste_sd", "first_stage"]) > LARGEST_Z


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
