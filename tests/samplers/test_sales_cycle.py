"""Geweke's test of the cycle for sales, with a control function and with jointly normal shocks."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import LARGEST_Z, cycle_of, posterior, quiet_fit, sales, sales_table, z_between

import choicezoo as cz
from choicezoo.models.sales.shares import market_shares
from choicezoo.samplers.sales import cycle as sales_cycle
from choicezoo.samplers.sales import joint_density, shock_moves

CONSUMERS = 6
PRIOR_DRAWS = 50_000
TASTES = {"beta": pm.Normal.dist(0, 0.5), "taste_sd": pm.HalfNormal.dist(0.5)}
CONTROL = TASTES | {"shock_scale": pm.HalfNormal.dist(1)}


def chain_of(model, rounds):
    """Redraw the counts before every sweep, and return each variable's draws."""
    spec = model._choicezoo.specification
    rng = np.random.default_rng(0)
    cycle = cycle_of(model, rng, target_accept=0.8)
    starts = spec.markets.starts
    draws = []
    for number in range(-100, rounds):
        nodes = cycle.moves.likelihoods[0].nodes(cycle.state.values)
        shares = market_shares(cycle.state.delta, spec.x_random, nodes, starts)
        by_market = np.split(shares, (starts + np.arange(len(starts)))[1:-1])
        spec.counts[:] = np.concatenate([rng.multinomial(CONSUMERS, own / own.sum()) for own in by_market])
        cycle.sweep(tune=number < 0)
        draws.append({name: np.ravel(value).copy() for name, value in cycle.variables().items()})
    return {name: np.array([draw[name] for draw in draws[100:]]) for name in draws[0]}


def z_against_prior(found, others):
    rng = np.random.default_rng(1)
    prior = {
        "beta": rng.normal(0, 0.5, PRIOR_DRAWS),
        "taste_sd": abs(rng.normal(0, 0.5, PRIOR_DRAWS)),
    } | others
    ours = np.column_stack([found[name] for name in prior])
    return z_between(ours[None], np.column_stack(list(prior.values()))[None]).max()


def control_z(dynamics, rounds=4000):
    """The slowest parameter has one effective draw in twenty, and the errors of fewer than 200 are unsure."""
    rng = np.random.default_rng(2)
    prior = {"shock_scale": abs(rng.normal(size=PRIOR_DRAWS)), "omega": rng.normal(size=PRIOR_DRAWS)}
    if dynamics == "regimes":
        options = {
            "regimes": 2,
            "switching": ["price"],
            "priors": CONTROL | {"regime_step": pm.Normal.dist(0, 1)},
        }
        prior["regime_step"] = abs(rng.normal(size=PRIOR_DRAWS))
        # Fixed shares serve where the shocks far exceed the sampling noise. Near a scale of 0 they make a funnel.
        options["priors"]["shock_scale"] = pm.LogNormal.dist(0, 0.4)
        prior["shock_scale"] = rng.lognormal(0, 0.4, PRIOR_DRAWS)
    else:
        options = {"autoregressive": True, "priors": CONTROL}
        prior["shock_ar"] = rng.uniform(-1, 1, PRIOR_DRAWS)
    data = sales(sales_table(weeks=4, brands="AB", size=CONSUMERS).query("week != 2"))
    model = cz.models.control_function_logit(
        data, "0 + price", random=["price"], pooled=True, nodes=9, **options
    )
    found = chain_of(model, rounds)
    return z_against_prior(found | {"omega": found["exogenous_shock"][:, 1]}, prior)


@pytest.mark.parametrize(("dynamics", "small"), [("autoregressive", 0), ("regimes", 1)])
def test_the_cycle_keeps_the_prior_with_a_control_function(monkeypatch, dynamics, small):
    monkeypatch.setattr(shock_moves, "SMALL_MARKET_NOISE", small)
    assert control_z(dynamics) < LARGEST_Z


def test_it_does_not_if_the_markets_acceptance_ratio_is_wrong(monkeypatch):
    right = sales_cycle.update_utilities

    def wrong(rng, delta, shares, prior, *others):
        return right(rng, delta, shares, prior._replace(stretch=2 * prior.stretch), *others)

    monkeypatch.setattr(shock_moves, "SMALL_MARKET_NOISE", 0)
    monkeypatch.setattr(sales_cycle, "update_utilities", wrong)
    assert control_z("autoregressive", 600) > LARGEST_Z


def joint_z(rounds=1500):
    """One product is missing from the first week, so its shock there is augmented."""
    rng = np.random.default_rng(2)
    cov = stats.invwishart(7, 3 * np.eye(2)).rvs(PRIOR_DRAWS, random_state=rng)
    shocks = (np.linalg.cholesky(cov) @ rng.standard_normal((PRIOR_DRAWS, 2, 3))).mT
    priors = TASTES | {"shock_cov": cz.models.InverseWishart.dist(7, 3 * np.eye(2))}
    data = sales(sales_table(weeks=3, brands="AB", size=CONSUMERS, absent=1))
    model = cz.models.aggregate_logit(
        data, "0 + price", random=["price"], shocks="full", nodes=9, priors=priors
    )
    prior = {"shock_cov": cov.reshape(PRIOR_DRAWS, -1), "shock": shocks.reshape(PRIOR_DRAWS, -1)}
    return z_against_prior(chain_of(model, rounds), prior)


@pytest.mark.parametrize("small", [0, np.inf], ids=["both moves", "fixed shares alone"])
def test_the_cycle_keeps_the_prior_with_joint_shocks(monkeypatch, small):
    monkeypatch.setattr(shock_moves, "SMALL_MARKET_NOISE", small)
    assert joint_z() < LARGEST_Z


def test_it_does_not_if_the_stretch_of_the_shocks_counts_its_prior_wrongly(monkeypatch):
    right = joint_density.RescaledDensity.pullback

    def wrong(self, values, by_means, by_scale, gradients):
        gradients["log_shock_sd"] += 2
        return right(self, values, by_means, by_scale, gradients) + 2 * values["log_shock_sd"].sum()

    monkeypatch.setattr(shock_moves, "SMALL_MARKET_NOISE", 0)
    monkeypatch.setattr(joint_density.RescaledDensity, "pullback", wrong)
    assert joint_z(600) > LARGEST_Z


@pytest.mark.parametrize(("prior", "low"), [(pm.Beta.dist(2, 2), 0), (pm.Uniform.dist(0.6, 1), 0.6)])
def test_a_prior_that_excludes_the_usual_start_is_followed(prior, low):
    model = cz.models.control_function_logit(
        sales(), "brand + price", autoregressive=True, priors={"shock_ar": prior}
    )
    draws = posterior(quiet_fit(model, chains=1, draws=20, tune=20).idata)["shock_ar"]
    assert low < draws.min() < draws.max() < 1
