"""The values of the markets' shocks at which the likelihood is evaluated, as functions of the parameters.

A row's mean utility is ``mean + scale * omega``. Each class below turns (regime, row) means into (point, row) values of
omega, with the points ordered by regime, and gives each (point, market) a log weight. A market's likelihood is the
sum over its points of that weight times the density of omega. `pullback` differentiates the last evaluation,
given the gradients in omega and in the log weights, which are the points' `chances`.
"""

import functools

import numpy as np
from scipy import optimize, special, stats

from choicezoo.models.sales.inversion import Inverter
from choicezoo.models.sales.laplace import draw_utilities
from choicezoo.models.sales.shares import most_slots
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.sales.shifted_counts import counts_at_points, counts_gradient

Evaluation = tuple[np.ndarray, np.ndarray] | None
Gradients = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def _inverter(spec: SalesSpecification, shares: np.ndarray) -> Inverter:
    return Inverter(spec.markets.starts, spec.nodes.weights, spec.x_random, spec.markets.log_odds(shares))


class FixedShares:
    """One point for each regime: the one that gives these `shares`. This is the whole likelihood of exact shares."""

    def __init__(self, spec: SalesSpecification, shares: np.ndarray) -> None:
        self.shares, self.inverter, self._markets = shares, _inverter(spec, shares), spec.markets

    def evaluate(self, means: np.ndarray, scale: np.ndarray, deviations: np.ndarray) -> Evaluation:
        """Return omega and the log weights, or None if the share equation cannot be solved."""
        log_determinant, markets = self.inverter.solve(self.shares, deviations), len(self._markets)
        if np.isnan(log_determinant):
            return None
        self._shape = deviations.shape
        self._scale, self._omega = scale, (self.inverter.delta - means) / scale
        return self._omega, np.full(
            (len(means), markets), -(log_determinant + np.log(np.abs(scale)).sum()) / markets
        )

    def pullback(self, by_omega: np.ndarray, chances: np.ndarray) -> Gradients:
        """Return the gradients in the means, the scale, the inverter's solution and the deviations."""
        by_means = -by_omega / self._scale
        by_scale = (by_means * self._omega).sum(axis=0) - 1 / self._scale
        return by_means, by_scale, -by_means.sum(axis=0), np.zeros(self._shape)


class SampledShocks:
    """Points that follow the parameters, so that they stay where a market's counts put its shocks.

    With d the utilities that reproduce the observed shares, n their sampling variance and k = n / (n + scale^2),

        omega = (1 - k) (d - mean) / scale + sqrt(k) z

    for fixed z. In a large market this follows d, and as the scale goes to zero it is just z. Without a shock there
    is one point, and the weight is the counts' likelihood.

    Attributes
    ----------
    z, log_weights : ndarray
        By (regime, sample, row) and by (point, market).
    """

    scratch = ("_counted", "_last")

    def __init__(self, spec: SalesSpecification, counts: np.ndarray, regimes: int, has_shock: bool) -> None:
        self._spec, self._counts, markets = spec, counts, spec.markets
        self.smoothed = (counts + 0.5) / np.bincount(markets.slot_market, counts + 0.5)[markets.slot_market]
        self.noise = 1 / (counts[markets.slot_of_row] + 0.5) + 1 / (counts[markets.base_slot_of_row] + 0.5)
        self.inverter = _inverter(spec, self.smoothed) if has_shock else None
        self.z = np.zeros((regimes, 1, len(self.noise)))
        self.log_weights = np.tile(np.diff(markets.starts) * np.log(2 * np.pi) / 2, (regimes, 1)) * (
            not has_shock
        )

    def evaluate(self, means: np.ndarray, scale: np.ndarray, deviations: np.ndarray) -> Evaluation:
        """Return omega and the log weights, or None if the share equation cannot be solved."""
        spec, starts = self._spec, self._spec.markets.starts
        if self.inverter and np.isnan(self.inverter.solve(self.smoothed, deviations)):
            return None
        gap, total = (
            (self.inverter.delta - means if self.inverter else 0 * means)[:, None],
            self.noise + scale**2,
        )
        omega = scale / total * gap + np.sqrt(self.noise / total) * self.z
        delta = (means[:, None] + scale * omega).reshape(-1, len(scale))
        self._counted = delta, spec.x_random, deviations, spec.nodes.weights, starts, self._counts
        self._last = scale, gap, total, omega
        log_jacobian = (
            np.add.reduceat(np.append(np.log(self.noise / total), 0), starts[:-1]) * (np.diff(starts) > 0) / 2
        )
        return omega.reshape(delta.shape), counts_at_points(*self._counted) + log_jacobian + self.log_weights

    def pullback(self, by_omega: np.ndarray, chances: np.ndarray) -> Gradients:
        """Return the gradients in the means, the scale, the inverter's solution and the deviations."""
        (scale, gap, total, omega), (by_delta, by_deviation) = (
            self._last,
            counts_gradient(*self._counted, chances),
        )
        by_delta = by_delta.reshape(omega.shape)
        by_omega = by_omega.reshape(omega.shape) + scale * by_delta
        slope = (self.noise - scale**2) / total**2 * gap - scale / total * np.sqrt(
            self.noise / total
        ) * self.z
        by_scale = (by_delta * omega + by_omega * slope).sum(axis=(0, 1)) - scale / total
        by_gap = by_omega.sum(axis=1) * scale / total
        return by_delta.sum(axis=1) - by_gap, by_scale, by_gap.sum(axis=0), by_deviation

    def hold(self, omega: np.ndarray, means: np.ndarray, scale: np.ndarray, deviations: np.ndarray) -> None:
        """Choose z so that these parameters give this (..., sample, row) omega."""
        assert self.inverter is not None
        self.inverter.solve(self.smoothed, deviations)
        total = self.noise + scale**2
        self.z = (omega - scale / total * (self.inverter.delta - means)[..., None, :]) * np.sqrt(
            total / self.noise
        )

    def centre(
        self, means: np.ndarray, scale: np.ndarray, deviations: np.ndarray, samples: int, shift: np.ndarray
    ) -> None:
        """Take `samples` importance points from Laplace's approximation, for shocks with a prior mean of `shift`."""
        spec, markets, width = self._spec, self._spec.markets, most_slots(self._spec.markets.starts) - 1
        scale = np.where(np.abs(scale) < 1e-3 * self.noise**0.5, 1e-3 * self.noise**0.5, scale)
        within, offsets = np.arange(len(scale)) - markets.starts[markets.row_market], _offsets(width, samples)
        covariances = np.zeros((len(markets), width, width))
        covariances[markets.row_market, within, within] = scale**2
        fixed = (
            covariances,
            self._counts,
            self.smoothed,
            spec.x_random,
            deviations,
            spec.nodes.weights,
            markets.starts,
        )
        drawn = [
            draw_utilities(mean + shift, *fixed, np.ascontiguousarray(offsets[:, within])) for mean in means
        ]
        self.hold(
            (np.array([delta for delta, _ in drawn]) - means[:, None]) / scale, means, scale, deviations
        )
        log_normal = np.pad(stats.norm.logpdf(offsets).cumsum(axis=1), [(0, 0), (1, 0)])[
            :, np.diff(markets.starts)
        ]
        log_stretch = np.bincount(
            markets.row_market, np.log(scale**2 * self.noise / (self.noise + scale**2)), len(markets)
        )
        self.log_weights = np.vstack(
            [-log_normal - (found + log_stretch) / 2 for _, found in drawn]
        ) - np.log(len(offsets))


@functools.cache
def _offsets(width: int, samples: int) -> np.ndarray:
    """Return antithetic points with a standard normal's covariance and its fourth moment of the radius.

    In a large market the first makes the gradient exact, and the second the Hessian nearly so.
    """
    power = int(np.ceil(np.log2(max(samples / 2, 4 * width))))
    sobol = special.ndtri(stats.qmc.Sobol(width, rng=0).random_base2(power).clip(1e-9, 1 - 1e-9))

    def stretched(exponent: float) -> np.ndarray:
        half = sobol * np.linalg.norm(sobol, axis=1, keepdims=True) ** exponent
        return np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T

    def excess(exponent: float) -> float:
        return (np.mean((stretched(exponent) ** 2).sum(axis=1) ** 2) - width * (width + 2)) ** 2

    half = stretched(optimize.minimize_scalar(excess, bounds=(-0.5, 1.5), method="bounded").x)
    return np.vstack([half, -half])
