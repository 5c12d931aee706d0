"""The corrected pseudo-posterior against the exact one, and its parts against their definitions."""

import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support import LARGEST_Z, QUANTILES, enumerate_baskets, menu_table, menus, z_against, z_between

import choicezoo as cz
from benchmarks.pseudo_error import ROUTES, chain
from choicezoo.models.core.origin import origin_of
from choicezoo.models.menu.baskets import pair_matrices
from choicezoo.models.menu.gibbs import SETTLING_SWEEPS, sweep_baskets
from choicezoo.models.menu.perfect import draw_baskets
from choicezoo.samplers.pseudo.arrow import Vector
from choicezoo.samplers.pseudo.likelihood import PseudoLikelihood
from choicezoo.samplers.pseudo.population import PopulationDensity

THETA = np.array([1.5, -1.0, 0.0, 0.5, 1.0, -0.5])
NORMAL_PAIRS = {"group_interaction": pm.Normal.dist(0, 1)}


def interacting_menus():
    """Four items, a few of them absent, for people who differ in every item's constant."""
    rng = np.random.default_rng(0)
    table = menu_table(people=30, tasks=30, items="ABCD").assign(offered=rng.random(3600) < 0.95)
    utility = rng.normal(-0.7, 0.7, (30, 1, 4)) - table.price.to_numpy().reshape(30, 30, 4)
    utility = np.where(table.offered, utility.ravel(), -np.inf).reshape(-1, 4)
    baskets = draw_baskets(rng, utility, THETA[None], np.array([0, 900]))
    return menus(table.assign(chosen=baskets.ravel().astype(int)), available="offered")


def model_of(likelihood, random):
    options = {"random": random, "interactions": "homogeneous", "priors": NORMAL_PAIRS}
    return cz.models.menu_choice(interacting_menus(), "item + price", likelihood=likelihood, **options)


@functools.cache
def exact_draws(*random):
    return chain(model_of("exact", random), 1000)


def z_from_exact(route, random):
    found = chain(model_of("pseudo", random), 1000, ROUTES[route])
    return max(z_between(found[name][None], exact_draws(*random)[name][None]).max() for name in found)


@pytest.mark.parametrize("random", [[], ["item"]])
def test_the_corrected_pseudo_posterior_is_close_to_the_exact_one(random):
    assert z_from_exact("corrected", random) < LARGEST_Z


@pytest.mark.parametrize("random", [[], ["item"]])
def test_the_plain_one_is_not(random):
    assert z_from_exact("plain", random) > LARGEST_Z


def z_from_shrinkage_prior(draws):
    """Menus of one item say nothing about pairs, so the interactions and their scale keep their prior."""
    table = menu_table(people=6, tasks=8, items="ABCD")
    alone = menus(table[table["item"] == np.array(list("ABCD"))[table.task % 4]])
    found = chain(cz.models.menu_choice(alone, "item", random=[], likelihood="pseudo"), draws)
    scale = found["interaction_scale"]
    ranks = np.hstack(
        [stats.lognorm(1, scale=0.25).cdf(scale), stats.t(3).cdf(found["group_interaction"] / scale)]
    )
    return max(z_against(ranks < level, level) for level in QUANTILES)


def test_silent_data_leave_the_shrinkage_prior():
    assert z_from_shrinkage_prior(1500) < LARGEST_Z


@pytest.mark.filterwarnings("ignore:divide by zero")  # the scale collapses, and its rank never moves
def test_they_do_not_if_the_move_of_the_scale_forgets_its_jacobian(monkeypatch):
    right = PopulationDensity.__call__

    def wrong(self, start, precision, changes):
        value, gradient = right(self, start, precision, changes)
        return value - self._stretch.sum() * self.moved(start, changes[0]).log_scale, gradient

    monkeypatch.setattr(PopulationDensity, "__call__", wrong)
    assert z_from_shrinkage_prior(100) > LARGEST_Z


def test_the_pseudo_likelihood_and_its_gradient_are_those_of_the_binary_logits():
    table = menu_table(items="ABCD", absent=5).assign(size=lambda t: t.price**2)
    groups = {"chain": [("A", "B"), ("B", "C")], "one": [("A", "D")]}
    options = {"random": ["item[B]", "price"], "groups": groups, "other_pairs": "none"}
    model = cz.models.menu_choice(menus(table), "item + price + size", likelihood="pseudo", **options)
    spec = origin_of(model).specification

    def defined(at):
        coefficients = np.empty((12, 6))
        coefficients[:, [1, 4]] = at.own
        coefficients[:, [0, 2, 3, 5]] = at.shared[:4]
        matrix = np.zeros((4, 4))
        matrix[[0, 1, 0], [1, 2, 3]] = at.shared[[4, 4, 5]]
        field = (spec.x * coefficients[spec.tasks.person, None]).sum(axis=-1) + spec.baskets @ (
            matrix + matrix.T
        )
        return special.log_expit((2 * spec.baskets - 1) * field)[spec.tasks.offered].sum()

    rng = np.random.default_rng(0)
    at, direction = (Vector(rng.normal(size=(12, 2)), rng.normal(size=6)) for _ in range(2))
    value, score = PseudoLikelihood(spec)(at)
    slope = (defined(at.plus(direction, 1e-6)) - defined(at.plus(direction, -1e-6))) / 2e-6
    assert value == pytest.approx(defined(at), rel=1e-5)
    assert (score.own * direction.own).sum() + score.shared @ direction.shared == pytest.approx(
        slope, rel=1e-4
    )


@pytest.mark.parametrize(("sweeps", "has_settled"), [(SETTLING_SWEEPS, True), (1, False)])
def test_gibbs_sweeps_reach_the_distribution_of_baskets(sweeps, has_settled):
    utility = np.array([-1.0, -0.5, -np.inf, 0.3])
    matrix = pair_matrices(THETA, 4)
    baskets = np.zeros((20_000, 4))
    sweep_baskets(np.random.default_rng(0), baskets, np.tile(utility, (20_000, 1)), matrix, sweeps)
    every, chances = enumerate_baskets(utility, matrix)
    found = (baskets[:, None] == every[chances > 0]).all(axis=-1)
    assert found.any(axis=1).all()
    assert (z_against(found, chances[chances > 0]) < LARGEST_Z) == has_settled


def test_an_item_that_is_always_taken_leaves_its_partners_chances_right():
    table = menu_table(people=20, tasks=50, items="ABCD")
    table.loc[table["item"] == "A", "chosen"] = 1
    found = chain(cz.models.menu_choice(menus(table), "item", random=[], likelihood="pseudo"), 300)
    # The data tell only the sum of an item's constant and its interaction with A.
    utility = found["beta"][:, 1:] + found["group_interaction"][:, [0, 1, 3]]
    matrices = pair_matrices(found["group_interaction"][:, [2, 4, 5]], 3)
    shares = [chances @ every for every, chances in map(enumerate_baskets, utility, matrices)]
    assert z_against(np.array(shares), table.groupby("item").chosen.mean()[1:]) < LARGEST_Z


def test_shrinkage_quiets_idle_pairs_and_leaves_a_strong_one_alone():
    rng = np.random.default_rng(0)
    table = menu_table(people=10, tasks=60, items="ABCDEFGHIJ")
    theta = np.append(2.5, np.zeros(44))
    baskets = draw_baskets(rng, np.full((600, 10), -1.5), theta[None], np.array([0, 600]))
    data = menus(table.assign(chosen=baskets.ravel().astype(int)))
    shrunken, free = (
        pd.DataFrame(
            chain(cz.models.menu_choice(data, "item", random=[], likelihood="pseudo", priors=priors), 300)[
                "group_interaction"
            ]
        )
        for priors in (None, {"group_interaction": pm.Normal.dist(0, 2.5)})
    )
    assert (shrunken.mean()[1:] ** 2).sum() < (free.mean()[1:] ** 2).sum() / 4
    assert abs(shrunken[0].mean() - free[0].mean()) < free[0].std()
