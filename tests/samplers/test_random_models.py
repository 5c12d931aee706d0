"""Small random models written by hand. Each is refused with its cause, or sampled as enumeration says."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import special, stats
from support import LARGEST_Z, LIGHT, mean_and_error, run_step

import choicezoo as cz
from choicezoo.samplers.steps import exchange, pairwise_swap

SEEDS = range(2)
PAIR = 1 - np.eye(2)


def picked_steps(model):
    """Make the steps that `pm.sample()` would."""
    chosen = assign_step_methods(model)[1]
    return [kind([value], model=model, rng=0, **LIGHT) for kind, values in chosen.items() for value in values]


def z_against_weights(features, every, weights):
    """Compare the means of (draw, ...) features with those of an enumeration. A rare one has the error of one draw."""
    mean, error = mean_and_error(features.reshape(1, len(features), -1))
    exact = weights @ every.reshape(len(every), -1)
    return np.max(np.abs(mean - exact) / np.fmax(error, 1 / len(features)))


def one_hot(choices, options):
    equal = np.equal if isinstance(choices, np.ndarray) else pt.eq
    return equal(choices[..., None], np.arange(options)) * 1


# What is observed of (2, 3) choices, for NumPy and PyTensor alike, with the refusal that it must get.
OBSERVATIONS = {
    "rows": (lambda hot: hot.sum(axis=1), None),
    "columns": (lambda hot: hot.sum(axis=0), None),
    "unequal markets": (lambda hot: hot.reshape((6, -1)).T @ np.eye(2)[[0, 1, 0, 0, 1, 0]], None),
    "one brand": (lambda hot: hot.sum(axis=1)[:, 1], None),
    "one market": (lambda hot: hot.sum(axis=1)[0], None),
    "shares": (lambda hot: hot.sum(axis=(0, 1)) / 8, None),
    "rows and columns": (
        lambda hot: hot.sum(axis=1)[:, None] + 7 * hot.sum(axis=0),
        "does not fix the counts",
    ),
    "weights": (lambda hot: (hot * np.array([1, 2, 3])[:, None]).sum(axis=1), "does not fix the counts"),
    "revenue": (lambda hot: hot.sum(axis=1) @ np.arange(3), "does not fix the counts"),
    "capped": (lambda hot: hot.sum(axis=(0, 1)).clip(0, 5), "does not fix the counts"),
    "inequality": (lambda hot: (hot.sum(axis=1) > 1) * 1, "does not fix the counts"),
}


def choices_z(form, seed, draws=2500):
    rng = np.random.default_rng(seed)
    x, taste = rng.normal(size=(2, 3, 3, 2)), rng.normal(0, 0.5, (3, 2))
    closed = rng.random((2, 3, 1)) < 0.5
    offset = np.where(closed & (rng.integers(3, size=(2, 3, 1)) == np.arange(3)), -np.inf, 0)
    p = special.softmax((x * taste[:, None]).sum(axis=-1) + offset, axis=-1)
    observe = OBSERVATIONS[form][0]
    data = observe(one_hot((np.log(p + 1e-300) + rng.gumbel(size=p.shape)).argmax(axis=-1), 3))
    with pm.Model() as model:
        choices = cz.models.LogitChoice("choice", taste, x, offset)
        pm.DiracDelta("data", observe(one_hot(choices, 3)), observed=data)
    found = run_step(model, picked_steps(model), draws)["choice"]
    every = one_hot(np.array(list(itertools.product(range(3), repeat=6))).reshape(-1, 2, 3), 3)
    weights = (every * p).sum(axis=-1).prod(axis=(1, 2)) * [
        np.array_equal(observe(hot), data) for hot in every
    ]
    return z_against_weights(one_hot(found, 3), every, weights / weights.sum())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", OBSERVATIONS)
def test_counted_choices(form, seed):
    if refusal := OBSERVATIONS[form][1]:
        with pytest.raises(ValueError, match=refusal):
            choices_z(form, seed)
    else:
        assert choices_z(form, seed) < LARGEST_Z


def test_they_are_wrong_if_uncounted_options_are_not_drawn_by_their_probabilities(monkeypatch):
    right = pairwise_swap.within_kinds
    monkeypatch.setattr(
        pairwise_swap, "within_kinds", lambda rng, market, p, kinds: right(rng, market, p**2, kinds)
    )
    assert choices_z("one brand", 0) > LARGEST_Z


def ring_z(seed):
    """Consumer k can take option k or the next. No two can trade, so a move must go through all."""
    rng = np.random.default_rng(seed)
    size = 3 + 2 * seed
    p = rng.uniform(0.3, 1, (size, size)) * (np.eye(size) + np.roll(np.eye(size), 1, axis=1))
    with pm.Model() as model:
        choices = pm.Categorical("choice", p / p.sum(axis=1, keepdims=True))
        cz.models.ChoiceCounts("units", choices, size, observed=np.ones(size, dtype=int))
    stays = run_step(model, picked_steps(model), 2000)["choice"][:, 0] == 0
    weights = np.array([p.diagonal().prod(), np.roll(p, -1, axis=1).diagonal().prod()])
    return z_against_weights(stays, np.array([1, 0]), weights / weights.sum())


@pytest.mark.parametrize("seed", SEEDS)
def test_a_ring_of_consumers_passes_its_choices_on(seed, monkeypatch):
    assert ring_z(seed) < LARGEST_Z
    monkeypatch.setattr(pairwise_swap, "pass_around", lambda *given: None)
    assert ring_z(seed) > LARGEST_Z


# The means of three observations, given three units' values.
MEANS = {
    "own": (lambda units, math: units, None),
    "two of one": (lambda units, math: units[np.array([0, 0, 2])] ** 2 / 3, None),
    "neighbours": (lambda units, math: units + units[np.array([1, 2, 0])], "does not factor"),
    "beyond a threshold": (lambda units, math: units + 2 * (units[::-1] > 2), "does not factor"),
    "the largest": (lambda units, math: math.maximum(units, units.max() - 1), "does not factor"),
}


def units_z(form, seed):
    rng, mean = np.random.default_rng(seed), MEANS[form][0]
    prior, y = rng.dirichlet(np.full(4, 5)), rng.normal(1.5, 1, 3)
    with pm.Model() as model:
        units = pm.Categorical("units", prior, shape=3)
        pm.Normal("y", mean(units, pt), observed=y)
        found = run_step(model, [cz.samplers.PriorProposalMetropolis([units], rng=0, **LIGHT)], 2000)["units"]
    every = np.array(list(itertools.product(range(4), repeat=3)))
    weights = prior[every].prod(axis=1) * [stats.norm.pdf(y, mean(one, np)).prod() for one in every]
    return z_against_weights(one_hot(found, 4), one_hot(every, 4), weights / weights.sum())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", MEANS)
def test_units_under_prior_proposals(form, seed):
    if refusal := MEANS[form][1]:
        with pytest.raises(ValueError, match=refusal):
            units_z(form, seed)
    else:
        assert units_z(form, seed) < LARGEST_Z


# Two people's interactions, given a vector of two.
INTERACTIONS = {
    "own": lambda theta, math: theta,
    "their sum": lambda theta, math: theta[..., :1] + theta[..., 1:] + np.zeros(2),
    "beyond a threshold": lambda theta, math: theta - 4 * math.maximum(theta[..., ::-1] - 1.5, 0),
    "discrete": lambda theta, math: 1.5 * theta - 1,
}


def menus_z(form, seed):
    rng, link = np.random.default_rng(seed), INTERACTIONS[form]
    utility, baskets = rng.normal(0, 0.5, 2), rng.integers(2, size=(2, 4, 2))
    with pm.Model() as model:
        theta = (
            pm.Bernoulli("theta", 0.4, shape=2) if form == "discrete" else pm.Normal("theta", 0.5, 1, shape=2)
        )
        matrices = link(theta, pt)[:, None, None, None] * PAIR
        cz.models.AutoLogistic("y", utility, matrices, likelihood="exchange", observed=baskets)
    (step,) = picked_steps(model)
    assert isinstance(step, cz.samplers.Exchange)
    found = run_step(model, [step], 1500, tune=300)["theta"]
    axis = np.arange(2) if form == "discrete" else np.linspace(-5, 6, 221)
    every = np.array(list(itertools.product(axis, repeat=2)))
    prior = stats.bernoulli.logpmf(every, 0.4) if form == "discrete" else stats.norm.logpdf(every, 0.5)
    own = link(every, np)
    constants = np.log(1 + np.exp(utility).sum() + np.exp(utility.sum() + own))
    weights = special.softmax((prior + baskets.prod(axis=-1).sum(axis=-1) * own - 4 * constants).sum(axis=1))
    return max(z_against_weights(found**power, every**power, weights) for power in (1, 2)), step


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", INTERACTIONS)
def test_parents_of_menus(form, seed):
    z, step = menus_z(form, seed)
    assert z < LARGEST_Z
    assert len(step.proposals.steps) == (2 if form == "own" else 1)


def test_they_are_wrong_if_the_auxiliary_baskets_are_left_out(monkeypatch):
    monkeypatch.setattr(exchange, "draw_baskets", lambda rng, utility, *others: np.zeros(utility.shape))
    monkeypatch.setattr(exchange.Bridge, "learn", lambda self, tests: None)  # its sweeps would refill them
    assert menus_z("discrete", 0)[0] > LARGEST_Z
