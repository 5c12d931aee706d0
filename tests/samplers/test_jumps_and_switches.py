"""The independence move, alone and with nests, and the move of people between a mixture's components."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support import LARGEST_Z, choice_table, choices, cycle_of, z_against

import choicezoo as cz
from choicezoo.models.core.origin import origin_of
from choicezoo.samplers.individual.people_moves import evaluate
from choicezoo.samplers.moves.jumps import Jumps
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.segments.switching import Mixture, Quadratic, switch_members


@pytest.fixture(params=[True, False], ids=["right", "without the proposal's density"])
def is_right(request, monkeypatch):
    if not request.param:
        monkeypatch.setattr(Jumps, "_log_density", lambda self, position: 0.0)
    return request.param


def test_jumps_give_far_modes_their_masses_whatever_is_proposed(is_right):
    centres, sds, masses = np.array([[-20.0, 0], [20, 5]]), np.array([1, 0.2]), np.array([0.8, 0.2])

    def density(position):
        logs = stats.norm.logpdf(position, centres, sds[:, None]).sum(axis=1)
        return Point(position, special.logsumexp(logs, b=masses), position)

    jumps = Jumps(centres + 0.1, np.multiply.outer([0.9, 0.3], np.eye(2)), np.array([0.4, 0.6]))
    rng, points = np.random.default_rng(0), [density(centres[0])]
    for _ in range(2500):
        points.append(jumps.step(rng, density, points[-1])[0])
    is_second = np.array([point.position[0] > 0 for point in points])
    assert (z_against(is_second, masses[1]) < LARGEST_Z) == is_right


def test_a_nested_logit_has_the_posterior_of_a_grid(is_right):
    """Its log-sum coefficient presses against the upper bound."""
    table = choice_table(40, 5)
    model = cz.models.mnl(
        choices(table), "price", nests={"near": ["A", "B"]}, priors={"beta": pm.Normal.dist(0, 2)}
    )
    price, chosen = (table[name].to_numpy().reshape(-1, 3) for name in ("price", "chosen"))
    beta, logsum = np.meshgrid(np.linspace(-2.5, 0.5, 61), 0.1 + 0.9 * (np.arange(90) + 0.5) / 90)
    utility, own = beta[..., None, None] * price, logsum[..., None, None]
    size = special.logsumexp(utility[..., :2] / own, axis=-1, keepdims=True)
    logs = np.concatenate([utility[..., :2] / own + (own - 1) * size, utility[..., 2:]], axis=-1)
    weights = special.softmax((special.log_softmax(logs, axis=-1) * chosen).sum(axis=(2, 3)) - beta**2 / 8)
    exact = np.array([beta, logsum])
    mean = (weights * exact).sum(axis=(1, 2))
    variance = (weights * exact**2).sum(axis=(1, 2)) - mean**2

    cycle, draws, steps = cycle_of(model, np.random.default_rng(0)), [], []
    for number in range(-100, 1200):
        steps.append(cycle.sweep(number < 0)["n_steps"])
        draws.append(np.append(cycle.variables()["beta"], cycle.variables()["logsum"]))
    assert np.mean(np.array(steps[100:]) == 0) > 0.5
    draws = np.array(draws[100:])
    z = z_against(np.hstack([draws, (draws - mean) ** 2]), [*mean, *variance])
    assert (z < LARGEST_Z) == is_right


@pytest.mark.parametrize("has_constants", [True, False], ids=["right", "without the normals' constants"])
def test_switches_keep_a_persons_posterior_under_a_poor_approximation(has_constants):
    """Everyone gives the same answers and starts from an exact draw, so people are independent replicates."""
    people, rng = 4000, np.random.default_rng(0)
    own = choice_table(1, 3)
    table = pd.concat([own] * people).assign(person=np.repeat(np.arange(people), len(own)))
    spec = origin_of(cz.models.mixed_logit(choices(table), "price + size", components=2)).specification
    share, mean = np.array([0.3, 0.7]), np.array([[-2.0, 1], [0.5, 0]])
    cov = np.array([[[2, 0.8], [0.8, 1]], [[0.3, -0.1], [-0.1, 0.4]]])

    def exact(count):
        member = 1 * (rng.random(400_000) < share[1])
        taste = (
            mean[member] + (np.linalg.cholesky(cov)[member] @ rng.normal(size=(len(member), 2, 1)))[..., 0]
        )
        utility = (taste @ own[["price", "size"]].to_numpy().T).reshape(-1, 3, 3)
        likelihood = np.exp(special.log_softmax(utility, axis=-1).reshape(-1, 9) @ own.chosen.to_numpy())
        kept = np.flatnonzero(rng.random(len(member)) * likelihood.max() < likelihood)[:count]
        return member[kept], taste[kept]

    member, taste = exact(people)
    first, form = member.copy(), spec.form({})
    persons = evaluate(spec.packed, taste, form)
    information = np.repeat(np.array([[1.5, 0.4], [0.4, 0.2]])[..., None], people, axis=-1)
    quadratic = Quadratic(information, np.ones((2, people)))
    log_weights = np.log(share) - has_constants * np.linalg.slogdet(cov)[1] / 2
    mixture = Mixture(log_weights, np.repeat(mean[:, None], people, axis=1), np.linalg.inv(cov))
    for _ in range(10):
        switch_members(rng, spec.packed, persons, form, spec.tastes.positions, quadratic, mixture, member)

    assert (member != first).mean() > 0.1
    np.testing.assert_allclose(persons.scores, evaluate(spec.packed, persons.normal, form).scores)
    found, expected = (
        np.column_stack([k, t, t**2, t.prod(axis=1)]) for k, t in [(member, persons.normal), exact(None)]
    )
    z = stats.ttest_ind(found, expected, equal_var=False).statistic
    assert (np.abs(z).max() < LARGEST_Z) == has_constants
