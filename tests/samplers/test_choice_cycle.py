"""Geweke's test of the hierarchical logit's cycle, and its agreement with NUTS."""

import numpy as np
import nuts
import pymc as pm
import pytest
from scipy import special
from support import LARGEST_Z, LIGHT, choice_table, choices, cycle_of, quiet_fit, z_against, z_between

import choicezoo as cz
from choicezoo.models.individual.packing import Packing
from choicezoo.models.population.link import mean_of
from choicezoo.samplers.individual import alternation, cycle, noncentred
from choicezoo.samplers.individual.people_moves import evaluate
from choicezoo.samplers.moves.population import draw_population, moments_of

PRIORS = {
    "beta": pm.Normal.dist(0, 1),
    "taste_sd": pm.HalfNormal.dist(0.7),
    "covariate_effect": pm.Normal.dist(0, 0.5),
}
OPTIONS = {"random": ["price", "size"], "signs": {"price": "negative"}, "covariates": "age", "priors": PRIORS}


def geweke_z(rounds=6000):
    model = cz.models.mixed_logit(choices(choice_table(4, 2, "AB")), "alternative + price + size", **OPTIONS)
    spec, rng, draws = model._choicezoo.specification, np.random.default_rng(0), []
    chain = cycle_of(model, rng, sweeps=1)
    for number in range(-200, rounds):
        normal = chain.persons.normal
        utility = np.einsum(
            "tjk,tk->tj", spec.x, np.where([0, 1, 0], -np.exp(normal), normal)[spec.tasks.person]
        )
        chosen = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
        chain.packed = Packing(spec.sets.offered, chosen, spec.tasks.starts).pack(spec.x, spec.weights)
        chain.persons = evaluate(chain.packed, normal, chain.form)
        chain.sweep(tune=number < 0)
        d = chain.variables()
        draws.append(
            np.r_[
                d["beta"],
                d["taste_sd"],
                d["taste_corr"][0, 1],
                d["covariate_effect"][0],
                d["taste"][0],
                chain.standardised()[1],
            ]
        )
    beta, sd, effect = (
        scale * rng.normal(size=(50_000, size)) for scale, size in ((1, 3), (0.7, 2), (0.5, 2))
    )
    beta[:, 1], sd = -abs(beta[:, 1]), abs(sd)
    own = spec.covariates.values[0] * effect + sd * rng.normal(size=sd.shape)
    tastes = [beta[:, 1] * np.exp(own[:, 0] - sd[:, 0] ** 2 / 2), beta[:, 2] + own[:, 1]]
    prior = np.column_stack(
        [beta, sd, 2 * rng.beta(2, 2, 50_000) - 1, effect, *tastes, rng.normal(size=sd.shape)]
    )
    return z_between(np.array(draws[200:])[None], prior[None]).max()


def test_the_cycle_keeps_the_prior():
    assert geweke_z() < LARGEST_Z


def test_it_does_not_with_a_wrong_prior(monkeypatch):
    """Count the means' prior twice. Leaving it out would send chains to infinity, where no error can be estimated."""
    right = noncentred.location_prior
    monkeypatch.setattr(noncentred, "location_prior", lambda *given: [2 * part for part in right(*given)])
    assert geweke_z(3000) > LARGEST_Z


def conjugate_z(prior_sd=1.0):
    """Alternate the conjugate draws with tastes from their prior, with no other move to mend an error."""
    model = cz.models.mixed_logit(choices(choice_table(3, 2, "AB")), "price + size", **OPTIONS)
    rng, draws = np.random.default_rng(0), []
    chain = cycle_of(model, rng, sweeps=1)
    _, regressors, prior = chain.coordinates.hierarchy
    signs = chain.form.signs
    prior.sd[0] = prior_sd
    coefficients = chain.coordinates.coefficients(chain.population)
    factor = chain.population.spread.factor
    for _ in range(15_000):
        members = moments_of(regressors, rng.normal(size=(3, 2)) @ factor.T)
        shift, factor = draw_population(rng, prior, members, coefficients, factor)
        coefficients = coefficients + shift
        sd = np.linalg.norm(factor, axis=1)
        draws.append([*mean_of(coefficients[0], sd**2, signs), *sd])
    prior = rng.normal(size=(50_000, 4))
    prior = np.column_stack([-abs(prior[:, 0]), prior[:, 1], 0.7 * abs(prior[:, 2:])])
    return z_between(np.array(draws)[None], prior[None]).max()


def test_the_conjugate_draws_keep_the_prior_by_themselves():
    assert conjugate_z() < LARGEST_Z


def test_nor_do_they_with_a_wrong_prior():
    assert conjugate_z(prior_sd=0.5**0.5) > LARGEST_Z


def test_it_does_not_if_peoples_acceptance_ratio_is_wrong(monkeypatch):
    right = alternation.move_people
    monkeypatch.setattr(cycle, "alternate", alternation.alternate.py_func)
    monkeypatch.setattr(
        alternation, "move_people", lambda *given: right(*given[:6], 2 * given[6], *given[7:])
    )
    assert geweke_z(2000) > LARGEST_Z


def test_several_sweeps_in_one_kernel_call_are_those_sweeps_one_at_a_time():
    """The tests above make one sweep per call."""
    model = cz.models.mixed_logit(choices(choice_table(8, 5)), "price + size", **OPTIONS)
    together, apart = (cycle_of(model, np.random.default_rng(0)) for _ in range(2))
    accepted = together._alternate(5, tune=True)
    assert accepted == pytest.approx(sum(apart._alternate(1, tune=True) for _ in range(5)))
    for name, value in together.variables().items():
        np.testing.assert_allclose(value, apart.variables()[name])


def test_mixed_logit_agrees_with_nuts():
    fit = quiet_fit(nuts.mixed_logit(), chains=1, draws=1500, sweeps=1, keep="taste")
    assert nuts.z_against_nuts(nuts.mixed_logit, fit.idata) < LARGEST_Z


def test_mnl_agrees_with_quadrature_and_pm_sample_picks_the_cycle():
    table, grid = choice_table(3, 3), np.linspace(-12, 0, 4001)
    model = cz.models.mnl(
        choices(table), "price", signs={"price": "negative"}, priors={"beta": PRIORS["beta"]}
    )
    logs = special.log_softmax(grid[:, None, None] * table.price.to_numpy().reshape(9, 3), axis=-1)
    density = special.softmax(logs.reshape(4001, -1) @ table.chosen.to_numpy() - grid**2 / 2)
    idata = pm.sample(1500, tune=100, chains=1, model=model, progressbar=False, random_seed=0, **LIGHT)
    assert "population_accept" in idata.sample_stats
    beta = idata.posterior["beta"].to_numpy()[0]
    assert z_against(np.hstack([beta, beta**2]), [density @ grid, density @ grid**2]) < LARGEST_Z


@pytest.mark.parametrize("correlated", [True, False])
def test_the_truth_is_recovered(correlated):
    study = cz.models.simulate_choices(
        taste_sd={"price": 0.5, "quality": 0.6},
        correlation=0.5 * correlated,
        signs={"price": "negative"},
        covariate_effect={"age": {"quality": 0.4}},
        none=True,
        random_seed=0,
    )
    model = cz.models.mixed_logit(study.choices, study.formula, correlated=correlated, **study.options)
    found = quiet_fit(model, chains=1, draws=200, tune=50, sweeps=2).idata.posterior
    for name in ["beta", "taste_sd", "covariate_effect"]:
        sd = found[name].std(("chain", "draw"))
        assert (abs(found[name].mean(("chain", "draw")) - study.truth[name]) < 4 * sd).all()
        assert (
            sd.max() < 0.15
        )  # the priors' are above 1, so draws that ignored the data would cover the truth too
