"""Geweke's test for the menu models, and the agreement of their two routes."""

import numpy as np
import nuts
import pymc as pm
import pytest
from scipy import stats
from support import LARGEST_Z, cycle_of, enumerate_baskets, largest_z, menu_table, menus, quiet_fit, z_between

import choicezoo as cz
from choicezoo.models.menu.baskets import pair_products
from choicezoo.models.menu.mixture import draw_classes
from choicezoo.models.menu.pairs import CLASS_SD, class_means
from choicezoo.models.menu.simulate import CLASS_MEAN, CLASS_PROBABILITIES
from choicezoo.samplers.menu import classes, joint_move, probability_move, probit_cycle, summed_cycle
from choicezoo.samplers.menu.pair_sweep import ItemConstants
from choicezoo.samplers.menu.people import MenuLikelihood

TABLE = menu_table(people=3, tasks=2, items="ABCD", absent=1)
TASTES = {"beta": pm.Normal.dist(0, 1), "taste_sd": pm.HalfNormal.dist(1)}
CLASSES = {"class_mean": pm.Normal.dist([-1.5, 1.5], 0.7), "class_location": pm.Normal.dist(0.4, 0.5)}
GROUPS = {
    "groups": {"rivals": [("A", "B")], "mates": [("A", "C"), ("B", "D")]},
    "rules": {"rivals": "substitutes", "mates": "complements"},
}
RANDOM = ["item[A]", "price"]


def taste_features(rng, count):
    """Draw from the prior with SciPy: coefficients, spreads, their correlation, and one person's tastes."""
    beta, sd = rng.normal(size=(count, 5)), np.abs(rng.normal(size=(count, 2)))
    return [
        beta,
        sd,
        2 * rng.beta(2, 2, (count, 1)) - 1,
        beta[:, [0, 4]] + sd * rng.normal(size=(count, 2)),
    ]


def heterogeneous_prior(count=50_000):
    rng = np.random.default_rng(1)
    size, location = (
        stats.truncnorm(-1.5 / 0.7, np.inf, 1.5, 0.7).rvs((count, 2), random_state=rng),
        rng.normal(0.4, 0.5, (count, 3)),
    )
    scale = rng.lognormal(-1, 0.5, (count, 1))
    latent = location + rng.normal(size=(count, 3)) * np.hstack([np.ones((count, 2)), scale])
    low, high = latent < [0, -np.inf, 0], latent > [np.inf, 0, 1]
    theta = rng.normal(high * size[:, 1:] - low * size[:, :1], np.where(low | high, 1, 0.3))
    return np.hstack([*taste_features(rng, count), size * [-1, 1], location, scale, theta])[None]


def stack(draws, extra):
    return np.array(
        [np.r_[d["beta"], d["taste_sd"], d["taste_corr"][0, 1], d["taste"][0], extra(d)] for d in draws]
    )[None]


def heterogeneous_z(likelihood, rounds):
    model = cz.models.menu_choice(
        menus(TABLE), "item + price", random=RANDOM, likelihood=likelihood, priors=TASTES | CLASSES, **GROUPS
    )
    spec, rng = model._choicezoo.specification, np.random.default_rng(0)
    cycle, draws = cycle_of(model, rng, sweeps=1), []
    shared = cycle._likelihood
    for number in range(-200, rounds):
        for m, utility in enumerate(cycle.people.utility):
            matrix = np.zeros((4, 4))
            matrix[np.tril_indices(4, -1)] = cycle.people.theta[m // 2]
            baskets, p = enumerate_baskets(utility, matrix + matrix.T)
            spec.baskets[m] = baskets[np.searchsorted(p.cumsum(), rng.random())]
        shared.pair_counts = shared.by_person(pair_products(spec.baskets))
        cycle.classes.find_candidates()
        cycle.people = shared.evaluate(cycle.people.coefficients, cycle.people.theta, scores=True)
        cycle.sweep(tune=number < 0)
        draws.append(cycle.variables())
    found = stack(
        draws[200:],
        lambda d: np.r_[
            d["class_mean"], d["class_location"], d["class_scale"], d["person_interaction"][0, :3]
        ],
    )
    return z_between(found, heterogeneous_prior()).max()


def stop_joint_move(monkeypatch):
    monkeypatch.setattr(joint_move.JointMove, "step", lambda self, rng, surface, start, tune: (start, 0))


def use_only(monkeypatch, sweep):
    """Stop the other moves between classes, which would hide an error in this one."""
    monkeypatch.setattr(probability_move.ProbabilityMove, "step", lambda *given: 0)
    monkeypatch.setattr(
        classes, {"sweep_pairs": "sweep_blocks", "sweep_blocks": "sweep_pairs"}[sweep], lambda *given: 0
    )


@pytest.mark.parametrize("route", ["sweep_pairs", "sweep_blocks", "exchange", "exact"])
def test_the_heterogeneous_cycle_keeps_the_prior(monkeypatch, route):
    if route.startswith("sweep"):
        use_only(monkeypatch, route)
    rounds = 10_000 if route == "sweep_pairs" else 4000
    assert heterogeneous_z("exchange" if route == "exchange" else "exact", rounds) < LARGEST_Z


def test_it_does_not_if_the_exchange_ratio_forgets_the_auxiliary_baskets(monkeypatch):
    monkeypatch.setattr(
        "choicezoo.samplers.steps.exchange.draw_baskets",
        lambda rng, utility, *others: np.zeros(utility.shape),
    )
    assert heterogeneous_z("exchange", 700) > LARGEST_Z


@pytest.mark.parametrize(("sweep", "rounds"), [("sweep_pairs", 10_000), ("sweep_blocks", 2500)])
def test_it_does_not_if_a_sweep_miscounts_the_pairs(monkeypatch, sweep, rounds):
    use_only(monkeypatch, sweep)
    right = getattr(classes, sweep)
    monkeypatch.setattr(classes, sweep, lambda *given: right(*given[:5], 0.7 * given[5], *given[6:]))
    assert heterogeneous_z("exact", rounds) > LARGEST_Z


def stop_the_probits_gibbs_draw(monkeypatch):
    """Leave the class probabilities to the moves that carry pairs along."""
    monkeypatch.setattr(classes.Classes, "draw_population", lambda self, theta: None)
    monkeypatch.setattr(classes, "sweep_blocks", lambda *given: 0)
    monkeypatch.setattr(summed_cycle, "CLASS_ROUNDS", 1)


@pytest.mark.parametrize(("likelihood", "rounds"), [("exact", 2000), ("exchange", 2500)])
def test_the_moves_that_carry_pairs_along_keep_the_prior_by_themselves(monkeypatch, likelihood, rounds):
    stop_the_probits_gibbs_draw(monkeypatch)
    assert heterogeneous_z(likelihood, rounds) < LARGEST_Z


def test_they_do_not_if_too_many_idle_pairs_switch(monkeypatch):
    stop_the_probits_gibbs_draw(monkeypatch)
    monkeypatch.setattr(
        classes, "switches", lambda rng, kinds, before, after: (kinds == 1) & (before[:, 0] > 0)
    )
    assert heterogeneous_z("exchange", 1000) > LARGEST_Z


def drift_from_the_truth(sweep):
    """True values are a posterior draw, so a sweep over 13 items, with the population fixed, moves no mean."""
    study = cz.models.simulate_menus(people=300, random_seed=0)
    truth, spec = (
        study.truth,
        cz.models.menu_choice(study.menus, "item + price", **study.options)._choicezoo.specification,
    )
    likelihood, rng = MenuLikelihood(spec), np.random.default_rng(0)
    weights, means = np.array(list(CLASS_PROBABILITIES.values()))[spec.pairs.group], class_means(CLASS_MEAN)
    theta, taste, sd = (truth[name].to_numpy().copy() for name in ("person_interaction", "taste", "taste_sd"))
    kinds = draw_classes(rng, weights * stats.norm.pdf(theta[..., None], means, CLASS_SD), theta.shape)
    deviations, precision = (
        taste - truth["beta"].to_numpy(),
        np.linalg.inv(truth["taste_corr"].to_numpy() * np.outer(sd, sd)),
    )
    own = ItemConstants(deviations, precision, likelihood.by_person(spec.baskets), np.arange(13))
    utility = likelihood.evaluate(taste, theta, scores=False).utility

    def features():
        fit = likelihood.evaluate(deviations + truth["beta"].to_numpy(), theta, scores=False).log_likelihood
        return np.column_stack([fit, deviations.sum(axis=1), theta.sum(axis=1), (kinds == 2).sum(axis=1)])

    before = features()
    for _ in range(25):
        sweep(
            rng,
            utility,
            theta,
            kinds,
            likelihood.starts,
            likelihood.pair_counts,
            weights,
            means,
            CLASS_SD,
            own,
        )
    return np.abs(stats.ttest_rel(features(), before).statistic).max()


@pytest.mark.parametrize("sweep", [classes.sweep_pairs, classes.sweep_blocks], ids=["pairs", "blocks"])
def test_a_sweep_is_exact_on_large_tables_unless_it_miscounts(sweep):
    assert drift_from_the_truth(sweep) < LARGEST_Z
    assert drift_from_the_truth(lambda *given: sweep(*given[:5], 0.5 * given[5], *given[6:])) > LARGEST_Z


def probit_z(rounds=12_000, tune=0):
    model = cz.models.menu_probit(menus(TABLE), "item + price", random=RANDOM, priors=TASTES)
    spec, rng = model._choicezoo.specification, np.random.default_rng(0)
    cycle, draws = cycle_of(model, rng, sweeps=1), []
    for number in range(-tune, rounds):
        mean = np.einsum("mkq,mq->mk", spec.x, cycle.coefficients[spec.tasks.person])
        cycle.latent = mean + rng.standard_normal(mean.shape) @ np.linalg.cholesky(cycle.corr).T
        cycle.signs = np.sign(cycle.latent) * spec.tasks.offered
        cycle.sweep(tune=number < 0)
        draws.append(cycle.variables())
    prior = np.hstack([*taste_features(rng, 50_000), 2 * rng.beta(3, 3, (50_000, 3)) - 1])[None]
    return z_between(stack(draws[tune:], lambda d: d["error_corr"][3, :3]), prior).max()


def test_the_probits_gibbs_sweep_keeps_the_prior(monkeypatch):
    stop_joint_move(monkeypatch)
    assert probit_z() < LARGEST_Z


def test_it_does_not_if_the_correlations_acceptance_ratio_is_wrong(monkeypatch):
    stop_joint_move(monkeypatch)
    right = probit_cycle.move_correlations
    monkeypatch.setattr(
        probit_cycle,
        "move_correlations",
        lambda rng, corr, scatter, count, eta: right(rng, corr, scatter, count, eta + 2),
    )
    assert probit_z(5000) > LARGEST_Z


def test_the_probits_joint_move_keeps_the_prior_by_itself(monkeypatch):
    monkeypatch.setattr(probit_cycle.ProbitCycle, "_draw_in_turn", lambda self, tune: 0)
    assert probit_z(3000, tune=200) < LARGEST_Z


def test_it_does_not_if_its_surface_has_another_prior(monkeypatch):
    monkeypatch.setattr(probit_cycle.ProbitCycle, "_draw_in_turn", lambda self, tune: 0)
    right = probit_cycle.ProbitSurface
    monkeypatch.setattr(probit_cycle, "ProbitSurface", lambda *given: right(*given[:2], given[2] + 2))
    assert probit_z(1500, tune=200) > LARGEST_Z


@pytest.mark.parametrize("interactions", ["heterogeneous", "homogeneous"])
def test_the_exchange_and_the_exact_routes_give_one_posterior(interactions):
    data, priors = (
        menus(menu_table(people=8, tasks=5, absent=3)),
        TASTES | (CLASSES if interactions == "heterogeneous" else {}),
    )
    fits = [
        quiet_fit(
            cz.models.menu_choice(
                data,
                "item + price",
                random=RANDOM,
                interactions=interactions,
                likelihood=route,
                priors=priors,
            ),
            chains=1,
            draws=1000,
            tune=100,
            sweeps=sweeps,
            keep="taste",
        )
        for route, sweeps in (("exact", 1), ("exchange", 6))
    ]
    assert (
        largest_z(fits[0].idata, fits[1].idata, ["beta", "taste_sd", "taste_corr", "interaction", "taste"])
        < LARGEST_Z
    )


def test_cross_price_logits_agree_with_nuts():
    fit = quiet_fit(nuts.cross_price(), chains=1, draws=1500, tune=200)
    assert nuts.z_against_nuts(nuts.cross_price, fit.idata) < LARGEST_Z
