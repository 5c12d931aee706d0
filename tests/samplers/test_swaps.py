import itertools

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import LARGEST_Z, LIGHT, mean_and_error, run_step

import choicezoo as cz
from choicezoo.samplers.steps.blocked_metropolis import permute_blocks
from choicezoo.samplers.steps.pairwise_swap import swap_pairs

RNG = np.random.default_rng(0)
COUNTS = np.array([[2, 2, 1], [1, 0, 4]])
TASTES, X = RNG.normal(0, 0.7, (5, 2)), RNG.normal(size=(2, 3, 2))
P = special.softmax(np.einsum("tjk,ik->tij", X, TASTES), axis=-1)
MOVES = {
    "Gibbs swap": lambda rng, p, choices: swap_pairs(rng, p, choices, 1, True),
    "Metropolis swaps": lambda rng, p, choices: swap_pairs(rng, p, choices, 4, False),
    "blocks of 3": lambda rng, p, choices: permute_blocks(rng, p, choices, 3),
    "one block": lambda rng, p, choices: permute_blocks(rng, p, choices, 10),
}


def z_against_enumeration(draws, period):
    """Compare how often each arrangement of a period's choices was visited with its exact probability."""
    states = np.array(sorted(set(itertools.permutations(np.repeat(range(3), COUNTS[period])))))
    exact = P[period, range(5), states].prod(axis=1)
    visits = (draws[:, None] == states).all(axis=-1)
    assert visits.any(axis=1).all()
    mean, error = mean_and_error(visits[None])
    return np.max(np.abs(mean - exact / exact.sum()) / np.maximum(error, 1 / len(draws)))


def kernel_draws(move, p):
    rng, choices, draws = np.random.default_rng(0), np.repeat(range(3), COUNTS[0]).astype(np.uint32), []
    for _ in range(30_000):
        move(rng, p.T.copy(), choices)
        draws.append(choices.copy())
    return np.array(draws)


@pytest.mark.parametrize("name", MOVES)
def test_a_kernels_stationary_distribution_is_the_enumerated_one(name):
    assert z_against_enumeration(kernel_draws(MOVES[name], P[0]), 0) < LARGEST_Z
    assert z_against_enumeration(kernel_draws(MOVES[name], P[0] ** 0.7), 0) > LARGEST_Z


@given(st.sampled_from(list(MOVES)), st.lists(st.integers(0, 3), max_size=40), st.integers(0, 99))
def test_the_counts_hold_exactly(name, start, seed):
    rng, choices = np.random.default_rng(seed), np.array(start, dtype=np.uint32)
    MOVES[name](rng, np.exp(-300 * rng.random((4, len(start)))), choices)
    assert sorted(choices) == sorted(start)


@pytest.mark.parametrize(
    ("step", "options"), [(cz.samplers.PairwiseSwap, {}), (cz.samplers.BlockedMetropolis, {"block_size": 3})]
)
def test_a_steps_stationary_distribution_is_the_enumerated_one(step, options):
    with pm.Model() as model:
        choices = cz.models.latent_choices("choice", TASTES, X, counts=COUNTS)
        draws = run_step(model, [step([choices], rng=0, **options, **LIGHT)], 12_000)["choice"]
    assert max(z_against_enumeration(draws[:, period], period) for period in range(2)) < LARGEST_Z


def test_a_categorical_with_a_dirac_delta_can_be_swapped():
    with pm.Model() as model:
        choices = pm.Categorical("choice", P[0], initval=np.repeat(range(3), COUNTS[0]))
        pm.DiracDelta("units", pm.math.eq(choices[:, None], np.arange(3)).sum(axis=0), observed=COUNTS[0])
        draws = run_step(model, [cz.samplers.PairwiseSwap([choices], rng=0, **LIGHT)], 8000)["choice"]
    assert z_against_enumeration(draws, 0) < LARGEST_Z


def test_choices_on_which_more_than_counts_depend_are_refused():
    with pm.Model():
        choices = cz.models.latent_choices("choice", TASTES, X, counts=COUNTS)
        pm.Normal("diary", choices[0, 0], observed=1.0)
        assert not cz.samplers.PairwiseSwap.competence(choices, False)
        with pytest.raises(ValueError, match="Only observed counts"):
            cz.samplers.PairwiseSwap([choices])
        with pytest.raises(cz.DataError, match="panel's size"):
            cz.models.latent_choices("other", TASTES, X, counts=[[1, 2, 2], [1, 1, 1]])
