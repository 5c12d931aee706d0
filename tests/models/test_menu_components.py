"""Menus whose interactions split into components."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import LARGEST_Z, assert_same_draws, largest_z, menu_table, menus, quiet_fit

import choicezoo as cz
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.menu.baskets import pair_items, pair_matrices, sum_baskets
from choicezoo.models.menu.components import spanning_pairs, sum_by_component
from choicezoo.models.menu.perfect import draw_baskets

# A chain of three items, a pair, and an item alone.
GROUPS = {"chain": [("A", "C"), ("C", "E")], "apart": [("B", "F")]}
SIX = menus(menu_table(people=10, tasks=5, items="ABCDEF", absent=3))


@given(st.integers(2, 9), st.floats(0, 0.6), st.integers(0, 99))
def test_sums_by_component_equal_those_over_all_baskets(items, density, seed):
    rng = np.random.default_rng(seed)
    pairs = items * (items - 1) // 2
    utility = rng.normal(0, 2, (5, items))
    utility[1, 0] = -np.inf
    theta = rng.normal(0, 2, (2, pairs)) * (rng.random(pairs) < density)
    arguments = utility, theta, np.array([0, 2, 5]), True, rng.random(5)
    whole = sum_baskets(*arguments)
    whole[2][:, spanning_pairs(theta, items)] = 0
    for found, expected in zip(sum_by_component(*arguments), whole):
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_draws_from_a_large_menu_of_small_components_have_the_exact_means():
    rng = np.random.default_rng(0)
    later, earlier = pair_items(41)
    theta = rng.normal(0, 4, (1, len(later))) * (later % 10 == earlier % 10) * (later < 40)
    menus = np.tile(rng.normal(0, 2, 41), (3000, 1)), theta, np.array([0, 3000])
    p = sum_by_component(*menus, True, np.empty(0))[1][0]
    counts = draw_baskets(rng, *menus).sum(axis=0).astype(int)
    assert min(stats.binomtest(count, 3000, min(chance, 1)).pvalue for count, chance in zip(counts, p)) > 1e-5


def test_an_interaction_that_happens_to_be_zero_has_its_gradient():
    theta = pt.vector("theta", shape=(3,))
    density = pm.logp(
        cz.models.AutoLogistic.dist([0.3, -1, 0.5], pair_matrices(theta, 3)), np.array([1, 0, 1])
    )
    evaluate = pytensor.function([theta], [density, pt.grad(density, theta)], mode=UNCOMPILED)
    at = np.array([1.0, 0, 0])
    slopes = [(evaluate(at + step)[0] - evaluate(at - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(evaluate(at)[1], slopes, atol=1e-7)


def test_the_posterior_is_that_of_other_pairs_which_a_prior_holds_at_zero():
    options = {"random": ["price"], "interactions": "homogeneous", "groups": GROUPS}
    tight = {"group_interaction": pm.Normal.dist(0, [2.5, 2.5, 1e-4])}
    held = quiet_fit(
        cz.models.menu_choice(SIX, "item + price", other_pairs="none", **options), chains=2, draws=400
    )
    free = quiet_fit(cz.models.menu_choice(SIX, "item + price", priors=tight, **options), chains=2, draws=400)
    assert list(held.idata.posterior["pair"]) == ["A & C", "C & E", "B & F"]
    same = free.idata.sel(pair=held.idata.posterior["pair"].to_numpy())
    assert largest_z(held.idata, same, ["beta", "taste_sd", "interaction"]) < LARGEST_Z


def test_peoples_own_interactions_agree_between_the_sums_and_the_exchange_move():
    priors = {"class_mean": pm.Normal.dist([-1.5, 1.5], 0.5)}
    options = {"random": ["item[A]"], "groups": GROUPS, "other_pairs": "none", "priors": priors}
    exact, exchange = (
        quiet_fit(
            cz.models.menu_choice(SIX, "item + price", likelihood=likelihood, **options),
            chains=1,
            draws=600,
            tune=100,
            sweeps=2,
            keep="person_interaction",
        )
        for likelihood in ("exact", "exchange")
    )
    names = ["beta", "taste_sd", "class_mean", "interaction", "person_interaction"]
    assert largest_z(exact.idata, exchange.idata, names) < LARGEST_Z


@pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
@pytest.mark.parametrize("interactions", ["homogeneous", "heterogeneous"])
def test_forty_items_in_small_components_have_every_verb(interactions, tmp_path):
    study = cz.models.simulate_menus("categories", people=8, tasks=4, items=40, random_seed=0)
    options = study.options | {"interactions": interactions, "other_pairs": "none"}
    model = cz.models.menu_choice(study.menus, "item + price", **options)
    assert np.isfinite(model.compile_logp(mode=UNCOMPILED)(model.initial_point()))
    fit = quiet_fit(model, chains=2, draws=10, tune=5)
    forecast = fit.predict(baskets=[["item 1", "item 6"]], draws=4, random_seed=0)
    assert np.isfinite(forecast.log_likelihood).all()
    slopes = fit.elasticities("price", person=1, draws=2).to_numpy()
    assert np.abs(slopes[..., :10, 10:]).max() < 1e-6 < np.abs(slopes[..., 0, 1:5]).max()
    assert fit.check(draws=4, random_seed=0).observed.sizes["pair"] == 780
    assert len(fit.plot_interactions().axes) >= 2
    fit.save(tmp_path / "fit.nc")
    assert_same_draws(fit, cz.load(tmp_path / "fit.nc"))


def test_what_cannot_be_split_is_refused():
    with pytest.raises(cz.data.DataError, match="only the pairs in groups="):
        cz.models.menu_choice(SIX, "item + price", other_pairs="none")
    with pytest.raises(cz.data.DataError, match="other_pairs"):
        cz.models.menu_choice(SIX, "item + price", groups=GROUPS, other_pairs="zero")
    wide = cz.models.simulate_menus("categories", people=3, items=30, random_seed=0).menus
    chain = {"chain": list(itertools.pairwise(wide.items[:25]))}
    with pytest.raises(cz.data.DataError, match=r"25 items.*exchange"):
        cz.models.menu_choice(wide, "item", random=[], groups=chain, other_pairs="none", likelihood="exact")
    with pytest.raises(cz.data.DataError, match="symmetric 2 by 2"):
        cz.models.AutoLogistic.dist(np.zeros(2), np.zeros((2, 2)), linked=np.tri(2, dtype=bool))
