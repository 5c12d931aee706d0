"""The bridged exchange move against enumeration."""

import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import LARGEST_Z, cycle_of, enumerate_baskets, menu_table, menus, run_step, z_against

import choicezoo as cz
from choicezoo.models.menu.baskets import pair_matrices
from choicezoo.models.menu.perfect import draw_baskets
from choicezoo.samplers.steps import bridge


def ratio_of_constants(seed, levels, copies=20_000):
    """Return the weights of many bridges over the exact ratio of constants, which is their mean."""
    rng = np.random.default_rng(seed)
    utility = rng.normal(0, 1, 5) + rng.normal(0, 0.4, (2, 5))
    utility[:, 0] = -np.inf
    theta = rng.normal(0, 1.5, 10) + rng.normal(0, 0.4, (2, 1, 10))
    # The empty basket comes first, and its probability is 1 over the constant.
    empty = [enumerate_baskets(u, pair_matrices(t[0], 5))[1][0] for u, t in zip(utility, theta)]
    starts = np.array([0, copies])
    ends = [np.tile(u, (copies, 1)) for u in utility]
    baskets = draw_baskets(rng, ends[0], theta[0], starts)
    weights, _ = bridge.cross_bridge(rng, baskets, *ends, *theta, starts, levels)
    return np.exp(weights) * empty[1] / empty[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_bridge_is_unbiased_and_less_noisy_with_more_levels(seed):
    found = [ratio_of_constants(seed, levels) for levels in (0, 1, 4, 30)]
    for ratios in found:
        assert abs(ratios.mean() - 1) < LARGEST_Z * stats.sem(ratios)
    assert np.log(found[-1]).var() < np.log(found[0]).var() / 5


ITEMS = 4
PAIRS = 1 - np.eye(ITEMS)


def shared_z(rounds, **options):
    """Compare one utility and one interaction, which are strongly correlated, with quadrature."""
    baskets, p = enumerate_baskets(np.full(ITEMS, -0.5), 0.4 * PAIRS)
    observed = baskets[np.random.default_rng(0).choice(len(p), 40, p=p)]
    with pm.Model() as model:
        both = pm.Normal("both", 0, 2, shape=(1, 2))
        cz.models.AutoLogistic(
            "y", both[0, 0] * np.ones(ITEMS), both[0, 1] * PAIRS, likelihood="exchange", observed=observed
        )
    step = cz.samplers.Exchange(
        [both], model=model, rng=0, compile_kwargs={"mode": "FAST_COMPILE"}, **options
    )
    draws = run_step(model, [step], rounds, tune=300)["both"][:, 0]

    def counts(found):
        return np.column_stack([found.sum(axis=1), special.comb(found.sum(axis=1), 2)])

    grid = np.stack(np.meshgrid(np.linspace(-3, 2, 200), np.linspace(-1.2, 2, 200)), axis=-1).reshape(-1, 2)
    log_constants = special.logsumexp(grid @ counts(baskets).T, axis=1)
    weights = special.softmax(
        grid @ counts(observed).sum(axis=0) - 40 * log_constants - (grid**2).sum(axis=1) / 8
    )
    mean = weights @ grid
    return step, max(z_against(draws, mean), z_against((draws - mean) ** 2, weights @ (grid - mean) ** 2))


def test_the_step_is_exact_with_a_tuned_bridge_and_normal_proposals():
    step, z = shared_z(2000)
    assert z < LARGEST_Z
    assert step.bridges["guided"].levels > 2


def spoil_the_weights(monkeypatch):
    right = bridge.cross_bridge

    def wrong(rng, baskets, *others):
        """Divide the sum of the levels' weights by one too many."""
        weights, noise = right(rng, baskets, *others)
        return weights * (others[-1] + 1) / (others[-1] + 2), noise

    monkeypatch.setattr(bridge, "cross_bridge", wrong)


def test_it_is_not_if_the_bridge_has_a_wrong_weight(monkeypatch):
    spoil_the_weights(monkeypatch)
    assert shared_z(1000)[1] > LARGEST_Z


def cycle_z(rounds):
    """Compare the factory's cycle with quadrature, for one interaction and a price coefficient."""
    table = menu_table(people=10, tasks=4, items="ABCD")
    everything = {"all": list(itertools.combinations("ABCD", 2))}
    options = {"random": [], "interactions": "homogeneous", "likelihood": "exchange", "groups": everything}
    priors = {"beta": pm.Normal.dist(0, 2), "group_interaction": pm.Normal.dist(0, 2)}
    model = cz.models.menu_choice(menus(table), "0 + price", priors=priors, **options)
    cycle, draws = cycle_of(model, np.random.default_rng(0), sweeps=1), []
    for number in range(-200, rounds):
        cycle.sweep(tune=number < 0)
        draws.append(np.append(cycle.tastes.beta, cycle.shared))
    grid = np.stack(np.meshgrid(np.linspace(-3, 1, 80), np.linspace(-1, 1, 80)), axis=-1).reshape(-1, 2)
    baskets = np.array(list(itertools.product([0, 1], repeat=ITEMS)))
    log_density = -(grid**2).sum(axis=1) / 8
    for price, chosen in zip(*(table[name].to_numpy().reshape(-1, ITEMS) for name in ("price", "chosen"))):
        utility = grid @ [baskets @ price, special.comb(baskets.sum(axis=1), 2)]
        log_density += special.log_softmax(utility, axis=1)[:, (baskets == chosen).all(axis=1).argmax()]
    weights = special.softmax(log_density)
    mean, draws = weights @ grid, np.array(draws[200:])
    return max(z_against(draws, mean), z_against((draws - mean) ** 2, weights @ (grid - mean) ** 2))


def test_the_factorys_cycle_is_exact_unless_its_bridge_has_a_wrong_weight(monkeypatch):
    assert cycle_z(8000) < LARGEST_Z
    spoil_the_weights(monkeypatch)
    assert cycle_z(8000) > LARGEST_Z


def test_the_plain_step_has_no_bridge():
    step, z = shared_z(1500, plain=True)
    assert z < LARGEST_Z
    assert [each.levels for each in step.bridges.values()] == [0]


def test_a_proposal_without_an_exact_draw_is_rejected_while_tuning_and_raises_afterwards(monkeypatch):
    def fail(*given):
        raise cz.samplers.SamplingError("No exact draw")

    options = {"random": [], "interactions": "homogeneous", "likelihood": "exchange"}
    cycle = cycle_of(cz.models.menu_choice(menus(), "item + price", **options), np.random.default_rng(0))
    monkeypatch.setattr("choicezoo.samplers.steps.exchange.draw_baskets", fail)
    assert cycle.sweep(True)["population_accept"] == 0
    with pytest.raises(cz.samplers.SamplingError):
        cycle.sweep(False)
