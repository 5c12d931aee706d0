import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import enumerate_baskets, menu_table, menus, numeric_gradient

import choicezoo as cz
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.menu import perfect
from choicezoo.models.menu.baskets import pair_products, sum_baskets
from choicezoo.models.menu.coupling import is_quick, pilot_noise

RNG = np.random.default_rng(0)


def symmetric(values):
    return np.tril(values, -1) + np.tril(values, -1).mT


CASES = {
    "mild": (RNG.normal(size=6), symmetric(RNG.normal(size=(6, 6)))),
    "frustrated": (np.array([1.0, 1, 1, -2, 0, -np.inf]), symmetric(RNG.choice([-3.0, 3.0], (6, 6)))),
    "strong substitutes": (RNG.normal(1.5, 0.5, 5), symmetric(np.full((5, 5), -40.0))),
    "strong and mixed": (np.array([4.0, 3, -5, -6, -4]), symmetric(RNG.choice([-6.5, 0, 5.3], (5, 5)))),
    "one certain item": (np.array([5000.0, 1, 0, -1]), symmetric(np.full((4, 4), -1.0))),
    "all or nothing": (np.full(4, -4.5), symmetric(np.full((4, 4), 3.0))),
}


def chi_square_p_value(draws, utility, interaction):
    baskets, p = enumerate_baskets(utility, interaction)
    counts, expected = (draws[:, None] == baskets).all(axis=-1).sum(axis=0), p * len(draws)
    assert not counts[p == 0].any()
    cell = np.where(expected < 10, np.argmax(np.where(expected < 10, -np.inf, -expected)), np.arange(len(p)))
    used = np.bincount(cell, expected) > 0
    return stats.chisquare(np.bincount(cell, counts)[used], np.bincount(cell, expected)[used]).pvalue


@pytest.mark.parametrize("sampler", perfect.METHODS)
@pytest.mark.parametrize("name", CASES)
def test_exact_draws_match_enumeration(name, sampler):
    utility, interaction = CASES[name]
    draws = pm.draw(
        cz.models.AutoLogistic.dist(utility, interaction, sampler=sampler, size=20_000),
        random_seed=0,
        mode=UNCOMPILED,
    )
    assert chi_square_p_value(draws, utility, interaction) > 1e-4
    assert chi_square_p_value(draws, utility + 0.2 * np.arange(len(utility)), interaction) < 1e-4


@pytest.mark.parametrize("sampler", ["tree", "coupling"])
def test_a_menu_on_which_coupling_would_stall_goes_to_the_tree(sampler):
    utility, interaction = np.full(4, -45.0), symmetric(np.full((4, 4), 30.0))
    both = np.tile([utility, np.zeros(4)], (5000, 1, 1))
    matrices = np.stack([interaction, interaction / 60])
    draws = pm.draw(
        cz.models.AutoLogistic.dist(both, matrices, sampler=sampler), random_seed=0, mode=UNCOMPILED
    )
    for menu in range(2):
        assert chi_square_p_value(draws[:, menu], both[0, menu], matrices[menu]) > 1e-4
    theta = np.repeat([[30.0], [0.5]], 6, axis=1)
    assert list(is_quick(both[0], theta, np.arange(3), pilot_noise(4))) == [False, True]


def test_coupling_draws_every_menu_of_the_papers_study():
    study = cz.models.simulate_menus(random_seed=0)
    spec = cz.models.menu_choice(study.menus, "item + price", **study.options)._choicezoo.specification
    utility = np.einsum("mkq,mq->mk", spec.x, study.truth["taste"].to_numpy()[spec.tasks.person])
    menus = utility, study.truth["person_interaction"].to_numpy(), spec.tasks.starts
    assert 0.5 < is_quick(*menus, pilot_noise(13)).mean() < 1
    p = sum_baskets(*menus, True, np.empty(0))[1]
    drawn = perfect.draw_baskets(np.random.default_rng(0), *menus, "coupling")
    assert (np.abs((drawn - p).sum(axis=0)) < 4.5 * np.sqrt((p * (1 - p)).sum(axis=0))).all()


def test_the_tree_stops_with_an_error_at_its_limit(monkeypatch):
    monkeypatch.setattr(perfect, "MOST_NODES", 20)
    with pytest.raises(cz.samplers.SamplingError, match="20 nodes"):
        perfect.draw_baskets(RNG, np.zeros((1, 30)), RNG.choice([-6.0, 6.0], (1, 435)), np.array([0, 1]))


@given(st.integers(2, 9), st.sampled_from([0.1, 3.0, 300.0]), st.integers(0, 99))
def test_sums_match_enumeration_at_any_scale(items, scale, seed):
    rng = np.random.default_rng(seed)
    utility, matrices = rng.normal(0, scale, (3, items)), symmetric(rng.normal(0, scale, (2, items, items)))
    utility[0, 0] = -np.inf
    theta = np.ascontiguousarray(matrices[:, *np.tril_indices(items, -1)])
    log_constants, means, pairs = sum_baskets(utility, theta, np.array([0, 2, 3]), True, np.ones(3))
    found = [enumerate_baskets(row, matrix) for row, matrix in zip(utility, matrices[[0, 0, 1]])]
    np.testing.assert_allclose(np.exp(-log_constants), [p[0] for _, p in found], rtol=1e-8, atol=1e-300)
    np.testing.assert_allclose(means, [p @ baskets for baskets, p in found], atol=1e-9)
    together = [p @ pair_products(baskets) for baskets, p in found]
    np.testing.assert_allclose(pairs, [together[0] + together[1], together[2]], atol=1e-9)


def test_the_log_probability_and_its_gradient_are_exact_under_broadcasting():
    flat, baskets = pt.vector(), RNG.integers(0, 2, (2, 3, 4))
    lower = flat[24:].reshape((2, 1, 4, 4)) * np.tri(4, k=-1)
    density = pm.logp(cz.models.AutoLogistic.dist(flat[:24].reshape((2, 3, 4)), lower + lower.mT), baskets)
    total = (density * np.arange(1, 4)).sum()
    evaluate, position = (
        pm.compile([flat], [density, total, pt.grad(total, flat)], mode=UNCOMPILED),
        RNG.normal(size=56),
    )
    found, _, gradient = evaluate(position)
    options, p = enumerate_baskets(position[20:24], symmetric(position[40:].reshape(4, 4)))
    assert np.exp(found[1, 2]) == pytest.approx(p[(options == baskets[1, 2]).all(axis=1)].item())
    np.testing.assert_allclose(gradient, numeric_gradient(lambda at: evaluate(at)[1], position), atol=1e-6)


def test_an_asymmetric_matrix_is_refused():
    with pytest.raises(Exception, match="symmetric"):
        pm.logp(cz.models.AutoLogistic.dist(np.zeros(2), np.tri(2, k=-1)), [1, 1]).eval(mode=UNCOMPILED)


@pytest.mark.parametrize("interactions", ["heterogeneous", "homogeneous", "none"])
def test_a_factorys_likelihood_is_the_enumerated_one(interactions):
    table, rng = menu_table(people=3, tasks=2, absent=2), np.random.default_rng(0)
    model = cz.models.menu_choice(menus(table), "item + price", random=["price"], interactions=interactions)
    point, expected = (
        {name: rng.normal(size=value.shape) for name, value in model.initial_point().items()},
        0.0,
    )
    for (person, _), rows in table.groupby(["person", "task"]):
        theta = point.get("group_interaction", point.get("person_interaction", np.zeros((3, 3)))[person])
        place, matrix = rows.item.map("ABC".index).to_numpy(), np.zeros((3, 3))
        matrix[[1, 2, 2], [0, 0, 1]] = theta
        baskets, p = enumerate_baskets(
            point["beta"][place] + point["taste"][person] * rows.price.to_numpy(),
            symmetric(matrix)[np.ix_(place, place)],
        )
        expected += np.log(p[(baskets == rows.chosen.to_numpy()).all(axis=1)].item())
    assert model.compile_logp([model["basket"]], mode=UNCOMPILED)(point) == pytest.approx(expected)
    assert pm.draw(model["basket"], random_seed=0, mode=UNCOMPILED)[0, 0] == 0


@pytest.mark.parametrize(
    ("items", "options", "message"),
    [
        (list(range(40)), {"likelihood": "exact"}, '1,099,511,627,776 baskets.*"exchange"'),
        ("ABC", {"groups": {"g": [("A", "Z")]}}, "no item 'Z'"),
        ("ABC", {"groups": {"g": [("A", "B")], "h": [("B", "A")]}}, "in both 'g' and 'h'"),
        ("ABC", {"groups": {"g": [("A", "B")]}, "rules": {"g": "substitute"}}, "Did you mean 'substitutes'"),
        ("ABC", {"rules": {"A & B": "substitutes"}, "interactions": "homogeneous"}, "rules= needs"),
    ],
)
def test_bad_options_are_refused_with_the_cause(items, options, message):
    with pytest.raises(cz.DataError, match=message):
        cz.models.menu_choice(menus(menu_table(items=items)), "item + price", random=[], **options)
