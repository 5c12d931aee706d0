"""Geweke's test: a chain that redraws its data after every sweep must keep the prior as its distribution."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import LARGEST_Z, cycle_of, largest_z, quiet_fit, sales, sales_table, z_between

import choicezoo as cz
from choicezoo.samplers.consumers import collapsed
from choicezoo.samplers.consumers import cycle as consumer_cycle
from choicezoo.samplers.consumers.count_likelihood import estimate_likelihood

TABLE = sales_table(weeks=3, brands="AB", size=5, absent=1).assign(price=lambda table: table.price - 2)
FACTORIES = {"samples": cz.models.independent_samples_logit, "panel": cz.models.consumer_panel_logit}
BETA = {"beta": pm.Normal.dist(0.3, 0.8)}
WISHART = BETA | {"taste_cov": cz.models.InverseWishart.dist(6, 4 * np.eye(2))}
SEPARATE = BETA | {"taste_sd": pm.HalfNormal.dist(1.2)}
SHOCKS = {"shock_cov": cz.models.InverseWishart.dist(6, 2 * np.eye(2))}
CASES = {
    "samples, paper": ("samples", {"priors": WISHART}, {"sampler": "paper"}),
    "samples, tuned, shocks": ("samples", {"priors": SEPARATE | SHOCKS, "shocks": "full"}, {}),
    "panel, paper": ("panel", {"priors": WISHART}, {"sampler": "paper"}),
    "panel, blocks, uncorrelated": (
        "panel",
        {"priors": SEPARATE, "correlated": False},
        {"sampler": "paper", "block_size": 3},
    ),
    "panel, tuned, shocks": ("panel", {"priors": WISHART | SHOCKS, "shocks": "full"}, {}),
    "panel, tuned, uncorrelated": ("panel", {"priors": SEPARATE, "correlated": False}, {}),
}


def features(beta, cov, shock_cov, shock, taste):
    found = [
        beta,
        cov[..., 0, 0, None],
        cov[..., 1, 1, None],
        taste,
        (taste - beta[..., [0, 2]]) ** 2 / cov[..., [0, 1], [0, 1]],
    ]
    found += [cov[..., 0, 1, None]] if cov[..., 0, 1].any() else []
    found += [] if shock is None else [shock, shock_cov.reshape(len(beta), -1)]
    return np.concatenate(found, axis=-1)[None]


def prior_features(options, count=40_000):
    """Draw from the prior with SciPy."""
    rng = np.random.default_rng(1)
    beta = rng.normal(0.3, 0.8, (count, 3))
    if "taste_cov" in options["priors"]:
        cov = stats.invwishart(6, 4 * np.eye(2)).rvs(count, random_state=rng)
    else:
        sd, corr = (
            np.abs(rng.normal(0, 1.2, (count, 2))),
            (2 * rng.beta(2, 2, count) - 1) * options.get("correlated", True),
        )
        cov = sd[:, :, None] * sd[:, None] * np.where(np.eye(2), 1, corr[:, None, None])
    shock_cov = stats.invwishart(6, 2 * np.eye(2)).rvs(count, random_state=rng)
    taste, shock = (
        (np.linalg.cholesky(matrix) @ rng.standard_normal((count, 2, 1)))[..., 0]
        for matrix in (cov, shock_cov)
    )
    return features(beta, cov, shock_cov, shock if "shocks" in options else None, beta[:, [0, 2]] + taste)


def collapsed_sweep(cycle, tune):
    """Leave out the other moves, which would repair some of this one's errors."""
    with np.errstate(all="ignore"):
        cycle._collapsed.step(cycle._rng, cycle.layout, cycle.latent, cycle._residuals, tune)
    if cycle._residuals:
        cycle._regress(cycle._residuals)


def geweke_z(name, rounds=15_000, sweep=consumer_cycle.ConsumerCycle.sweep, tune=0):
    factory, options, settings = CASES[name]
    model = FACTORIES[factory](sales(TABLE), "brand + price", random=["brand[A]", "price"], **options)
    rng = np.random.default_rng(0)
    cycle = cycle_of(model, rng, sweeps=1, **settings)
    layout, latent, draws = cycle.layout, cycle.latent, []
    for done in range(tune + rounds):
        for t in range(3):
            p = latent.p[layout.probabilities[t] : layout.probabilities[t + 1]].reshape(-1, 5)
            latent.choices[5 * t : 5 * t + 5] = np.argmax(np.log(p) + rng.gumbel(size=p.shape), axis=0)
        sweep(cycle, done < tune)
        draws.append(cycle.variables() | {"cov": latent.factor @ latent.factor.T})
    found = {name: np.array([draw[name] for draw in draws[tune:]]) for name in draws[0]}
    shock = found["shock"][:, 0] if "shock" in found else None
    return z_between(
        features(found["beta"], found["cov"], found.get("shock_cov"), shock, found["taste"][:, 0]),
        prior_features(options),
    ).max()


@pytest.mark.parametrize("name", CASES)
def test_a_cycle_keeps_the_prior(name):
    assert geweke_z(name) < LARGEST_Z


@pytest.mark.parametrize("name", ["panel, tuned, shocks", "panel, tuned, uncorrelated"])
def test_the_collapsed_move_keeps_the_prior(name):
    assert geweke_z(name, 6000, collapsed_sweep, tune=100) < LARGEST_Z


def test_it_does_not_if_the_new_choices_ignore_the_tastes(monkeypatch):
    def shuffled(rng, layout, counts, p, choices, tries, draw):
        estimate = estimate_likelihood(rng, layout, counts, p, choices, tries, draw)
        if draw:
            choices[:] = rng.permuted(choices.reshape(3, -1), axis=1).ravel()
        return estimate

    def then_tastes(cycle, tune):
        collapsed_sweep(cycle, tune)
        cycle.sweep(tune)

    monkeypatch.setattr(collapsed, "estimate_likelihood", shuffled)
    assert geweke_z("panel, tuned, uncorrelated", 15_000, then_tastes, tune=100) > LARGEST_Z


@pytest.mark.parametrize("name", ["samples, paper", "panel, paper"])
def test_it_does_not_when_the_acceptance_ratio_is_wrong(name, monkeypatch):
    """Understate the current choices' likelihood, which inflates every ratio, and then repair the state."""
    right = consumer_cycle.run_sweeps

    def wrong(rng, layout, latent, *others):
        latent.p[:] = latent.p**2
        right(rng, layout, latent, *others)
        consumer_cycle.fill_probabilities(
            layout, layout.x @ latent.beta + latent.shock, latent.deviations, latent.p
        )

    monkeypatch.setattr(consumer_cycle, "run_sweeps", wrong)
    assert geweke_z(name, 7500) > LARGEST_Z


@pytest.mark.parametrize("name", ["samples, tuned, shocks", "panel, tuned, shocks"])
def test_nor_when_the_prior_in_the_tuned_moves_ratio_is_wrong(name, monkeypatch):
    right = consumer_cycle._parameters

    def wrong(*given):
        # The covariance's prior, since the regression on the shocks would repair an error in that of beta.
        moved = right(*given)
        prior = moved.population.covariance
        wider = prior._replace(scale=2.25 * prior.scale, sd=1.5 * prior.sd)
        return moved._replace(population=moved.population._replace(covariance=wider))

    monkeypatch.setattr(consumer_cycle, "_parameters", wrong)
    assert geweke_z(name, 3000) > LARGEST_Z


def uneven_markets(factory, **options):
    table = sales_table(weeks=16, brands="AB", size=30, absent=2)
    table.loc[table.week > 8, "size"] = 41
    priors = {"beta": pm.Normal.dist(0, 1.5), "taste_sd": pm.HalfNormal.dist(0.7)}
    return factory(
        sales(table),
        "brand + price",
        random=["brand[A]", "price"],
        instruments={"price": ["cost"]},
        priors=priors,
        **options,
    )


@pytest.fixture(scope="module")
def integrated():
    return quiet_fit(
        uneven_markets(cz.models.aggregate_logit, nodes=100), chains=2, draws=500, tune=150, keep="shock"
    )


@pytest.mark.parametrize("sampler", ["tuned", "paper"])
def test_independent_samples_have_the_posterior_of_aggregate_logit(sampler, integrated):
    model = uneven_markets(FACTORIES["samples"])
    augmented = quiet_fit(model, chains=2, draws=500, sweeps=30, sampler=sampler, keep="shock")
    names = ["beta", "taste_sd", "taste_corr", "first_stage", "shock_cov", "shock"]
    assert largest_z(augmented.idata, integrated.idata, names) < LARGEST_Z
