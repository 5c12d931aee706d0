"""Solve the share equation for the mean utilities. See `shares` for the layout."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.population.nodes import Nodes, nodes_of
from choicezoo.models.sales.inversion_gradient import inversion_gradient, nested_inversion_gradient
from choicezoo.models.sales.jacobian import factorise, solve_jacobian
from choicezoo.models.sales.nested_shares import MarketNests, nests_of
from choicezoo.models.sales.shares import (
    average,
    choice_probabilities,
    extent,
    most_slots,
    shift_utilities,
)

# Of the log odds. It keeps the inversion's error far below the differences that NUTS works with.
TOLERANCE = 1e-9
MOST_ITERATIONS = 200
MOST_HALVINGS = 30
# In utility. Far from the solution Newton's step can be long enough to underflow the probabilities.
LONGEST_STEP = 10.0


class Effort(NamedTuple):
    """How closely to solve, and whether to keep every market's probabilities for a `gradient`."""

    tolerance: float = TOLERANCE
    gradient: bool = True


FULL_EFFORT = Effort()
NO_GRADIENT = Effort(gradient=False)


@kernel
def _mismatch(
    target: np.ndarray, p: np.ndarray, weights: np.ndarray, shares: np.ndarray, step: np.ndarray
) -> float:
    """Return the squared error of the log odds against the base. `step` gets the right side of Newton's equations."""
    average(p, weights, shares)
    base = np.log(target[len(step)] / shares[len(step)])
    error = 0.0
    mean = 0.0
    for j in range(len(step)):
        step[j] = np.log(target[j] / shares[j]) - base
        error += step[j] ** 2
        mean += shares[j] * step[j]
    for j in range(len(step)):
        step[j] = shares[j] * (step[j] - mean)
    return error


@kernel
def invert_market(
    target: np.ndarray,
    delta: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    p: np.ndarray,
    factor: np.ndarray,
    tolerance: float,
    nests: MarketNests | None = None,
) -> float:
    """Move `delta` until one market's shares equal `target`, and return log det(d shares / d delta) there.

    Newton's method on the log odds is exact in one step for a plain logit, and close to it otherwise.
    `p` and `factor` are left holding the probabilities and what `factorise` makes of them. NaN means failure.
    """
    rows = len(delta)
    shares = np.empty(rows + 1)
    step = np.empty(rows)
    change = np.empty(rows)
    choice_probabilities(delta, x, deviations, p, nests)
    error = _mismatch(target, p, weights, shares, step)
    previous = np.inf
    for _ in range(MOST_ITERATIONS):
        is_solved = error < tolerance**2
        # A step with the last factor leaves about the product of the two errors, which may be small enough.
        if is_solved or not error * previous < tolerance**2:
            log_determinant = factorise(p, weights, factor, nests)
            if is_solved or np.isnan(log_determinant):
                return log_determinant
        solve_jacobian(p, weights, factor, step, nests)
        longest = LONGEST_STEP
        for j in range(rows):
            longest = max(longest, abs(step[j]))
        for j in range(rows):
            change[j] = step[j] * LONGEST_STEP / longest
        previous = error
        for halving in range(MOST_HALVINGS):
            shift_utilities(change, delta, x, deviations, p, nests)
            error = _mismatch(target, p, weights, shares, step)
            if error < previous:
                break
            for j in range(rows):
                change[j] *= 0.5 if halving else -0.5
        if not error < previous:
            break
    return np.nan


@kernel
def invert_shares(
    target: np.ndarray,
    delta: np.ndarray,
    x: np.ndarray,
    nodes: Nodes,
    starts: np.ndarray,
    p: np.ndarray,
    factors: np.ndarray,
    product: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Apply `invert_market` to every market, and return the log determinants. They are NaN from any failure on.

    A start errs alike in all markets. So each row's is first moved as its `product`'s were in the earlier ones.
    If `p` is too short for all slots, the markets take turns in it.
    """
    found = np.full(len(starts) - 1, np.nan)
    moved = np.zeros(product.max() + 1)
    seen = np.zeros(len(moved))
    before = delta.copy()
    for t in range(len(starts) - 1):
        rows, slots = extent(starts, t)
        deviations, weights = nodes_of(nodes, t)
        for row in range(rows.start, rows.stop):
            delta[row] += moved[product[row]] / max(seen[product[row]], 1)
        here = p[slots] if len(p) == len(target) else p[: slots.stop - slots.start]
        nests = nests_of(nodes.links, slots, len(weights))
        found[t] = invert_market(
            target[slots], delta[rows], x[rows], deviations, weights, here, factors[t], tolerance, nests
        )
        if np.isnan(found[t]):
            break
        for row in range(rows.start, rows.stop):
            moved[product[row]] += delta[row] - before[row]
            seen[product[row]] += 1
    return found


@kernel
def anticipate(
    delta: np.ndarray, x: np.ndarray, old: Nodes, new: Nodes, starts: np.ndarray, p: np.ndarray
) -> None:
    """Lower each mean utility by what its buyers gain from the new tastes. `p` is of the old ones.

    For small shares that keeps them as they were, to first order, and so spares Newton's method a step.
    """
    for t in range(len(starts) - 1):
        before, weights = nodes_of(old, t)
        after = nodes_of(new, t)[0]
        for row in range(starts[t], starts[t + 1]):
            for q in range(x.shape[1]):
                if x[row, q] == 0:
                    continue
                share = 0.0
                gain = 0.0
                for r in range(len(weights)):
                    buyers = weights[r] * p[row + t, r]
                    share += buyers
                    gain += buyers * (after[q, r] - before[q, r])
                delta[row] -= x[row, q] * gain / share


class Inverter:
    """Solves every market, starting from the last solution `delta`, and differentiates the result.

    `log_determinants` has each market's part of what `solve` returned.
    """

    scratch = (
        "_p",
        "_factors",
        "_x",
        "_product",
        "_starts",
        "_nodes",
        "_has_probabilities",
        "log_determinants",
    )

    def __init__(
        self, starts: np.ndarray, x: np.ndarray, delta: np.ndarray, product: np.ndarray | None = None
    ) -> None:
        """Take the markets' layout, a start, and the `product` of each row if markets have any in common."""
        self.start_at(delta)
        self._starts = starts
        self._x = x
        self._product = np.arange(len(x)) if product is None else product
        most = most_slots(starts)
        self._factors = np.empty((len(starts) - 1, most, most))
        self._p = np.empty((0, 0))
        self._nodes = Nodes.shared(np.empty((0, 0)), np.empty(0))

    def start_at(self, delta: np.ndarray) -> None:
        """Forget the last solution, so that the next depends on this start alone."""
        self.delta = delta
        self._has_probabilities = False

    def solve(self, shares: np.ndarray, nodes: Nodes, effort: Effort = FULL_EFFORT) -> float:
        """Return log det(d shares / d delta) at the solution. After a failure it is NaN, and `delta` is unchanged."""
        delta = self.delta.copy()
        if (
            self._has_probabilities and nodes.weights is self._nodes.weights
        ):  # the same people, with other tastes
            anticipate(delta, self._x, self._nodes, nodes, self._starts, self._p)
        if effort.gradient and self._p.shape[1] != nodes.size:
            self._p = np.empty((len(shares), nodes.size))
        p = self._p if effort.gradient else np.empty((self._factors.shape[1], nodes.size))
        self.log_determinants = invert_shares(
            shares, delta, self._x, nodes, self._starts, p, self._factors, self._product, effort.tolerance
        )
        if nodes.links and np.isnan(self.log_determinants).any():
            delta = self._tighten_nests(shares, nodes, p, effort)
        log_determinant = self.log_determinants.sum()
        self._nodes = nodes
        is_solved = not np.isnan(log_determinant)
        self._has_probabilities = is_solved and effort.gradient
        if is_solved:
            self.delta = delta
        return log_determinant

    def pullback(self, by_delta: np.ndarray, power: float) -> Nodes:
        """Apply `inversion_gradient` to the last solution."""
        arguments = by_delta, self._x, self._nodes, self._starts, self._p, self._factors, power
        if self._nodes.links:
            return nested_inversion_gradient(*arguments, self.delta)
        return inversion_gradient(*arguments)

    def _tighten_nests(self, shares: np.ndarray, nodes: Nodes, p: np.ndarray, effort: Effort) -> np.ndarray:
        """Go from the plain logit to these nests, at most halving a log-sum coefficient between two solutions.

        Near a coefficient of 0, a start that is a little off leaves some shares too small to have a slope.
        """
        assert nodes.links is not None
        logsum = nodes.links.logsum
        halvings = np.nan_to_num(-np.log2(logsum.min())).clip(1, MOST_HALVINGS)
        delta = self.delta.copy()
        unrelated = np.arange(len(delta))  # each market keeps its own start
        for part in np.linspace(0, 1, int(halvings) + 2):
            looser = nodes._replace(links=nodes.links._replace(logsum=logsum**part))
            self.log_determinants = invert_shares(
                shares, delta, self._x, looser, self._starts, p, self._factors, unrelated, effort.tolerance
            )
            if np.isnan(self.log_determinants).any():
                break
        return delta
