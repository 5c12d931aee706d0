"""The parts of the menus' joint move and of their class switches, against enumeration and finite differences."""

import itertools

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import LARGEST_Z, cycle_of, enumerate_baskets, menu_table, menus, numeric_gradient, z_against

import choicezoo as cz
from choicezoo.models.core.lanes import matrix_product, row_products
from choicezoo.models.menu.baskets import pair_matrices, pair_products
from choicezoo.models.menu.components import components_of
from choicezoo.samplers.menu import joint_move, likely_baskets, summed_cycle
from choicezoo.samplers.menu.class_switches import Candidates, switch_classes
from choicezoo.samplers.menu.joint_density import Position, gradient, locate, log_prior
from choicezoo.samplers.menu.probit_surface import ProbitSurface

DATA = menus(menu_table(people=7, tasks=3, items="ABCD", absent=2))
TWO = {"random": ["item[A]", "price"]}
LINKED = {"groups": {"linked": [("A", "C"), ("C", "D")]}, "other_pairs": "none"}
CASES = {
    "heterogeneous": (cz.models.menu_choice, {}),
    "components": (cz.models.menu_choice, LINKED | {"correlated": False}),
    "homogeneous": (cz.models.menu_choice, {"interactions": "homogeneous", "signs": {"price": "negative"}}),
    "no tastes": (cz.models.menu_choice, {"interactions": "homogeneous", "random": []}),
    "LKJ": (cz.models.menu_cross_price, TWO | {"priors": {"taste_corr": cz.models.LKJ.dist(2, 3)}}),
    "inverse Wishart": (
        cz.models.menu_choice,
        TWO | {"interactions": "none", "priors": {"taste_cov": cz.models.InverseWishart.dist(5, np.eye(2))}},
    ),
    "probit": (cz.models.menu_probit, {"signs": {"item[B]": "positive"}}),
}


def surface_of(cycle):
    if isinstance(cycle, summed_cycle.SummedCycle):
        return cycle._surface()
    surface = ProbitSurface(cycle._likelihood, cycle.signs, 2.0)
    return surface, surface.unknowns(cycle.coefficients, cycle.corr, cycle.latent)


@pytest.mark.parametrize("name", CASES)
def test_the_coordinates_go_both_ways_and_the_force_is_the_gradient(name):
    factory, options = CASES[name]
    cycle = cycle_of(factory(DATA, "item + price", **options), np.random.default_rng(0))
    for _ in range(10):
        cycle.sweep(True)
    move, (surface, at) = cycle._joint, surface_of(cycle)
    position = move._position(np.random.default_rng(0), at)
    frame = move._frame()
    point = locate(frame, position)
    np.testing.assert_allclose(point.unknowns.coefficients, at.coefficients, atol=1e-9)
    if name == "probit":
        np.testing.assert_allclose(surface.values(at)[1], cycle.latent, atol=1e-9)

    def flat(parts):
        return np.concatenate([part.ravel() for part in parts])

    def density(values):
        parts = np.split(values, np.cumsum([part.size for part in position[:2]]))
        moved = Position(*(new.reshape(old.shape) for new, old in zip(parts, position)))
        there = locate(frame, moved)
        return surface.height(there.unknowns) + log_prior(frame, moved, there)

    found = flat(gradient(frame, position, point, surface.slopes(point.unknowns)))
    np.testing.assert_allclose(found, numeric_gradient(density, flat(position)), rtol=1e-4, atol=1e-5)


def joint_move_z(monkeypatch, rounds):
    """Compare the move alone with a weighted sample of the prior, whose likelihood sums over all baskets."""
    monkeypatch.setattr(summed_cycle.SummedCycle, "_move_people", lambda *given, **named: 0)
    monkeypatch.setattr("choicezoo.samplers.menu.tastes.TastePopulation.draw", lambda *given: None)
    table = menu_table(people=3, tasks=2, items="AB")
    unit = pm.Normal.dist(0, 1)
    priors = {"beta": unit, "group_interaction": unit, "taste_sd": pm.HalfNormal.dist(1)}
    priors["taste_corr"] = cz.models.LKJ.dist(2, 2)
    model = cz.models.menu_choice(
        menus(table), "item + price", interactions="homogeneous", priors=priors, **TWO
    )
    rng, draws, count = np.random.default_rng(0), [], 400_000
    cycle = cycle_of(model, rng)
    for number in range(-200, rounds):
        cycle.sweep(tune=number < 0)
        now = cycle.variables()
        draws.append(np.r_[now["beta"], now["taste_sd"], now["taste_corr"][0, 1], now["group_interaction"]])
    beta, sd = rng.normal(size=(3, count)), np.abs(rng.normal(size=(2, count)))
    corr, theta = 2 * rng.beta(2, 2, count) - 1, rng.normal(size=count)
    log_weight = 0
    for _, own in table.groupby("person"):
        z = rng.normal(size=(2, count))
        first, slope = beta[0] + sd[0] * z[0], beta[2] + sd[1] * (corr * z[0] + np.sqrt(1 - corr**2) * z[1])
        for price, chosen in zip(own.price.to_numpy().reshape(-1, 2), own.chosen.to_numpy().reshape(-1, 2)):
            a, b = first + slope * price[0], beta[1] + slope * price[1]
            log_weight += special.log_softmax([0 * a, a, b, a + b + theta], axis=0)[chosen @ [1, 2]]
    weights, sample = special.softmax(log_weight), np.vstack([beta, sd, corr, theta]).T
    assert 1 / (weights @ weights) > 10 * rounds  # so that the reference's own error is negligible
    mean, draws = weights @ sample, np.array(draws[200:])
    return max(z_against(draws, mean), z_against((draws - mean) ** 2, weights @ (sample - mean) ** 2))


def test_the_move_alone_finds_the_enumerated_posterior(monkeypatch):
    assert joint_move_z(monkeypatch, 3000) < LARGEST_Z


def test_it_does_not_without_the_jacobian_of_the_whitening(monkeypatch):
    def wrong(frame, position, point):
        return log_prior(frame, position, point) - np.log(point.whitening.root[::3, : frame.people]).sum()

    monkeypatch.setattr(joint_move, "log_prior", wrong)
    assert joint_move_z(monkeypatch, 300) > LARGEST_Z


@given(st.integers(2, 9), st.sampled_from([0.2, 1.0]), st.integers(0, 1000))
def test_the_likely_baskets_miss_no_more_than_their_bound(items, density, seed):
    rng = np.random.default_rng(seed)
    linked = rng.random(items * (items - 1) // 2) < density
    theta = rng.normal(0, 3, (2, len(linked))) * linked
    utility = np.where(rng.random((5, items)) < 0.1, -np.inf, rng.normal(-4, 4, (5, items)))
    starts = np.array([0, 2, 5])
    components = components_of(linked, items)
    means, pairs = likely_baskets.sum_likely_baskets(utility, theta, starts, components)
    exact = [enumerate_baskets(u, pair_matrices(theta[int(m >= 2)], items)) for m, u in enumerate(utility)]
    largest = max(len(component.items) for component in components)
    missed = (2 ** max(largest - likely_baskets.BLOCK, 0) - 1) * likely_baskets.UNLIKELY + 1e-12
    np.testing.assert_allclose(means, [p @ baskets for baskets, p in exact], atol=missed)
    together = np.add.reduceat([p @ pair_products(baskets) for baskets, p in exact], starts[:-1])
    np.testing.assert_allclose(pairs[:, linked], together[:, linked], atol=3 * missed)


@given(st.integers(1, 5), st.integers(1, 4), st.sampled_from([3, 32, 96]))
def test_products_in_lanes_are_numpys(rows, inner, columns):
    rng = np.random.default_rng(0)
    left, right, other = (
        rng.normal(size=size) for size in [(inner, rows), (inner, columns), (rows, columns)]
    )
    np.testing.assert_allclose(matrix_product(left.T, right), left.T @ right, atol=1e-12)
    np.testing.assert_allclose(row_products(other, right), other @ right.T, atol=1e-12)


def test_the_switches_weigh_each_end_as_enumeration_does_and_equal_weights_do_not():
    """From the old posterior of one person's classes, the weighted ends estimate the new one, with its constant."""
    rng, people, pair = np.random.default_rng(0), 40_000, np.arange(3)
    values = np.array([-2.0, 0, 2])[:, None] + rng.normal(0, 0.3, (3, 3))
    utility, chosen = rng.normal(-0.5, 1, (2, 3)), np.array([[1.0, 1, 0], [0, 0, 1]])
    before, after = rng.dirichlet([3, 3, 3], (2, 3)).transpose(0, 2, 1).copy()
    states = np.array(list(itertools.product(range(3), repeat=3)))
    likelihood = np.ones(len(states))
    for (number, state), (u, basket) in itertools.product(enumerate(states), zip(utility, chosen)):
        baskets, p = enumerate_baskets(u, pair_matrices(values[state, pair], 3))
        likelihood[number] *= p[(baskets == basket).all(axis=1)].item()
    old, new = (weights[states, pair].prod(axis=1) * likelihood for weights in (before, after))
    counts = pair_products(chosen).sum(axis=0)[None]
    ends = np.zeros((people, len(states)))
    for i, start in enumerate(rng.choice(len(states), people, p=old / old.sum())):
        found = Candidates(
            values[None], np.empty((1, 3, 3)), states[[start]], counts, rng.exponential(size=2)
        )
        log_weight = switch_classes(rng, utility, np.array([0, 2]), found, before, after)
        ends[i, found.classes[0] @ [9, 3, 1]] = np.exp(log_weight)
    common = (ends > 0).sum(axis=0) > 100

    def largest_z(estimates):
        return np.abs(
            (estimates.mean(axis=0) - new / old.sum())[common] / stats.sem(estimates[:, common])
        ).max()

    assert largest_z(ends) < LARGEST_Z
    assert largest_z(1.0 * (ends > 0) * new.sum() / old.sum()) > LARGEST_Z
