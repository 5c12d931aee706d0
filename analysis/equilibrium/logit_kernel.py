"""Search for equilibria under the plain logit rule, in compiled code. It answers as `any_rule` does.

Take one consumer, with probabilities p, slopes a = d utility / d price, and margins m. A firm expects the profit
pi = sum over its products of p * m from them, and for two of its products j and k

    d pi / d price[j] = p[j] * g[j],    g[j] = 1 + a[j] * (m[j] - pi)
    d2 pi / d price[j] d price[k] = [j = k] * p[j] * (a[j] * (g[j] + 1) + a'[j] * (m[j] - pi))
                                    - p[j] * p[k] * (g[j] * a[k] + a[j] * g[k])
"""

from typing import NamedTuple

import numpy as np

from choicezoo.analysis.equilibrium.fixed_point import GOING, SETTLED, Conditions, advance, new_history
from choicezoo.analysis.equilibrium.game import LEAST_GAIN, NO_OWNER, Consumers, Firms, Outcome, Solution
from choicezoo.models.core.kernel import cholesky, exponential, exponentials, kernel
from choicezoo.models.rules.logit import logit

# The utility of the last option where it is not offered. It is finite, because the others are measured from it.
CLOSED = -1e4
# Limits that keep the odds under a deviation, and their total, from overflowing or vanishing.
LARGEST_EXPONENT = 300.0
LARGEST_ODDS = 1e150
LEAST_ODDS = 1e-150
LEAST_TOTAL = 1e-9


class _Case(NamedTuple):
    """The arrays of `Consumers`, and the costs. Without a logarithm, `log_slope` is empty."""

    start: np.ndarray
    weights: np.ndarray
    utility: np.ndarray
    slope: np.ndarray
    log_slope: np.ndarray
    cost: np.ndarray


class _State(NamedTuple):
    """At the current prices: `p` by (option, consumer), `a` by (product, consumer) and `pi` by (firm, consumer)."""

    p: np.ndarray
    a: np.ndarray
    pi: np.ndarray
    shift: np.ndarray
    total: np.ndarray


def search(
    consumers: Consumers, firms: Firms, costs: np.ndarray, multiples: np.ndarray, patience: int
) -> Solution:
    """Search each case, with `patience` plain steps first, and judge where it ends."""
    start, weights, utility, slope, log_slope = consumers
    arrays = (start, weights, utility, slope, slope[..., :0] if log_slope is None else log_slope, costs)
    cases = _Case(*(np.require(array, float, ["C", "W"]) for array in arrays))
    solution = Solution(cases.start.copy(), np.empty(start.shape), np.empty(len(start), dtype=np.int64))
    _search(cases, firms, multiples, patience, solution)
    return solution


@kernel
def _search(cases: _Case, firms: Firms, multiples: np.ndarray, patience: int, solution: Solution) -> None:
    _, people, products = cases.slope.shape
    p, pi = np.empty((cases.utility.shape[2], people)), np.empty((firms.owner.max() + 1, people))
    shift, total = np.empty(people), np.empty(people)
    gradient, diagonal = np.empty(products), np.empty(products)
    history = new_history(products)
    for c in range(len(cases.start)):
        case = _one_case(cases, c)
        state = _State(p, case.slope.copy() if len(case.log_slope) else case.slope, pi, shift, total)
        price = solution.price[c]
        now = Conditions(solution.share[c], gradient, diagonal)
        progress, count = GOING, -patience
        while progress == GOING:
            _choose(case, price, state)
            _conditions(case, firms.owner, price, state, now)
            progress = advance(price, now, firms.free, history, count, len(case.log_slope) > 0)
            count += 1
        if progress != SETTLED:
            solution.outcome[c] = Outcome.UNSETTLED
        elif not _is_maximum(case, firms, price, state):
            solution.outcome[c] = Outcome.NO_MAXIMUM
        elif _can_gain(case, firms, price, state, multiples):
            solution.outcome[c] = Outcome.BETTER_PRICE
        else:
            solution.outcome[c] = Outcome.EQUILIBRIUM


@kernel
def _one_case(cases: _Case, c: int) -> _Case:
    """Take out a case, put its consumers on the last axis, and measure their utilities from the last option's."""
    start, weights, utility, slope, log_slope, cost = cases
    _, people, options = utility.shape
    relative = np.zeros((options, people))
    for i in range(people):
        base = max(utility[c, i, options - 1], CLOSED)
        for j in range(options - 1):
            relative[j, i] = utility[c, i, j] - base
    return _Case(start[c], weights[c], relative, _transposed(slope[c]), _transposed(log_slope[c]), cost[c])


@kernel
def _transposed(matrix: np.ndarray) -> np.ndarray:
    found = np.empty(matrix.shape[::-1])
    for row in range(len(found)):
        for column in range(len(matrix)):
            found[row, column] = matrix[column, row]
    return found


@kernel
def _choose(case: _Case, price: np.ndarray, state: _State) -> None:
    """Fill in the probabilities, and the slopes if they change with the prices."""
    start, _, utility, slope, log_slope, _ = case
    p, a, _, shift, total = state
    last, people = len(p) - 1, p.shape[1]
    for j in range(len(price)):
        change = price[j] - start[j]
        for i in range(people):
            p[j, i] = utility[j, i] + slope[j, i] * change
    for j in range(len(log_slope)):
        change = np.log(price[j] / start[j])
        for i in range(people):
            p[j, i] += log_slope[j, i] * change
            a[j, i] = slope[j, i] + log_slope[j, i] / price[j]
    if last < len(price):  # there is no outside good, so the base has moved too
        for j in range(last):
            for i in range(people):
                p[j, i] -= p[last, i]
    logit(p.reshape(-1), last, people, shift, total)


@kernel
def _conditions(case: _Case, owner: np.ndarray, price: np.ndarray, state: _State, now: Conditions) -> None:
    """Fill in the firms' profits from each consumer, and then the conditions."""
    weights, cost = case.weights, case.cost
    p, a, pi, _, _ = state
    pi[:] = 0.0
    for j in range(len(price)):
        firm, margin = owner[j], price[j] - cost[j]
        if firm != NO_OWNER:
            for i in range(len(weights)):
                pi[firm, i] += p[j, i] * margin
    for j in range(len(price)):
        firm = max(owner[j], 0)  # nobody reads the gradient of a product without an owner
        share = diagonal = diverted = 0.0
        for i in range(len(weights)):
            buyers = weights[i] * p[j, i]
            share += buyers
            diagonal += buyers * a[j, i]
            diverted += buyers * a[j, i] * pi[firm, i]
        now.share[j] = share
        now.diagonal[j] = diagonal
        now.gradient[j] = share + diagonal * (price[j] - cost[j]) - diverted


@kernel
def _is_maximum(case: _Case, firms: Firms, price: np.ndarray, state: _State) -> bool:
    """Tell whether every firm's Hessian in its free prices is negative definite."""
    _, weights, _, _, log_slope, cost = case
    p, a, pi, _, _ = state
    pg, pa = np.empty(a.shape), np.empty(a.shape)
    negated = np.empty((len(price), len(price)))
    for firm in range(len(pi)):
        row = 0
        for j in range(len(price)):
            if firms.owner[j] != firm or not firms.free[j]:
                continue
            margin, own = price[j] - cost[j], 0.0
            for i in range(len(weights)):
                g = 1 + a[j, i] * (margin - pi[firm, i])
                own += weights[i] * p[j, i] * a[j, i] * (g + 1)
                pg[row, i] = weights[i] * p[j, i] * g
                pa[row, i] = p[j, i] * a[j, i]
            for i in range(len(weights) if len(log_slope) else 0):
                own -= weights[i] * p[j, i] * log_slope[j, i] / price[j] ** 2 * (margin - pi[firm, i])
            for column in range(row + 1):
                cross = 0.0
                for i in range(len(weights)):
                    cross += pg[row, i] * pa[column, i] + pa[row, i] * pg[column, i]
                negated[row, column] = cross
            negated[row, row] -= own
            row += 1
        if not np.isfinite(cholesky(negated, row)):
            return False
    return True


@kernel
def _can_gain(case: _Case, firms: Firms, price: np.ndarray, state: _State, multiples: np.ndarray) -> bool:
    """Tell whether a firm earns more at a multiple of one of its margins, or of all of them.

    A multiple k changes a product's odds by exp(slope * margin * k) / exp(slope * margin). Each multiple is twice the
    last, so squaring spares most of the exponentials.
    """
    if not len(multiples):
        return False
    margin = price - case.cost
    exponent = np.empty(case.slope.shape)
    for j in range(len(price)):
        for i in range(exponent.shape[1]):
            exponent[j, i] = min(max(case.slope[j, i] * margin[j], -LARGEST_EXPONENT), LARGEST_EXPONENT)
    below, above = exponentials(-exponent), exponentials(exponent * multiples[0])
    ratio = np.empty(exponent.shape)
    for multiple in multiples:
        _ratio_then_square(above.ravel(), below.ravel(), ratio.ravel())
        for j in range(len(case.log_slope)):
            change = np.log1p(
                (multiple - 1) * margin[j] / price[j]
            )  # NaN below a price of 0, which is no gain
            for i in range(ratio.shape[1]):
                ratio[j, i] *= exponential(case.log_slope[j, i] * change)
        if multiple != 1 and _gains(case.weights, firms, state, margin, multiple, ratio):
            return True
    return False


@kernel
def _ratio_then_square(above: np.ndarray, below: np.ndarray, ratio: np.ndarray) -> None:
    for place in range(len(ratio)):
        ratio[place] = above[place] * below[place]
        above[place] = min(above[place] ** 2, LARGEST_ODDS) if above[place] > LEAST_ODDS else 0.0


@kernel
def _gains(
    weights: np.ndarray, firms: Firms, state: _State, margin: np.ndarray, multiple: float, ratio: np.ndarray
) -> bool:
    """Try one multiple, given its `ratio` of odds. A consumer's new profit is ``(pi + earned) / (1 + added)``."""
    p, _, pi, _, _ = state
    all_earned, all_added = np.empty(len(weights)), np.empty(len(weights))
    for firm in range(len(pi)):
        before = best = 0.0
        for i in range(len(weights)):
            before += weights[i] * pi[firm, i]
            all_earned[i] = all_added[i] = 0.0
        for j in range(len(margin)):
            if firms.owner[j] != firm or not firms.free[j]:
                continue
            alone = -before
            for i in range(len(weights)):
                earned = p[j, i] * margin[j] * (ratio[j, i] * multiple - 1)
                added = p[j, i] * (ratio[j, i] - 1)
                alone += weights[i] * (pi[firm, i] + earned) / max(1 + added, LEAST_TOTAL)
                all_earned[i] += earned
                all_added[i] += added
            best = alone if alone > best else best
        together = -before
        for i in range(len(weights)):
            together += weights[i] * (pi[firm, i] + all_earned[i]) / max(1 + all_added[i], LEAST_TOTAL)
        if best > LEAST_GAIN * abs(before) or together > LEAST_GAIN * abs(before):
            return True
    return False
