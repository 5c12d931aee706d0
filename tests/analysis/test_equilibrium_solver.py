"""The solver for costs and equilibrium prices, against pyblp, closed forms and brute force."""

import nevo
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from choicezoo.analysis.equilibrium import any_rule
from choicezoo.analysis.equilibrium.game import NO_OWNER, Consumers, Firms, Outcome
from choicezoo.analysis.equilibrium.results import concentration
from choicezoo.analysis.equilibrium.solver import implied_costs, solve
from choicezoo.analysis.market.welfare import surplus_statistics
from choicezoo.models.rules.logit import LOGIT, Logit
from choicezoo.models.rules.nested import LOG_OF_ZERO, Nested
from choicezoo.models.rules.two_step import TWO_STEP

SEEDS = st.integers(0, 2**32 - 1)


class Uncompiled(Logit):
    """The same rule, which the kernel does not recognise."""


BOTH = pytest.mark.parametrize("rule", [LOGIT, Uncompiled()], ids=["kernel", "any rule"])


def nests(nest_of_option, logsum):
    return Nested(np.where(np.eye(len(logsum))[nest_of_option], 0, LOG_OF_ZERO), np.array(logsum))


@pytest.mark.parametrize("kind", ["plain", "nested"])
def test_nevos_merger_agrees_with_pyblp(kind):
    theirs = nevo.read(kind)
    mushy = theirs["x"][0, :, 3].astype(int)
    rule = LOGIT if kind == "plain" else nests([*mushy, 2], [1 - nevo.RHO, 1 - nevo.RHO, 1])
    consumers = nevo.consumers(theirs)
    before, after = nevo.firms(theirs["firm_ids"][0]), nevo.firms(nevo.merged(theirs["firm_ids"][0]))
    demands = [any_rule.demand(consumers.take(t), rule, price) for t, price in enumerate(consumers.price)]
    shares, _, jacobians = map(np.array, zip(*demands))
    costs = implied_costs(consumers, rule, before)
    merger = solve(consumers, rule, after, costs, max_multiple=1)  # pyblp takes any local equilibrium

    def surplus(price):
        gain = rule.inclusive_value(consumers.utility_at(price))
        return surplus_statistics(gain, -consumers.slope[..., 0], consumers.weights)[0]

    ours = {
        "shares": shares,
        "elasticities": jacobians * consumers.price[:, None] / shares[..., None],
        "costs": costs,
        "merger_prices": merger.price,
        "merger_shares": merger.share,
        "merger_hhi": concentration(merger.share, after),
        "surplus": surplus(consumers.price),
        "merger_surplus": surplus(merger.price),
    }
    for name, values in ours.items():
        np.testing.assert_allclose(values, theirs[name], rtol=1e-6, err_msg=name)
    unchanged = solve(consumers, rule, before, costs, max_multiple=1)
    holds = theirs["is_maximum"]
    np.testing.assert_array_equal(unchanged.outcome, np.where(holds, Outcome.EQUILIBRIUM, Outcome.NO_MAXIMUM))
    np.testing.assert_allclose(unchanged.price[holds], consumers.price[holds], rtol=1e-9)


def random_game(seed, *, spread, logs=False, outside=True):
    """Four products. The last has a fixed price, and may have no owner. The `spread` may let slopes be positive."""
    rng = np.random.default_rng(seed)
    people = rng.integers(1, 7)
    shape = (1, people, 4)
    slope = (spread * rng.normal(size=(1, people, 1)) - 2) * rng.uniform(0.8, 1.2, shape)
    consumers = Consumers(
        rng.uniform(1, 3, (1, 4)),
        rng.dirichlet(np.ones(people), 1),
        rng.normal(size=(1, people, 4 + outside)),
        slope / (1 + 3 * logs),
        -rng.uniform(1.5, 3, shape) if logs else None,
    )
    owner = [[0, 1, 2, 0], [0, 0, 1, NO_OWNER], [0, 0, 0, 1]][rng.integers(3)]
    return consumers, Firms(np.array(owner), np.arange(4) < 3), rng.uniform(0.5, 1.5, (1, 4))


def profit(consumers, rule, owned, costs, price):
    """One firm's, from the definitions."""
    start, weights, utility, slope, log_slope = consumers.take(0)
    utility = utility.copy()
    utility[:, : len(price)] += slope * (price - start)
    if log_slope is not None:
        utility[:, : len(price)] += log_slope * np.log(price / start)
    return ((price - costs[0]) * (weights @ rule.probabilities(utility))[: len(price)]) @ owned


@given(SEEDS, st.booleans(), st.booleans())
def test_the_kernel_answers_as_any_rule_does(seed, logs, outside):
    consumers, firms, costs = random_game(seed, spread=1.2, logs=logs, outside=outside)
    compiled, plain = (solve(consumers, rule, firms, costs) for rule in (LOGIT, Uncompiled()))
    assert compiled.outcome == plain.outcome
    np.testing.assert_allclose(compiled.price, plain.price, rtol=1e-6)
    np.testing.assert_allclose(compiled.share, plain.share, rtol=1e-6, atol=1e-12)


@given(SEEDS, st.booleans(), st.sampled_from([LOGIT, TWO_STEP, nests([0, 1, 0, 1, 2], [0.3, 0.7, 1])]))
def test_no_firm_has_a_better_response_and_the_costs_come_back(seed, logs, rule):
    consumers, firms, costs = random_game(seed, spread=0.2, logs=logs)
    found = solve(consumers, rule, firms, costs)
    (price,) = found.price
    assert found.outcome == Outcome.EQUILIBRIUM
    assert price[3] == consumers.price[0, 3]
    owned = firms.owner == 0
    own = owned & firms.free

    def loss(logs):
        moved = price.copy()
        moved[own] = np.exp(logs)
        return -np.log(max(profit(consumers, rule, owned, costs, moved) + 1, 1e-9))

    best = optimize.minimize(loss, np.log(1.2 * price[own]), method="L-BFGS-B", bounds=[(-3, 4)] * own.sum())
    assert best.fun >= loss(np.log(price[own])) - 1e-10
    if firms.owner[3] != 0:  # or else the fixed product's cost matters too
        settled = consumers._replace(price=found.price, utility=consumers.utility_at(found.price))
        np.testing.assert_allclose(implied_costs(settled, rule, firms)[0, :3], costs[0, :3], atol=1e-6)


def monopoly(price, weights, intercepts, slopes):
    utility = np.column_stack([np.add(intercepts, np.multiply(slopes, price)), np.zeros(len(weights))])
    consumers = Consumers(
        np.array([[price]]), np.array([weights]), utility[None], np.array(slopes)[None, :, None]
    )
    return consumers, Firms(np.array([0]), np.array([True]))


@BOTH
@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e6])
@pytest.mark.parametrize("intercept", [-900.0, 1.0, 40.0])
def test_a_monopolists_price_is_lamberts_in_any_unit(rule, unit, intercept):
    consumers, firms = monopoly(3 * unit, [1.0], [intercept], [-2 / unit])
    expected = 1 + (1 + special.lambertw(np.exp(intercept - 2 - 1)).real) / 2
    assert solve(consumers, rule, firms, np.array([[unit]])).price.item() == pytest.approx(
        expected * unit, rel=1e-7
    )


@BOTH
def test_the_lower_of_two_peaks_and_the_valley_between_them_are_no_equilibria(rule):
    tastes = ([0.8, 0.2], [4.0, 4.0], [-4.0, -0.4])
    consumers, firms = monopoly(1.0, *tastes)
    free = np.zeros((1, 1))
    grid = np.linspace(0.1, 20, 4000)
    profits = np.array([profit(consumers, LOGIT, np.ones(1), free, np.array([price])) for price in grid])
    low, valley, high = grid[1:-1][np.diff(np.sign(np.diff(profits))) != 0]
    assert grid[profits.argmax()] == high

    assert solve(consumers, rule, firms, free).outcome == Outcome.BETTER_PRICE
    assert solve(consumers, rule, firms, free, max_multiple=1).price.item() == pytest.approx(low, abs=0.01)
    assert solve(monopoly(6.0, *tastes)[0], rule, firms, free).price.item() == pytest.approx(high, abs=0.01)
    at_valley = monopoly(valley, *tastes)[0]
    stuck = solve(at_valley, rule, firms, implied_costs(at_valley, rule, firms), max_multiple=1)
    assert stuck.outcome == Outcome.NO_MAXIMUM
    assert np.isnan([stuck.price, stuck.share]).all()


@BOTH
@pytest.mark.parametrize(("lovers", "outcome"), [(0.6, Outcome.UNSETTLED), (0.04, Outcome.BETTER_PRICE)])
def test_consumers_who_like_higher_prices_leave_no_price(rule, lovers, outcome):
    consumers, firms = monopoly(1.0, [1 - lovers, lovers], [1.0, -1.0], [-2.0, 0.5])
    found = solve(consumers, rule, firms, np.zeros((1, 1)))
    assert found.outcome == outcome
    assert np.isnan(found.price).all()
