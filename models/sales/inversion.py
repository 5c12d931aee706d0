"""Solve the share equation for the mean utilities, and differentiate the solution. See `shares` for the layout."""

from typing import Any

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel, solve_lower, solve_upper
from choicezoo.models.sales.shares import (
    add_taste_gradient,
    average,
    choice_probabilities,
    most_slots,
    share_jacobian,
    shift_utilities,
    utility_gradient,
)

TOLERANCE = 1e-9
MOST_ITERATIONS = 200
MOST_HALVINGS = 30
LONGEST_STEP = 10.0


@kernel
def _mismatch(
    target: np.ndarray, p: np.ndarray, weights: np.ndarray, shares: np.ndarray, step: np.ndarray
) -> float:
    """Return the squared error of the log odds against the base. `step` gets the right side of Newton's equations."""
    average(p, weights, shares)
    base = np.log(target[len(step)] / shares[len(step)])
    error, mean = 0.0, 0.0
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
) -> float:
    """Move `delta` until one market's shares equal `target`, and return log det(d shares / d delta) there.

    Newton's method on the log odds is exact in one step for a plain logit, and close to it otherwise.
    `p` and `factor` are left holding the probabilities and the Jacobian's Cholesky factor. NaN means failure.
    """
    rows = len(delta)
    shares, step, change = np.empty(rows + 1), np.empty(rows), np.empty(rows)
    choice_probabilities(delta, x, deviations, p)
    error = _mismatch(target, p, weights, shares, step)
    for _ in range(MOST_ITERATIONS):
        share_jacobian(p, weights, factor)
        log_determinant = cholesky(factor, rows)
        if error < TOLERANCE**2 or np.isnan(log_determinant):
            return log_determinant
        solve_lower(factor, step)
        solve_upper(factor, step)
        longest = LONGEST_STEP
        for j in range(rows):
            longest = max(longest, abs(step[j]))
        for j in range(rows):
            change[j] = step[j] * LONGEST_STEP / longest
        previous = error
        for halving in range(MOST_HALVINGS):
            shift_utilities(change, delta, x, deviations, p)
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
    deviations: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    p: np.ndarray,
    factors: np.ndarray,
) -> float:
    """Apply `invert_market` to every market, and add up the log determinants."""
    total = 0.0
    for t in range(len(starts) - 1):
        first, last = starts[t], starts[t + 1]
        slots = slice(first + t, last + t + 1)
        total += invert_market(
            target[slots], delta[first:last], x[first:last], deviations, weights, p[slots], factors[t]
        )
        if np.isnan(total):
            break
    return total


@kernel
def inversion_gradient(
    by_delta: np.ndarray,
    x: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    p: np.ndarray,
    factors: np.ndarray,
    power: float,
) -> np.ndarray:
    """Differentiate ``f(delta) - power * log det(d shares / d delta)`` by the deviations, holding the shares fixed.

    `by_delta` is the gradient of f. `p` and `factors` are as `invert_shares` left them. With A the inverse
    Jacobian, the log determinant's gradient for the weighted p[j, r] is ``A[j, j] - 2 (A @ p)[j, r]``. The
    implicit function theorem adds the same multiplier for every node.
    """
    nodes, most = len(weights), most_slots(starts)
    by_deviation = np.zeros((x.shape[1], nodes))
    work, column, multiplier = np.empty((2, most, nodes)), np.empty(most), np.empty(most)
    ones = np.ones(nodes)
    for t in range(len(starts) - 1):
        first, last = starts[t], starts[t + 1]
        rows, here, factor = last - first, p[first + t : last + t + 1], factors[t]
        direct, implicit, inverse_row = work[0, : rows + 1], work[1, : rows + 1], column[:rows]
        direct[:] = 0.0
        for j in range(rows if power else 0):
            for k in range(rows):
                inverse_row[k] = power if j == k else 0.0
            solve_lower(factor, inverse_row)
            solve_upper(factor, inverse_row)
            for r in range(nodes):
                direct[j, r] = -inverse_row[j]
            for k in range(rows):
                twice = 2 * inverse_row[k]
                for r in range(nodes):
                    direct[j, r] += twice * here[k, r]
        utility_gradient(here, weights, direct)
        average(direct, ones, multiplier)
        for j in range(rows):
            multiplier[j] += by_delta[first + j]
        solve_lower(factor, multiplier[:rows])
        solve_upper(factor, multiplier[:rows])
        multiplier[rows] = 0.0
        for j in range(rows + 1):
            for r in range(nodes):
                implicit[j, r] = -multiplier[j]
        utility_gradient(here, weights, implicit)
        for j in range(rows):
            for r in range(nodes):
                direct[j, r] += implicit[j, r]
        add_taste_gradient(x[first:last], direct, by_deviation)
    return by_deviation


class Inverter:
    """Solves every market, starting from the last solution `delta`, and differentiates the result."""

    scratch = ("_p", "_factors", "_x", "_last")

    def __init__(self, starts: np.ndarray, weights: np.ndarray, x: np.ndarray, delta: np.ndarray) -> None:
        self.delta, self._starts, self._weights, self._x, most = delta, starts, weights, x, most_slots(starts)
        self._p, self._factors = (
            np.empty((len(delta) + len(starts) - 1, len(weights))),
            np.empty((len(starts) - 1, most, most)),
        )

        self._last: Any = None  # what `_p` and `_factors` belong to

    def solve(self, shares: np.ndarray, deviations: np.ndarray) -> float:
        """Return log det(d shares / d delta) at the solution. After a failure it is NaN, and `delta` is unchanged."""
        if self._last and all(map(np.array_equal, self._last, (shares, deviations, self.delta))):
            return self._last[-1]
        delta = self.delta.copy()
        found = invert_shares(
            shares, delta, self._x, deviations, self._weights, self._starts, self._p, self._factors
        )
        self.delta = self.delta if np.isnan(found) else delta
        self._last = None if np.isnan(found) else (shares.copy(), deviations.copy(), delta.copy(), found)
        return found

    def pullback(self, by_delta: np.ndarray, power: float) -> np.ndarray:
        """Apply `inversion_gradient` to the last solution."""
        return inversion_gradient(
            by_delta, self._x, self._weights, self._starts, self._p, self._factors, power
        )

    @property
    def log_determinants(self) -> np.ndarray:
        """Each market's part of what `solve` returned."""
        return np.array(
            [2 * np.log(f.diagonal()[:rows]).sum() for f, rows in zip(self._factors, np.diff(self._starts))]
        )
