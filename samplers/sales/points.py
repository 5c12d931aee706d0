"""The values of the markets' shocks at which the likelihood is evaluated, as functions of the parameters.

A row's mean utility is ``mean + scale * omega``. Each class below turns (regime, row) means into (point, row) values of
omega, with the points ordered by regime, and gives each (point, market) a log weight. A market's likelihood is the
sum over its points of that weight times the density of omega. The classes differ in what they hold fixed while the
parameters move.
"""

import functools
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from choicezoo.models.population.nodes import Nodes, add_gradients
from choicezoo.models.sales.inversion import FULL_EFFORT, NO_GRADIENT, Effort, Inverter
from choicezoo.models.sales.laplace import MarketData, draw_utilities
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.sales.shifted_counts import CountLikelihood

# A scale below this part of the sampling error is raised to it, so that omega can be recovered from a utility.
LEAST_SCALE = 1e-3


class Held(NamedTuple):
    """The markets of a chain: the slots' true `shares`, and each row's `mean`, `scale` and `omega`."""

    shares: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    omega: np.ndarray


class PointGradients(NamedTuple):
    """Gradients in the `means`, in the `scale`, in the inverter's `solution`, and directly in the `nodes`."""

    means: np.ndarray
    scale: np.ndarray
    solution: np.ndarray
    nodes: Nodes | None


class Points(ABC):
    """Call `follow`, `evaluate` and `pullback` in turn."""

    @abstractmethod
    def hold(self, held: Held, nodes: Nodes) -> None:
        """Fix what these points keep fixed, so that the current parameters give the current markets."""

    @abstractmethod
    def follow(self, nodes: Nodes, effort: Effort = FULL_EFFORT) -> bool:
        """Take new tastes, and tell whether any share equation could be solved for them."""

    @abstractmethod
    def evaluate(self, means: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return omega and the log weights."""

    @abstractmethod
    def pullback(self, by_omega: np.ndarray, chances: np.ndarray) -> PointGradients:
        """Differentiate, given the gradients in omega and in the log weights, which are the points' `chances`."""

    def by_nodes(self, by: PointGradients) -> Nodes:
        """Return the whole gradient in the nodes, with the part that goes through the inverter's solution."""
        assert by.nodes is not None
        return by.nodes


class FixedShares(Points):
    """One point for each regime: the one that gives the `shares`. This is the whole likelihood of exact shares.

    In a large market the counts tie the mean utilities to a thin curved sheet that moves with the tastes. Holding
    the true shares fixed walks along that sheet. The counts' likelihood is then a constant, and the change of
    variables from utilities to shares leaves a Jacobian.
    """

    scratch = ("_scale", "_omega", "_log_determinant")

    def __init__(self, spec: SalesSpecification, shares: np.ndarray) -> None:
        self.shares = shares
        self.inverter = Inverter(
            spec.markets.starts, spec.x_random, spec.markets.log_odds(shares), spec.row_product
        )
        self._markets = len(spec.markets)
        self._is_exact = spec.exact

    def hold(self, held: Held, nodes: Nodes) -> None:
        self.shares = held.shares
        self.inverter.start_at(held.mean + held.scale * held.omega)
        if self._is_exact:  # no move of the markets keeps their utilities in step with a new offset
            self.follow(nodes, NO_GRADIENT)

    def follow(self, nodes: Nodes, effort: Effort = FULL_EFFORT) -> bool:
        self._log_determinant = self.inverter.solve(self.shares, nodes, effort)
        return not np.isnan(self._log_determinant)

    def evaluate(self, means: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._scale = scale
        self._omega = (self.inverter.delta - means) / scale
        log_jacobian = self._log_determinant + np.log(np.abs(scale)).sum()
        return self._omega, np.full((len(means), self._markets), -log_jacobian / self._markets)

    def pullback(self, by_omega: np.ndarray, chances: np.ndarray) -> PointGradients:
        by_means = -by_omega / self._scale
        by_scale = (by_means * self._omega).sum(axis=0) - 1 / self._scale
        return PointGradients(by_means, by_scale, -by_means.sum(axis=0), None)

    def by_nodes(self, by: PointGradients) -> Nodes:
        return self.inverter.pullback(by.solution, 1.0)


class FixedShocks(Points):
    """One point for each regime, whose omega stays as it is. Its weight is the counts' likelihood.

    This mixes where markets are small, so that the counts say little about any one shock. Without shocks it is the
    whole likelihood.
    """

    scratch = ("_nodes",)

    def __init__(self, spec: SalesSpecification, counts: np.ndarray) -> None:
        self._counts = CountLikelihood(spec, counts)
        self._omega = np.zeros(len(spec.row_product))

    def hold(self, held: Held, nodes: Nodes) -> None:
        self._omega = held.omega

    def follow(self, nodes: Nodes, effort: Effort = FULL_EFFORT) -> bool:
        self._nodes = nodes
        return True

    def evaluate(self, means: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_weights = self._counts.evaluate(means + scale * self._omega, self._nodes)
        return np.broadcast_to(self._omega, means.shape), log_weights

    def pullback(self, by_omega: np.ndarray, chances: np.ndarray) -> PointGradients:
        by_delta, by_nodes = self._counts.pullback(chances)
        by_scale = by_delta.sum(axis=0) * self._omega
        return PointGradients(by_delta, by_scale, np.zeros(len(by_scale)), by_nodes)


class SampledShocks(Points):
    """Points that follow the parameters, so that they stay where a market's counts put its shocks.

    With d the utilities that reproduce the observed shares, n their sampling variance and k = n / (n + scale^2),

        omega = (1 - k) (d - mean) / scale + sqrt(k) z

    for fixed z. In a large market this follows d, and as the scale goes to zero it is just z.

    Attributes
    ----------
    z, log_weights : ndarray
        By (regime, sample, row) and by (point, market).
    """

    scratch = ("_nodes", "_last")

    def __init__(self, spec: SalesSpecification, counts: np.ndarray) -> None:
        markets = spec.markets
        self._markets = markets
        self._data = MarketData(counts, markets.smoothed_shares(counts), spec.x_random, markets.starts)
        self._counts = CountLikelihood(spec, counts)
        self._inverter = Inverter(
            markets.starts, spec.x_random, markets.log_odds(self._data.smoothed), spec.row_product
        )
        self.noise = markets.log_odds_variance(counts)
        self.z = np.zeros((spec.shocks.regimes, 1, len(self.noise)))
        self.log_weights = np.zeros((spec.shocks.regimes, len(markets)))

    def hold(self, held: Held, nodes: Nodes) -> None:
        self._inverter.start_at(self._inverter.delta)
        self.follow(nodes, NO_GRADIENT)
        self.z = np.broadcast_to(self._z_for(held.omega, held.mean, held.scale), self.z.shape).copy()

    def follow(self, nodes: Nodes, effort: Effort = FULL_EFFORT) -> bool:
        self._nodes = nodes
        return not np.isnan(self._inverter.solve(self._data.smoothed, nodes, effort))

    def evaluate(self, means: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gap = (self._inverter.delta - means)[:, None]
        variance = self.noise + scale**2
        omega = scale / variance * gap + np.sqrt(self.noise / variance) * self.z
        self._last = (scale, gap, variance, omega)
        delta = (means[:, None] + scale * omega).reshape(-1, len(scale))
        log_jacobian = self._by_market(np.log(self.noise / variance)) / 2
        log_likelihood = self._counts.evaluate(delta, self._nodes)
        return omega.reshape(delta.shape), log_likelihood + log_jacobian + self.log_weights

    def pullback(self, by_omega: np.ndarray, chances: np.ndarray) -> PointGradients:
        scale, gap, variance, omega = self._last
        by_delta, by_nodes = self._counts.pullback(chances)
        by_delta = by_delta.reshape(omega.shape)
        by_omega = by_omega.reshape(omega.shape) + scale * by_delta
        omega_by_scale = (self.noise - scale**2) / variance**2 * gap
        omega_by_scale = omega_by_scale - scale / variance * np.sqrt(self.noise / variance) * self.z
        by_scale = (by_delta * omega + by_omega * omega_by_scale).sum(axis=(0, 1)) - scale / variance
        by_gap = by_omega.sum(axis=1) * scale / variance
        return PointGradients(by_delta.sum(axis=1) - by_gap, by_scale, by_gap.sum(axis=0), by_nodes)

    def by_nodes(self, by: PointGradients) -> Nodes:
        return add_gradients([super().by_nodes(by), self._inverter.pullback(by.solution, 0.0)])

    def centre(
        self, means: np.ndarray, scale: np.ndarray, nodes: Nodes, samples: int, shift: np.ndarray
    ) -> None:
        """Take `samples` importance points from Laplace's approximation, for shocks with a prior mean of `shift`."""
        markets = self._markets
        least = LEAST_SCALE * self.noise**0.5
        scale = np.where(np.abs(scale) < least, least, scale)
        covariances = markets.diagonal_covariances(scale)
        offsets = _offsets(covariances.shape[1], samples)
        normals = np.ascontiguousarray(offsets[:, markets.place_of_row])
        drawn = [draw_utilities(mean + shift, covariances, self._data, nodes, normals) for mean in means]
        delta, log_determinants = map(np.array, zip(*drawn))

        self.follow(nodes, NO_GRADIENT)
        self.z = self._z_for((delta - means[:, None]) / scale, means[:, None], scale)
        by_size = np.pad(stats.norm.logpdf(offsets).cumsum(axis=1), [(0, 0), (1, 0)])
        log_normal = by_size[:, np.diff(markets.starts)]
        log_stretch = self._by_market(np.log(scale**2 * self.noise / (self.noise + scale**2)))
        log_proposal = log_normal + (log_determinants[:, None] + log_stretch) / 2
        self.log_weights = -log_proposal.reshape(-1, len(markets)) - np.log(len(offsets))

    def _z_for(self, omega: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        variance = self.noise + scale**2
        return (omega - scale / variance * (self._inverter.delta - mean)) * np.sqrt(variance / self.noise)

    def _by_market(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self._markets.row_market, rows, len(self._markets))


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
