import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.sampling.mcmc import assign_step_methods
from scipy import special, stats
from support import LARGEST_Z, LIGHT, menus, posterior, run_step, z_against

import choicezoo as cz
from choicezoo.samplers.steps import exchange

PAIR = 1 - np.eye(2)
BASKETS = np.array([[[1, 1], [1, 1], [0, 0]], [[1, 0], [0, 1], [1, 0]]])
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0, "chains": 2}


def log_likelihood(baskets, utility, theta):
    log_constant = special.logsumexp(np.broadcast_arrays(0, utility, utility, 2 * utility + theta), axis=0)
    return baskets.sum() * utility + baskets.prod(axis=-1).sum() * theta - baskets[..., 0].size * log_constant


def classes_model(sampler="tree"):
    with pm.Model() as model:
        theta = cz.models.Interactions("theta", [0.3, 0.4, 0.3], [-4, 0, 3], [1, 0.3, 1], shape=2)
        cz.models.AutoLogistic(
            "y",
            np.full(2, -0.5),
            theta[:, None, None, None] * PAIR,
            likelihood="exchange",
            sampler=sampler,
            observed=BASKETS,
        )
    return model


def classes_z(sampler="tree"):
    model, grid = classes_model(sampler), np.linspace(-10, 10, 4001)
    step = cz.samplers.Exchange([model["theta"]], model=model, rng=0, **LIGHT)
    draws = run_step(model, [step], 2500, tune=200)["theta"]
    assert len(step.proposals.steps) == 2  # each person moves alone
    prior = stats.norm.pdf(grid[:, None], [-4, 0, 3], [1, 0.3, 1]) @ [0.3, 0.4, 0.3]
    weights = np.array([special.softmax(np.log(prior) + log_likelihood(own, -0.5, grid)) for own in BASKETS])
    return max(z_against(draws, weights @ grid), z_against(draws**2, weights @ grid**2))


@pytest.mark.parametrize("sampler", ["tree", "coupling"])
def test_peoples_classes_have_their_posterior_by_quadrature(sampler):
    assert classes_z(sampler) < LARGEST_Z


def test_they_do_not_if_the_ratio_is_wrong(monkeypatch):
    right = exchange.exchange_log_ratio
    monkeypatch.setattr(exchange, "exchange_log_ratio", lambda *given: right(*given) / 3)
    assert classes_z() > LARGEST_Z


def hand_written():
    with pm.Model() as model:
        utility, theta = pm.Normal("utility", pm.Normal("mean", 0, 1), 1), pm.HalfNormal("theta", 2)
        cz.models.AutoLogistic(
            "y", utility * np.ones(2), theta * PAIR, likelihood="exchange", observed=BASKETS
        )
    return model


def test_plain_sample_uses_exchange_beside_nuts():
    model = hand_written()
    names = {step.__name__: len(values) for step, values in assign_step_methods(model)[1].items()}
    assert names == {"NUTS": 1, "Exchange": 2}
    draws = posterior(pm.sample(4000, tune=500, model=model, **(QUIET | {"chains": 1})))
    utility, theta = np.meshgrid(np.linspace(-7, 7, 401), np.linspace(0.01, 12, 600))
    weights = special.softmax(log_likelihood(BASKETS, utility, theta) - utility**2 / 4 - theta**2 / 8)
    for name, grid in {"utility": utility, "theta": theta, "mean": utility / 2}.items():
        assert z_against(draws[name].to_numpy()[0], (weights * grid).sum()) < LARGEST_Z


@pytest.mark.parametrize("step", [pm.NUTS, pm.Metropolis, pm.Slice, cz.samplers.PriorProposalMetropolis])
def test_other_samplers_are_refused(step):
    with hand_written() as model, pytest.raises(Exception, match=r"only cz\.samplers\.Exchange"):
        run_step(model, [step([model["theta"]], compile_kwargs={"mode": "FAST_COMPILE"})], 2)


def test_one_seed_gives_one_result_however_chains_are_run():
    runs = [{"cores": 1}, {"cores": 2, "mp_ctx": "fork"}, {"cores": 2, "mp_ctx": "spawn"}]
    first, *others = (
        posterior(pm.sample(20, tune=60, model=classes_model(), **run, **QUIET, **LIGHT)) for run in runs
    )
    for other in others:
        xr.testing.assert_allclose(first, other)
    assert (first["theta"][0] != first["theta"][1]).any()


@pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
@pytest.mark.parametrize(
    ("factory", "options"), [(cz.models.menu_choice, {"likelihood": "exchange"}), (cz.models.menu_probit, {})]
)
def test_plain_sample_runs_a_factorys_cycle(factory, options):
    model = factory(menus(), "item + price", **options)
    assert list(assign_step_methods(model)[1]) == [cz.samplers.MenuSweep]
    fit = cz.Fit(model, pm.sample(30, tune=30, model=model, cores=1, **QUIET, **LIGHT))
    assert fit.summary().loc["beta[price]", "mean"] < 0
    assert fit.predict().accuracy()["item hit rate"] > 0.6
