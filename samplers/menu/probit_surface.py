"""The probit's likelihood as `JointMove` sees it, with the latent utilities in coordinates that hardly hold it still.

The errors are ``root @ e`` for standard normal e, where `root` is the Cholesky factor of their correlations. Taking
the items in turn, as the GHK simulator does, a basket says that each ``sign * e`` exceeds a *bound*. A smooth ramp
maps a free variable w to the excess over that bound. Where the bound is far below, e is about w, whatever the
parameters. So they move almost as if the utilities were integrated out.

The shared parameters are the entries of `rows` below its unit diagonal. Scaled to length one, its rows are `root`.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.samplers.menu.joint_density import Unknowns
from choicezoo.samplers.menu.people import MenuLikelihood

# The part of a bound far above that the ramp's input makes up for, which keeps w near zero there too.
TILT = 0.3
TASKS_AT_ONCE = 128  # so that their arrays stay in the cache


@kernel
def _ramp(x: float) -> tuple[float, float]:
    """Return a smooth ``max(x, 0)``, and its slope divided by it."""
    length = np.sqrt(x * x + 1)
    return (x + length) / 2, 1 / length


@kernel
def _shift(bound: float) -> tuple[float, float]:
    """Return what is added to w to give the ramp's input, and its slope."""
    below, ratio = _ramp(-bound)
    return (1 - TILT) * below - TILT * bound, -(1 - TILT) * below * ratio - TILT


@kernel
def _errors(
    mean: np.ndarray, signs: np.ndarray, rows: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return e, the ramp's inputs and their slopes in the bounds, all by (item, task). A sign of 0 leaves e as w."""
    e = np.empty(w.shape)
    inputs = np.empty(w.shape)
    shift_slopes = np.empty(w.shape)
    for k in range(len(rows)):
        centre = mean[k] * np.sqrt((rows[k] ** 2).sum())
        for other in range(k):
            weight = rows[k, other]
            for m in range(len(centre)):
                centre[m] += weight * e[other, m]
        for m in range(len(centre)):
            bound = -signs[k, m] * centre[m]
            shift, slope = _shift(bound)
            x = w[k, m] + shift
            value = signs[k, m] * (bound + _ramp(x)[0])
            e[k, m] = value if signs[k, m] else w[k, m]
            inputs[k, m] = x
            shift_slopes[k, m] = slope
    return e, inputs, shift_slopes


@kernel
def _gradients(
    mean: np.ndarray, signs: np.ndarray, rows: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return e, and the log density's gradients in w and in each ``length * mean + earlier errors``."""
    e, inputs, shift_slopes = _errors(mean, signs, rows, w)
    by_w = np.empty(w.shape)
    by_centre = np.empty(w.shape)
    for k in range(len(rows) - 1, -1, -1):
        by_e = -e[k]
        for later in range(k + 1, len(rows)):
            weight = rows[later, k]
            for m in range(len(by_e)):
                by_e[m] += weight * by_centre[later, m]
        for m in range(len(by_e)):
            sign = signs[k, m]
            x = inputs[k, m]
            excess, ratio = _ramp(x)
            by_input = (sign * by_e[m] * excess + 1 - x * ratio) * ratio  # the last terms are the Jacobian's
            by_w[k, m] = by_input if sign else by_e[m]
            by_centre[k, m] = -sign * (sign * by_e[m] + by_input * shift_slopes[k, m])
    return e, by_w, by_centre


@kernel
def _slopes(
    mean: np.ndarray, signs: np.ndarray, rows: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the log density's gradients in the (task, item) `mean`, in `rows` and in the (item, task) w."""
    items = len(rows)
    by_mean = np.empty(mean.shape)
    by_rows = np.zeros(rows.shape)
    by_w = np.empty(w.shape)
    for first in range(0, len(mean), TASKS_AT_ONCE):
        count = min(TASKS_AT_ONCE, len(mean) - first)
        own = np.empty((3, items, count))
        for k in range(items):
            for m in range(np.uint64(count)):
                task = np.uint64(first) + m
                own[0, k, m], own[1, k, m], own[2, k, m] = mean[task, k], signs[k, task], w[k, task]
        e, own_by_w, by_centre = _gradients(own[0], own[1], rows, own[2])
        for k in range(items):
            length = np.sqrt((rows[k] ** 2).sum())
            by_length = 0.0
            for m in range(np.uint64(count)):
                task = np.uint64(first) + m
                by_w[k, task] = own_by_w[k, m]
                by_mean[task, k] = length * by_centre[k, m]
                by_length += by_centre[k, m] * own[0, k, m]
            for other in range(k):
                total = by_length * rows[k, other] / length
                for m in range(count):
                    total += by_centre[k, m] * e[other, m]
                by_rows[k, other] += total
    return by_mean, by_rows, by_w


@kernel
def _free_variables(utility: np.ndarray, e: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return the w that gives these errors, and these utilities times their rows' lengths."""
    w = e.copy()
    for k in range(len(e)):
        for m in range(e.shape[1]):
            if signs[k, m]:
                excess = signs[k, m] * utility[k, m]
                w[k, m] = excess - 1 / (4 * excess) - _shift(signs[k, m] * e[k, m] - excess)[0]
    return w


class ProbitSurface:
    """`signs` is 1 for a (task, item) that was taken, -1 for one that was not, and 0 for one not offered.

    The correlations have an LKJ prior with the shape `eta`.
    """

    def __init__(self, likelihood: MenuLikelihood, signs: np.ndarray, eta: float) -> None:
        self._likelihood = likelihood
        self._signs = np.ascontiguousarray(signs.T)
        self._below = np.tril_indices(signs.shape[1], -1)
        self._power = signs.shape[1] + 2 * eta - 1  # of each row's length, in the prior
        self.shared_sd = np.full(len(self._below[0]), self._power**-0.5)

    def unknowns(self, coefficients: np.ndarray, corr: np.ndarray, utility: np.ndarray) -> Unknowns:
        """Go from the correlations and the latent utilities to the coordinates."""
        root = np.linalg.cholesky(corr)
        diagonal = root.diagonal()[:, None]
        e = np.linalg.inv(root) @ (utility.T - self._mean(coefficients))
        w = _free_variables(np.ascontiguousarray(utility.T) / diagonal, e, self._signs)
        return Unknowns(coefficients, (root / diagonal)[self._below], w.ravel())

    def values(self, at: Unknowns) -> tuple[np.ndarray, np.ndarray]:
        """Return the correlations and the latent utilities."""
        rows, lengths = self._rows(at)
        mean = self._mean(at.coefficients)
        root = rows / lengths
        utility = mean + root @ _errors(mean, self._signs, rows, self._w(at))[0]
        return np.where(np.eye(len(root)), 1, root @ root.T), np.ascontiguousarray(utility.T)

    def height(self, at: Unknowns) -> float:
        """Return the log density of w and the correlations' coordinates."""
        rows, lengths = self._rows(at)
        e, inputs, _ = _errors(self._mean(at.coefficients), self._signs, rows, self._w(at))
        excess, ratio = _ramp(inputs[self._signs != 0])
        return np.log(excess * ratio).sum() - (e * e).sum() / 2 - self._power * np.log(lengths).sum()

    def slopes(self, at: Unknowns) -> Unknowns:
        """Return the gradient of `height`."""
        rows, lengths = self._rows(at)
        mean = self._likelihood.linear(at.coefficients)
        by_mean, by_rows, by_w = _slopes(mean, self._signs, rows, self._w(at))
        by_rows -= self._power * rows / lengths**2
        return Unknowns(self._likelihood.scores(at.coefficients, by_mean), by_rows[self._below], by_w.ravel())

    def simulated_scores(self, rng: np.random.Generator, at: Unknowns) -> np.ndarray:
        """Return each task's scores under simulated utilities."""
        rows, lengths = self._rows(at)
        mean = self._mean(at.coefficients)
        e = rng.standard_normal(mean.shape)
        utility = lengths * mean + rows @ e
        signs = np.sign(utility) * np.abs(self._signs)
        _, _, by_centre = _gradients(mean, signs, rows, _free_variables(utility, e, signs))
        row, column = self._below
        by_rows = by_centre[row] * (e[column] + mean[row] * (rows / lengths)[row, column, None])
        return np.hstack([self._likelihood.task_scores(at.coefficients, (by_centre * lengths).T), by_rows.T])

    def allows(self, shared: np.ndarray) -> bool:
        """Accept any coordinates, since all give correlations."""
        return True

    def _w(self, at: Unknowns) -> np.ndarray:
        return at.latent.reshape(self._signs.shape)

    def _mean(self, coefficients: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._likelihood.linear(coefficients).T)

    def _rows(self, at: Unknowns) -> tuple[np.ndarray, np.ndarray]:
        rows = np.eye(len(self._signs))
        rows[self._below] = at.shared
        return rows, np.linalg.norm(rows, axis=1, keepdims=True)
