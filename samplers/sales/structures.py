"""The density of prices and shocks given the parameters, summed over each market's points. See `points`."""

from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.joint_shocks import masked
from choicezoo.models.sales.periods import transition_matrix
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.sales.coordinates import Values
from choicezoo.samplers.sales.paths import forward_backward

HALF_LOG_TWO_PI = np.log(2 * np.pi) / 2


class Sum(NamedTuple):
    """A log density, its gradients in omega and in the log weights, and the probabilities of moves between regimes.

    The gradient in a log weight is the probability of that point, given all the data.
    """

    log_density: float
    by_omega: np.ndarray
    chances: np.ndarray
    moved: np.ndarray | None = None


def _over_points(logs: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    top = logs.max(axis=axis, keepdims=True)
    weights = np.exp(logs - top)
    total = weights.sum(axis=axis, keepdims=True)
    return (top + np.log(total)).squeeze(axis), weights / total


class ControlStructure:
    """Equations 3, 10 and 15 of Park and Gupta, with their two extensions. It serves one chain or one search."""

    def __init__(self, spec: ControlSpecification) -> None:
        self.spec, self.regimes, self.has_shock = spec, spec.regimes, spec.has_shock
        self._transposed = spec.instruments.T.tocsr() if spec.first_stage else None
        self._rows = spec.markets.by_market()

    def locate(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows' means in each regime, and their scale."""
        spec = self.spec
        self._residuals = spec.residuals(values)
        means = (values["beta"] + spec.regime_shifts(values)) @ spec.markets.x.T + spec.control_term(
            values, self._residuals
        )
        scale = (
            values["shock_scale"][spec.group_of("shock_scale")]
            if spec.has_shock
            else np.zeros(means.shape[1])
        )
        return means, scale

    def shift(self, values: Values) -> np.ndarray:
        """Return what the prices add to the means of `locate`."""
        return np.zeros(len(self.spec.row_product))

    def add_up(self, values: Values, omega: np.ndarray, log_weights: np.ndarray, gradients: Values) -> Sum:
        """Sum over the points, and store the gradients of the parameters that link markets."""
        spec = self.spec
        if spec.autoregressive:
            return self._autoregressive(float(values["shock_ar"]), omega, log_weights, gradients)
        logs = log_weights - (self._rows @ (omega.T**2 / 2 + HALF_LOG_TWO_PI)).T
        by_regime, chances = _over_points(logs.reshape(spec.regimes, -1, logs.shape[1]), 1)
        total, moved = by_regime.sum(), None
        if spec.regimes > 1:
            states, stay = np.zeros((len(spec.periods), spec.regimes)), values["regime_stay"]
            states[spec.periods.of_market] = by_regime.T
            total, smoothed, moved = forward_backward(
                states, np.tile(np.log(transition_matrix(stay)), (len(states) - 1, 1, 1))
            )
            total, counts = total - np.log(spec.regimes), moved.sum(axis=0)
            chances = chances * smoothed[spec.periods.of_market].T[:, None]
            gradients["regime_stay"] = counts.diagonal() / stay - (counts.sum(axis=1) - counts.diagonal()) / (
                1 - stay
            )
        chances = chances.reshape(logs.shape)
        return Sum(total, -omega * chances[:, spec.markets.row_market], chances, moved)

    def pullback(
        self, values: Values, by_means: np.ndarray, by_scale: np.ndarray, gradients: Values
    ) -> float:
        """Store the other parameters' gradients, and return the log density of the endogenous columns."""
        spec, by_regime, by_mean = self.spec, by_means @ self.spec.markets.x, by_means.sum(axis=0)
        gradients["beta"] = by_regime.sum(axis=0)
        if spec.regimes > 1:
            gradients["regime_step"] = (
                np.tri(spec.regimes, spec.regimes - 1, -1).T @ by_regime[:, spec.switching]
            )
        if spec.has_shock:
            gradients["shock_scale"] = np.bincount(spec.group_of("shock_scale"), by_scale)
        if self._transposed is None:
            return 0.0
        residuals, group = self._residuals, spec.group_of("residual_sd")
        gradients["control"] = np.array(
            [np.bincount(spec.group_of("control"), by_mean * row) for row in residuals]
        )
        pairs = list(enumerate(zip(*np.tril_indices(len(residuals), -1)))) if len(residuals) > 1 else []
        own, sd = residuals.copy(), values["residual_sd"][:, group]
        for pair, (c, d) in pairs:
            own[c] -= values["residual_slope"][pair, group] * residuals[d]
        by_own = -own / sd**2
        by_residuals = by_own + values["control"][:, spec.group_of("control")] * by_mean
        for pair, (c, d) in pairs:
            by_residuals[d] -= values["residual_slope"][pair, group] * by_own[c]
        gradients["residual_slope"] = np.array(
            [np.bincount(group, -by_own[c] * residuals[d]) for _, (c, d) in pairs]
        )
        gradients["residual_sd"] = np.array([np.bincount(group, row) for row in (-by_own * own - 1) / sd])
        gradients["first_stage"] = -(self._transposed @ by_residuals.ravel())
        return float(np.sum(by_own * own / 2 - np.log(sd) - HALF_LOG_TWO_PI))

    def _autoregressive(
        self, ar: float, omega: np.ndarray, log_weights: np.ndarray, gradients: Values
    ) -> Sum:
        """Sum over every way of joining one market's points to the next one's."""
        gaps, products = np.diff(self.spec.periods.of_market)[:, None, None], len(self.spec.products)
        grid, link = omega.reshape(len(omega), -1, products).transpose(1, 0, 2), ar**gaps
        squares, cross, variance = (grid**2).sum(axis=-1), grid[:-1] @ grid[1:].mT, 1 - link**2
        distance = (squares[1:, None] - 2 * link * cross + link**2 * squares[:-1, :, None]) / variance
        states = np.array(log_weights.T - products * HALF_LOG_TWO_PI, order="C")
        states[0] -= squares[0] / 2
        total, chances, moved = forward_backward(states, -(distance + products * np.log(variance)) / 2)
        by_link = moved * (cross + link * (products - squares[:-1, :, None] - distance)) / variance
        gradients["shock_ar"] = np.sum(by_link * gaps * ar ** (gaps - 1))
        by_grid = -chances[..., None] * grid
        by_grid[1:] = (by_grid[1:] + link * (moved.mT @ grid[:-1])) / variance
        by_grid[:-1] += link * (moved @ grid[1:] - link * chances[:-1, :, None] * grid[:-1]) / variance
        return Sum(total, by_grid.transpose(1, 0, 2).reshape(omega.shape), np.ascontiguousarray(chances.T))


class JointStructure:
    """The residuals and shocks of `aggregate_logit`, jointly normal within a market.

    The points' scale is no parameter here. `shift` sets it to the shocks' standard deviation given the prices.
    """

    regimes = 1

    def __init__(self, spec: SalesSpecification) -> None:
        self.spec, self.has_shock = spec, spec.shocks is not None
        self._scale = np.full(len(spec.row_product), 0.5 * self.has_shock)
        if spec.first_stage:
            self._endogenous, self._instruments = (
                spec.first_stage.observed(spec.markets),
                spec.first_stage.matrix(spec.markets),
            )

    def locate(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows' means, and their scale."""
        return (self.spec.markets.x @ values["beta"])[None], self._scale

    def shift(self, values: Values) -> np.ndarray:
        """Return what the prices add to the means of `locate`."""
        spec, root = self.spec, values["shock_root"]
        assert spec.shocks is not None
        mean, cov = spec.shocks.given_prices(root @ root.mT, self._grid(values), spec.present)
        self._scale = np.sqrt(cov[spec.markets.row_market, spec.row_product, spec.row_product])
        return mean[spec.markets.row_market, spec.row_product]

    def add_up(self, values: Values, omega: np.ndarray, log_weights: np.ndarray, gradients: Values) -> Sum:
        """Sum over the points, and store the gradients of the covariance and the first stage."""
        spec, (market, product) = self.spec, (self.spec.markets.row_market, self.spec.row_product)
        if not spec.shocks:
            return Sum(log_weights.sum() - omega.size * HALF_LOG_TWO_PI, omega, np.ones(log_weights.shape))
        root, known = (
            values["shock_root"],
            np.tile(spec.present[:1] if spec.present.all() else spec.present, spec.shocks.kinds),
        )
        cov = masked(spec.shocks.dense(root @ root.mT), known)
        if not (np.linalg.eigvalsh(cov)[:, 0] > 0).all():
            return Sum(-np.inf, omega, log_weights)
        grid, precision = np.repeat(self._grid(values)[:, None], len(omega), axis=1), np.linalg.inv(cov)
        grid[market, :, -1, product] = (self._scale * omega).T
        by_flat = -(flat := grid.reshape(*grid.shape[:2], -1)) @ precision
        totals, chances = _over_points(log_weights + (by_flat * flat).sum(axis=-1).T / 2, 0)
        weighted = by_flat * chances.T[..., None]
        by_cov = (weighted.mT @ by_flat - precision * known[:, :, None]).sum(axis=0)
        if not spec.shocks.full:
            by_cov = np.einsum("ajbj->jab", by_cov.reshape(grid.shape[2:] * 2))
        gradients["shock_root"], by_cell = by_cov @ root, weighted.reshape(grid.shape)[market, :, :, product]
        if spec.first_stage:
            gradients["first_stage"] = -(self._instruments.T @ by_cell[..., :-1].sum(axis=1).T.ravel())
        constant = np.log(self._scale).sum() - np.linalg.slogdet(2 * np.pi * cov)[1].mean() * len(grid) / 2
        return Sum(totals.sum() + constant, by_cell[..., -1].T * self._scale, chances)

    def pullback(
        self, values: Values, by_means: np.ndarray, by_scale: np.ndarray, gradients: Values
    ) -> float:
        """Store the coefficients' gradient. The prices' density is already in the sum."""
        gradients["beta"] = by_means[0] @ self.spec.markets.x
        return 0.0

    def _grid(self, values: Values) -> np.ndarray:
        rows = np.zeros((1, len(self._scale)))
        if self.spec.first_stage:
            expected = (self._instruments @ values["first_stage"]).reshape(self._endogenous.shape)
            rows = np.vstack([self._endogenous - expected, rows])
        return self.spec.cells(rows)


def log_orderings(spec: SalesSpecification, counts: np.ndarray) -> float:
    """Return the log of the multinomial coefficients in equation 12."""
    return (
        special.gammaln(np.bincount(spec.markets.slot_market, counts) + 1).sum()
        - special.gammaln(counts + 1).sum()
    )
