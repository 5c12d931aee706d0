import numpy as np
import nuts
import pymc as pm
import pytest
import xarray as xr
from pymc.sampling.mcmc import assign_step_methods
from scipy import stats
from support import LARGEST_Z, LIGHT, posterior, run_step, z_against, z_between

import choicezoo as cz
from choicezoo.samplers.steps.unit_likelihoods import FactoredLikelihood, LogitLikelihood

RNG = np.random.default_rng(0)
COV = np.array([[1.0, 0.4], [0.4, 0.5]])
PERSON = RNG.permutation(np.repeat(range(5), [1, 2, 3, 2, 4]))
X, CHOICES = RNG.normal(size=(12, 3, 2)), RNG.integers(0, 3, 12)
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0, "chains": 2}


@pytest.mark.parametrize("step", [cz.samplers.PriorProposalMetropolis, cz.samplers.UnitMetropolis])
def test_a_normal_likelihood_gives_its_known_posterior(step):
    x, y = X[:, 0], X[:, 1, 0]
    with pm.Model() as model:
        theta = cz.models.Coefficients("theta", [0.5, -0.5], COV, shape=(5, 2))
        pm.Normal("y", (x * theta[PERSON]).sum(axis=1), 1, observed=y)
        draws = run_step(model, [step([theta], rng=0, **LIGHT)], 3000, tune=200)["theta"]
    for person in range(5):
        own = person == PERSON
        cov = np.linalg.inv(np.linalg.inv(COV) + x[own].T @ x[own])
        mean = cov @ (np.linalg.solve(COV, [0.5, -0.5]) + x[own].T @ y[own])
        assert z_against(draws[:, person], mean) < LARGEST_Z
        assert z_against((draws[:, person] - mean) ** 2, cov.diagonal()) < LARGEST_Z


def test_any_prior_can_be_the_proposal():
    counts = np.array([[0, 3, 1], [1, 4, 2]])
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 1, shape=3)
        pm.Poisson("y", rate, observed=counts)
        draws = run_step(model, [cz.samplers.PriorProposalMetropolis([rate], rng=0, **LIGHT)], 3000)
    assert z_against(np.exp(draws["rate_log__"]), (2 + counts.sum(axis=0)) / 3) < LARGEST_Z


def test_the_logit_kernel_agrees_with_the_general_path():
    with pm.Model() as model:
        theta = cz.models.Coefficients("theta", 0, COV, shape=(5, 2))
        cz.models.LogitChoice("y", theta[PERSON], X, [0.3, 0, 0], observed=CHOICES)
        fast = cz.samplers.PriorProposalMetropolis([theta], **LIGHT).likelihood
    assert isinstance(fast, LogitLikelihood)
    arguments = model.initial_point(), *np.random.default_rng(0).normal(size=(2, 5, 2))
    general = FactoredLikelihood(model, theta, LIGHT["compile_kwargs"])
    np.testing.assert_allclose(fast.log_ratio(*arguments), general.log_ratio(*arguments))


@pytest.mark.parametrize("change", [lambda theta: theta[:, ::-1], lambda theta: 2 * theta])
def test_changed_coefficients_take_the_general_path(change):
    with pm.Model():
        theta = cz.models.Coefficients("theta", 0, COV, shape=(5, 2))
        cz.models.LogitChoice("y", change(theta)[PERSON], X, observed=CHOICES)
        assert isinstance(
            cz.samplers.PriorProposalMetropolis([theta], **LIGHT).likelihood, FactoredLikelihood
        )


def test_a_coupling_that_is_zero_at_the_start_is_refused_too():
    with pm.Model() as model:
        theta = cz.models.Coefficients("theta", 0, COV, shape=(5, 2))
        pm.Normal("y", theta[:, 0] + pm.Normal("rho") * theta[:, 0].mean(), observed=np.ones(5))
        with pytest.raises(ValueError, match="does not factor"):
            cz.samplers.PriorProposalMetropolis([theta], **LIGHT).step(model.initial_point())


def test_a_likelihood_that_does_not_factor_is_refused():
    with pm.Model() as model:
        theta = cz.models.Coefficients("theta", 0, COV, shape=(5, 2))
        pm.Normal("y", theta[1, 0] - theta[3, 0], observed=1.0)
        with pytest.raises(ValueError, match="does not factor"):
            run_step(model, [cz.samplers.PriorProposalMetropolis([theta], **LIGHT)], 1)


def test_adaptation_ends_with_tuning_and_starts_afresh_with_each_chain():
    with pm.Model() as model:
        theta = cz.models.Coefficients("theta", 0, COV, shape=(5, 2))
        pm.Normal("y", theta, 0.05, observed=np.zeros((5, 2)))
        step = cz.samplers.UnitMetropolis([theta], rng=0, **LIGHT)
    run_step(model, [step], 1, tune=300)
    tuned = step.steps.copy()
    run_step(model, [step], 20)
    assert (step.steps == tuned).all() and (tuned < 0.3).all()
    step.setup_chain(0, 10, 10)
    assert (step.steps == 0.5).all()


def test_conjugate_draws_have_their_known_distributions():
    members = X[:, 0]
    with pm.Model() as model:
        cov = cz.models.InverseWishart("cov", 4, COV)
        cz.models.Coefficients("theta", 0.2, cov, observed=members)
        packed = run_step(model, [cz.samplers.PopulationGibbs([cov], rng=0, **LIGHT)], 3000)[
            "cov_logcholesky__"
        ]
    exact = np.linalg.cholesky(
        stats.invwishart(16, COV + (members - 0.2).T @ (members - 0.2)).rvs(20_000, random_state=1)
    )
    exact = np.column_stack([np.log(exact[:, 0, 0]), exact[:, 1, 0], np.log(exact[:, 1, 1])])
    assert z_between(packed[None], exact[None]).max() < LARGEST_Z
    with pm.Model() as model:
        mean = pm.Normal("mean", 1, [0.3, 0.5])
        cz.models.Coefficients("theta", mean, COV, observed=members)
        draws = run_step(model, [cz.samplers.PopulationGibbs([mean], rng=0, **LIGHT)], 3000)["mean"]
    prior = np.diag([0.3**-2, 0.5**-2])
    spread = np.linalg.inv(prior + 12 * np.linalg.inv(COV))
    centre = spread @ (prior.sum(axis=1) + np.linalg.solve(COV, members.sum(axis=0)))
    assert max(z_against(draws, centre), z_against((draws - centre) ** 2, spread.diagonal())) < LARGEST_Z


def hand_written_panel():
    with pm.Model() as model:
        mean, cov = pm.Normal("mean", 0, 1, shape=2), cz.models.InverseWishart("cov", 6, 3 * np.eye(2))
        theta = cz.models.Coefficients("theta", mean, cov, shape=(4, 2))
        cz.models.latent_choices("choice", theta, nuts.PANEL_X, counts=nuts.PANEL_COUNTS)
    return model


def test_plain_sample_picks_our_steps_and_leaves_the_rest_to_nuts():
    _, chosen = assign_step_methods(hand_written_panel())
    names = {step.__name__: [value.name for value in values] for step, values in chosen.items()}
    assert names == {
        "NUTS": ["mean"],
        "PopulationGibbs": ["cov_logcholesky__"],
        "UnitMetropolis": ["theta"],
        "PairwiseSwap": ["choice"],
    }


def test_a_hand_written_panel_beside_nuts_agrees_with_enumerated_choices():
    ours = pm.sample(5000, tune=500, model=hand_written_panel(), cores=1, **QUIET)
    assert nuts.z_against_nuts(nuts.enumerated_panel, ours) < LARGEST_Z


def test_one_seed_gives_one_result_however_chains_are_run():
    with hand_written_panel() as model:
        rate = pm.Gamma("rate", 2, 1, shape=3)
        pm.Poisson("y", rate, observed=[0, 3, 1])
        steps = [
            cz.samplers.PriorProposalMetropolis([rate], **LIGHT),
            cz.samplers.PopulationGibbs([model["mean"]], **LIGHT),
        ]
        runs = [{"cores": 1}, {"cores": 2, "mp_ctx": "fork"}, {"cores": 2, "mp_ctx": "spawn"}]
        first, *others = (
            posterior(pm.sample(20, tune=20, step=list(steps), **run, **QUIET, **LIGHT)) for run in runs
        )
    for other in others:
        xr.testing.assert_allclose(first, other)
    assert (first["rate"][0] != first["rate"][1]).any()


def test_a_variable_that_bounds_a_free_child_is_refused():
    with pm.Model():
        top = pm.HalfNormal("top", shape=3)
        pm.Uniform("below", 0, top)
        with pytest.raises(ValueError, match="sets the bounds of below"):
            cz.samplers.PriorProposalMetropolis([top])
