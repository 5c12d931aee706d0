import numpy as np
import pymc as pm
import pytest
import xarray as xr
from support import posterior, quiet_fit, sales, sales_table

import choicezoo as cz
from choicezoo.analysis.diagnosis import diagnose_chains

NOISE = np.random.default_rng(0).normal(size=(4, 1000))


def diagnose(values, **stats):
    dims = ("chain", "draw")
    return diagnose_chains(
        xr.Dataset({"x": (dims, values)}), xr.Dataset({name: (dims, v) for name, v in stats.items()})
    )


def test_independent_draws_converge():
    diagnosis = diagnose(NOISE)
    assert diagnosis.converged
    assert diagnosis.table.ess_bulk["x"] == pytest.approx(4000, rel=0.15)


def test_the_classic_statistic_is_gelman_and_rubins():
    values = NOISE + np.arange(4)[:, None]
    within, between = values.var(axis=1, ddof=1).mean(), values.mean(axis=1).var(ddof=1)
    assert diagnose(values).table.r_hat_classic["x"] == pytest.approx(np.sqrt(0.999 + between / within))


@pytest.mark.parametrize(
    ("values", "stats", "advice"),
    [
        (NOISE + np.arange(4)[:, None], {}, "chains disagree"),
        (NOISE[:, :50], {}, "Try draws="),
        (NOISE[:1], {}, "Try chains=4"),
        (NOISE[:, :2], {}, "too few to judge"),
        (0 * NOISE, {}, "never moved"),
        (NOISE, {"diverging": NOISE > 3}, "target_accept"),
        (NOISE, {"diverging": NOISE.max() == NOISE}, "1 of the draws diverged"),
    ],
)
def test_each_failure_gets_its_advice(values, stats, advice):
    verdict = diagnose(values, **stats).verdict
    assert verdict.startswith("NOT CONVERGED")
    assert advice in verdict


def test_a_good_fit_has_no_cautions(fitted):
    diagnosis = fitted.diagnose()
    assert diagnosis.converged
    assert diagnosis.node_error < 0.01
    assert "nodes" not in diagnosis.verdict


def test_too_few_nodes_are_reported():
    data = cz.models.simulate_sales(random_seed=0, panel=False, taste_cov=np.diag([0, 0, 0, 4.0])).sales
    fit = quiet_fit(
        cz.models.aggregate_logit(data, "brand + price", random=["price"], nodes=5),
        chains=2,
        draws=60,
        tune=60,
    )
    assert "Refit with nodes=20" in fit.diagnose().verdict


def test_weak_instruments_are_reported_with_their_strength():
    table = sales_table(weeks=30, brands="A").assign(noise=NOISE[0, :30])
    model = cz.models.aggregate_logit(sales(table), "price", instruments={"price": ["noise"]})
    diagnosis = quiet_fit(model, chains=1, draws=10, tune=10).diagnose()
    explained = table.price.corr(table.noise) ** 2
    assert diagnosis.instruments.F["price", "A"] == pytest.approx(28 * explained / (1 - explained))
    assert "instruments of price are weak" in diagnosis.verdict


def test_a_strength_just_under_the_limit_is_not_rounded_up_to_it():
    table = sales_table(weeks=30, brands="A")
    # Orthonormal columns: the constant, the price about its mean, and noise.
    _, price, noise = np.linalg.qr(np.column_stack([np.ones(30), table.price, NOISE[0, :30]])).Q.T
    table["cost"] = np.sqrt(9.99) * price + np.sqrt(28) * noise
    model = cz.models.aggregate_logit(sales(table), "price", instruments={"price": ["cost"]})
    diagnosis = quiet_fit(model, chains=1, draws=10, tune=10).diagnose()
    assert diagnosis.instruments.F["price", "A"] == pytest.approx(9.99)
    assert "F = 9.9, below 10" in diagnosis.verdict


def test_only_a_fit_that_can_be_extended_is_told_to():
    fit = quiet_fit(cz.models.aggregate_logit(sales(), "price"), draws=20, tune=5, chains=1)
    assert "fit.extend" in fit.diagnose().verdict
    assert "fit.extend" not in cz.Fit(fit.model, fit.idata).diagnose().verdict


@pytest.mark.parametrize(("times", "is_named"), [(3.5, True), (2.5, False)])
def test_a_spread_far_beyond_its_prior_is_named(times, is_named):
    priors = {"taste_sd": pm.HalfNormal.dist([0.1, 0.2])}
    model = cz.models.aggregate_logit(sales(), "display + price", random=["display", "price"], priors=priors)
    idata = quiet_fit(model, draws=5, tune=5, chains=2).idata
    posterior(idata)["taste_sd"].values[:] = [0.1, 0.2 * times]
    assert ("The spread of price may be over 3 times" in cz.Fit(model, idata).diagnose().verdict) == is_named
