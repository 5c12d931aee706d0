"""Geweke's test of the cycle for sales, with a control function and with jointly normal shocks."""

import copy

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import (
    LARGEST_Z,
    agent_table,
    cycle_of,
    household_table,
    households,
    posterior,
    quiet_fit,
    sales,
    sales_table,
    z_between,
)

import choicezoo as cz
from choicezoo.models.sales.shares import market_shares
from choicezoo.samplers.sales import cycle as sales_cycle
from choicezoo.samplers.sales import evidence, joint_density, shock_moves
from choicezoo.samplers.sales.likelihood import SalesLikelihood
from choicezoo.samplers.sales.mixture_coordinates import MixtureCoordinates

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
        if homes := spec.households:
            homes.choices._chosen = homes.draw(rng, *offers_under(spec, cycle.state))
            homes.panel = homes.panel_of(homes.choices._chosen)
        cycle.sweep(tune=number < 0)
        draws.append({name: np.ravel(value).copy() for name, value in cycle.variables().items()})
    return {name: np.array([draw[name] for draw in draws[100:]]) for name in draws[0]}


def offers_under(spec, state):
    homes, beta = spec.households, state.values["beta"]
    nodes, _ = spec.nodes_at(state.values, homes.integration, homes.slot_option)
    return homes.utilities(beta, state.delta - spec.markets.x @ beta), nodes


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


def household_z(rounds=3000):
    """Ten households know more about the shocks than the six consumers of a market do. The brands are nested."""
    rng = np.random.default_rng(2)
    table = sales_table(weeks=2, brands="AB", size=CONSUMERS)
    priors = TASTES | {"shock_scale": pm.LogNormal.dist(0, 0.4), "logsum": pm.Uniform.dist(0.3, 1)}
    options = {"households": households(household_table(people=10, data=table)), "nests": {"all": ["A", "B"]}}
    model = cz.models.aggregate_logit(
        sales(table), "0 + price", random=["price"], shocks="pooled", nodes=9, priors=priors, **options
    )
    found = chain_of(model, rounds)
    prior = {"shock_scale": rng.lognormal(0, 0.4, PRIOR_DRAWS), "logsum": rng.uniform(0.3, 1, PRIOR_DRAWS)}
    return z_against_prior(found, prior | {"exogenous_shock": rng.normal(size=(PRIOR_DRAWS, 4))})


def test_the_cycle_keeps_the_prior_with_households_and_nests():
    assert household_z() < LARGEST_Z


def test_it_does_not_if_the_markets_move_ignores_the_households(monkeypatch):
    monkeypatch.setattr(evidence, "accept", lambda rng, log_ratio: np.isfinite(log_ratio))
    assert household_z() > LARGEST_Z


def mixture_z(rounds=3000):
    """The chain sorts its components, so the prior's are sorted too."""
    rng = np.random.default_rng(2)
    priors = {
        "beta": TASTES["beta"],
        "component_contrast": pm.Normal.dist(0, 1),
        "component_cov": cz.models.InverseWishart.dist(6, 2 * np.eye(1)),
        "component_share": pm.Dirichlet.dist([3, 3]),
    }
    data = sales(sales_table(weeks=3, brands="AB", size=CONSUMERS))
    model = cz.models.aggregate_logit(
        data, "0 + price", random=["price"], components=2, shocks="none", nodes=9, priors=priors
    )
    prior = {
        "beta": rng.normal(0, 0.5, PRIOR_DRAWS),
        "component_contrast": -abs(rng.normal(size=PRIOR_DRAWS)),
        "component_cov": 2 / rng.chisquare(6, (PRIOR_DRAWS, 2)),
        "component_share": rng.dirichlet([3, 3], PRIOR_DRAWS),
    }
    found = chain_of(model, rounds)
    return z_between(*(np.column_stack([one[name] for name in prior])[None] for one in (found, prior))).max()


def test_the_cycle_keeps_the_prior_of_a_mixture():
    assert mixture_z() < LARGEST_Z


def test_it_does_not_without_the_jacobian_of_the_factors(monkeypatch):
    right = MixtureCoordinates.take_priors

    def wrong(self, priors):
        right(self, priors)
        self._nu += 1

    monkeypatch.setattr(MixtureCoordinates, "take_priors", wrong)
    assert mixture_z() > LARGEST_Z


def agents_z(rounds=12_000):
    data = sales(sales_table(weeks=3, brands="AB", size=CONSUMERS))
    options = {
        "agents": cz.data.Agents(agent_table(weeks=3).eval("income = 3 * income"), market="week"),
        "covariates": "income",
    }
    priors = TASTES | {"covariate_effect": pm.Normal.dist(0, 0.5)}
    model = cz.models.aggregate_logit(
        data, "0 + price", random=["price"], shocks="none", nodes=9, priors=priors, **options
    )
    prior = {"covariate_effect": np.random.default_rng(2).normal(0, 0.5, PRIOR_DRAWS)}
    return z_against_prior(chain_of(model, rounds), prior)


def test_the_cycle_keeps_the_prior_with_demographics():
    assert agents_z() < LARGEST_Z


def test_it_does_not_if_the_sampler_doubles_their_effects(monkeypatch):
    right = SalesLikelihood._evaluate

    def wrong(self, position, integration, effort):
        doubled = copy.copy(integration)
        doubled.covariates = 2 * integration.covariates
        return right(self, position, doubled, effort)

    monkeypatch.setattr(SalesLikelihood, "_evaluate", wrong)
    assert agents_z() > LARGEST_Z


@pytest.mark.parametrize(("prior", "low"), [(pm.Beta.dist(2, 2), 0), (pm.Uniform.dist(0.6, 1), 0.6)])
def test_a_prior_that_excludes_the_usual_start_is_followed(prior, low):
    model = cz.models.control_function_logit(
        sales(), "brand + price", autoregressive=True, priors={"shock_ar": prior}
    )
    draws = posterior(quiet_fit(model, chains=1, draws=20, tune=20).idata)["shock_ar"]
    assert low < draws.min() < draws.max() < 1
