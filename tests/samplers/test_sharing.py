"""A cycle that shares its model reads its priors and an offset from the other variables."""

import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import special
from support import (
    LARGEST_Z,
    cell_table,
    cells,
    choice_table,
    choices,
    cycle_of,
    menus,
    posterior,
    sales,
    sales_table,
    z_against,
    z_between,
)

import choicezoo as cz
from choicezoo.models.core.origin import origin_of, record
from choicezoo.models.individual.graph import observe_choices
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.samplers.runtime.cycle import Conditions

SHIFT = 1.0
RANDOM = {"random": ["price"]}
SALES = sales(sales_table(weeks=6, brands="AB", size=15).assign(price=lambda table: table.price - 2))
MODELS = cz.models
CASES = {
    "mixed_logit": (MODELS.mixed_logit, choices(), RANDOM, {"sweeps": 2}),
    "joint shocks": (MODELS.aggregate_logit, SALES, RANDOM | {"nodes": 12}, {}),
    "control function": (MODELS.control_function_logit, SALES, RANDOM | {"nodes": 12, "pooled": True}, {}),
    "samples": (MODELS.independent_samples_logit, SALES, RANDOM | {"shocks": "full"}, {"sweeps": 5}),
    "panel": (MODELS.consumer_panel_logit, SALES, RANDOM, {"sweeps": 5}),
    "menu_choice": (MODELS.menu_choice, menus(), RANDOM, {"sweeps": 1}),
    "menu_probit": (MODELS.menu_probit, menus(), RANDOM, {"sweeps": 2}),
    "cell_logit": (MODELS.cell_logit, cells(cell_table(50)), {}, {}),
}


def build(name, mean, spread):
    factory, data, options, _ = CASES[name]
    priors = {"beta": pm.Normal.dist(mean, spread)}
    if options:
        priors["taste_sd"] = pm.HalfNormal.dist(spread)
    return factory(data, "0 + price", **options, priors=priors)


def prices(spec):
    """Lay them out as the family's utilities are."""
    if hasattr(spec, "blocks"):
        return np.concatenate([block.x[:, 0] for block in spec.blocks])
    return spec.markets.x[:, 0] if hasattr(spec, "markets") else spec.x[..., 0]


def draws_of(name, model, conditions=None, rounds=400):
    cycle = cycle_of(model, np.random.default_rng(conditions is None), **CASES[name][3])
    draws = []
    for number in range(-80, rounds):
        if conditions and number % 20 == 0:
            cycle.condition(conditions)
        cycle.sweep(tune=number < 0)
        found = cycle.variables()
        draws.append(np.r_[found["beta"] + SHIFT * bool(conditions), found.get("taste_sd", [])])
    return np.array(draws[80:])[None]


@pytest.mark.parametrize("name", CASES)
def test_a_cycle_follows_its_conditions(name):
    """An offset of SHIFT times the price, with a prior that much lower, only moves the coefficient by SHIFT."""
    expected = draws_of(name, build(name, 0, 0.4))
    other = build(name, 1, 2)
    priors = origin_of(build(name, -SHIFT, 0.4)).specification.priors
    offset = SHIFT * prices(origin_of(other).specification)
    assert z_between(draws_of(name, other, Conditions(priors, offset)), expected).max() < LARGEST_Z
    assert z_between(draws_of(name, other, Conditions(priors), 150), expected).max() > LARGEST_Z


TABLE = choice_table(5, 4)


def with_a_hyperprior_and_an_offset():
    spec = ChoiceSpecification("mnl", choices(TABLE), "price")
    with pm.Model(coords=spec.coords) as model:
        centre = pm.Normal("centre", 0, 1)
        gamma = pm.Normal("gamma", 0, 1)
        offset = gamma * TABLE["size"].to_numpy().reshape(20, 3)
        observe_choices(spec, pm.Normal("beta", centre, 0.5, dims="term"), spec.x, offset)
    spec.priors = ChoiceSpecification(
        "mnl", choices(TABLE), "price", priors={"beta": pm.Normal.dist(0, 0.5)}
    ).priors
    return record(model, spec, others=[centre, gamma], offset=offset)


def steps_of(model):
    chosen = assign_step_methods(model)[1]
    return {step.__name__: [value.name for value in values] for step, values in chosen.items()}


def test_a_cycle_beside_nuts_agrees_with_quadrature():
    model = with_a_hyperprior_and_an_offset()
    assert steps_of(model) == {"NUTS": ["centre", "gamma"], "ChoiceSweep": ["beta"]}
    options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False, "random_seed": 0}
    draws = posterior(pm.sample(1000, tune=200, model=model, **options))

    beta, gamma = (grid.ravel() for grid in np.meshgrid(np.linspace(-5, 3, 161), np.linspace(-3, 4, 141)))
    utility = (np.outer(beta, TABLE.price) + np.outer(gamma, TABLE["size"])).reshape(-1, 20, 3)
    log_likelihood = special.log_softmax(utility, axis=-1).reshape(len(beta), -1) @ TABLE.chosen.to_numpy()
    weights = special.softmax(log_likelihood - beta**2 / 2.5 - gamma**2 / 2)
    for name, grid in {"beta": beta, "gamma": gamma, "centre": beta / 1.25}.items():
        assert z_against(draws[name].to_numpy()[0], weights @ grid) < LARGEST_Z
    assert z_against(draws["beta"].to_numpy()[0] ** 2, weights @ beta**2) < LARGEST_Z


def test_a_variable_that_depends_on_the_cycles_own_turns_it_off():
    with with_a_hyperprior_and_an_offset() as model:
        pm.Normal("survey", model["beta"], observed=[-1.0])
    assert list(steps_of(model)) == ["NUTS"]
    with pytest.raises(ValueError, match="survey depends on beta"):
        cz.samplers.ChoiceSweep(model=model)


def test_the_cycle_for_sales_runs_beside_pymcs_own_nuts():
    with cz.models.aggregate_logit(SALES, "brand + price") as model:
        pm.Normal("unrelated", 3, 0.1)
        assert steps_of(model)["NUTS"] == ["unrelated"]
        idata = pm.sample(
            20, tune=50, chains=1, target_accept=0.9, compute_convergence_checks=False, random_seed=0
        )
    assert "utility_accept" in idata.sample_stats
    assert abs(posterior(idata)["unrelated"] - 3).max() < 0.5
