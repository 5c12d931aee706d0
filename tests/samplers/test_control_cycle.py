"""Geweke's test of the cycle for a control function."""

import numpy as np
import pymc as pm
import pytest
from support import LARGEST_Z, posterior, quiet_fit, sales, sales_table, z_between

import choicezoo as cz
from choicezoo.models.sales.shares import market_shares
from choicezoo.samplers.sales import cycle as control_cycle

PRIORS = {
    "beta": pm.Normal.dist(0, 0.5),
    "taste_sd": pm.HalfNormal.dist(0.5),
    "shock_scale": pm.HalfNormal.dist(1),
}


def geweke_z(monkeypatch, dynamics, large, rounds=1500):
    monkeypatch.setattr(control_cycle, "LARGE_MARKET_NOISE", large)
    data, rng, count = (
        sales(sales_table(weeks=4, brands="AB", size=6).query("week != 2")),
        np.random.default_rng(0),
        50_000,
    )
    prior = [
        rng.normal(0, 0.5, count),
        abs(rng.normal(0, 0.5, count)),
        abs(rng.normal(size=count)),
        rng.normal(size=count),
    ]
    if dynamics == "regimes":
        options, name = (
            {"regimes": 2, "switching": ["price"], "priors": PRIORS | {"regime_step": pm.Normal.dist(0, 1)}},
            "regime_step",
        )
        prior.append(abs(rng.normal(size=count)))
    else:
        options, name = {"autoregressive": True, "priors": PRIORS}, "shock_ar"
        prior.append(rng.uniform(-1, 1, count))
    spec = cz.models.control_function_logit(
        data, "0 + price", random=["price"], pooled=True, nodes=9, **options
    )._choicezoo.specification
    chain, draws = control_cycle.ControlCycle(spec, rng, 0.8), []
    for number in range(-100, rounds):
        found = chain.point.extra
        shares = market_shares(
            chain.mean + found.scale * chain.omega,
            spec.x_random,
            found.deviations,
            spec.nodes.weights,
            spec.markets.starts,
        )
        spec.counts[:] = rng.multinomial(
            6, shares.reshape(3, 3) / shares.reshape(3, 3).sum(axis=1, keepdims=True)
        ).ravel()
        chain.sweep(tune=number < 0)
        d = chain.variables()
        draws.append(np.r_[d["beta"], d["taste_sd"], d["shock_scale"], chain.omega[2], np.ravel(d[name])])
    return z_between(np.array(draws[100:])[None], np.column_stack(prior)[None]).max()


@pytest.mark.parametrize(("dynamics", "large"), [("autoregressive", 0), ("regimes", 1)])
def test_the_cycle_keeps_the_prior(monkeypatch, dynamics, large):
    assert geweke_z(monkeypatch, dynamics, large) < LARGEST_Z


def test_it_does_not_if_the_markets_acceptance_ratio_is_wrong(monkeypatch):
    right = control_cycle.update_utilities
    monkeypatch.setattr(
        control_cycle, "update_utilities", lambda *given: right(*given[:6], 2 * given[6], *given[7:])
    )
    assert geweke_z(monkeypatch, "autoregressive", 0, 600) > LARGEST_Z


@pytest.mark.parametrize(("prior", "low"), [(pm.Beta.dist(2, 2), 0), (pm.Uniform.dist(0.6, 1), 0.6)])
def test_a_prior_that_excludes_the_usual_start_is_followed(prior, low):
    model = cz.models.control_function_logit(
        sales(), "brand + price", autoregressive=True, priors={"shock_ar": prior}
    )
    draws = posterior(quiet_fit(model, chains=1, draws=20, tune=20).idata)["shock_ar"]
    assert low < draws.min() < draws.max() < 1
