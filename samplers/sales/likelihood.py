"""The log likelihood of sales and endogenous columns, with its gradient: equation 16 of Park and Gupta."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.sales.coordinates import Coordinates, Values
from choicezoo.samplers.sales.points import FixedShares, SampledShocks
from choicezoo.samplers.sales.structures import ControlStructure, JointStructure, Sum


class Found(NamedTuple):
    """What an evaluation worked out on its way."""

    values: Values
    means: np.ndarray
    scale: np.ndarray
    deviations: np.ndarray
    omega: np.ndarray
    summed: Sum


class Likelihood:
    """A function of a position, with the prior added if the coordinates have one.

    In a posterior with the shares fixed, a free coefficient is measured from its least squares fit to the mean
    utilities. That straightens the ridge along which it follows the tastes, and has no Jacobian.


    Attributes
    ----------
    failures : int
        How often the share equation could not be solved. The density is zero there.
    """

    def __init__(self, coordinates: Coordinates, points: FixedShares | SampledShocks) -> None:
        self.coordinates, self.points, self.failures, spec = coordinates, points, 0, coordinates.spec
        self.structure = (
            ControlStructure(spec) if isinstance(spec, ControlSpecification) else JointStructure(spec)
        )
        self._fit, self._log_odds = None, spec.markets.log_odds(spec.smoothed_shares)
        if coordinates.priors and isinstance(points, FixedShares) and len(spec.tastes):
            self._fit = spec.least_squares()

    def locate(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows' means and scale, and the tastes at the nodes."""
        return *self.structure.locate(values), self._deviations(values)

    def position_of(self, values: Values) -> np.ndarray:
        """Return the position that has these values."""
        return self.coordinates.unconstrain(values | {"beta": values["beta"] - self._follow(values)})

    def __call__(self, position: np.ndarray) -> Point:
        spec, values, gradients = (
            self.coordinates.spec,
            self.coordinates.constrain(position),
            dict[str, np.ndarray](),
        )
        values["beta"] = values["beta"] + self._follow(values)
        located = self.locate(values)
        evaluated = self.points.evaluate(*located) if np.isfinite(values["beta"]).all() else None
        self.failures += evaluated is None
        summed = evaluated and self.structure.add_up(values, *evaluated, gradients)
        if not evaluated or not summed or not np.isfinite(summed.log_density):
            return Point(position, -np.inf, np.full(len(position), np.nan))
        by_means, by_scale, by_delta, by_deviation = self.points.pullback(summed.by_omega, summed.chances)
        density = summed.log_density + self.structure.pullback(values, by_means, by_scale, gradients)
        if self._fit is not None:
            by_delta += (gradients["beta"] + self.coordinates.priors["beta"](values["beta"])[1]) @ self._fit
        if self.points.inverter and len(spec.tastes):
            by_deviation = by_deviation + self.points.inverter.pullback(
                by_delta, 1.0 * isinstance(self.points, FixedShares)
            )
        by_beta, gradients["factor"] = spec.tastes.pullback(
            values["beta"], values["factor"], spec.nodes.points, by_deviation
        )
        gradients["beta"] += by_beta
        prior, gradient = self.coordinates.pullback(position, values, gradients)
        return Point(position, density + prior, gradient, Found(values, *located, evaluated[0], summed))

    def _follow(self, values: Values) -> np.ndarray | float:
        """Return how far the free coefficients' least squares fit has moved with the tastes. NaN marks a failure."""
        if self._fit is None or not isinstance(points := self.points, FixedShares):
            return 0.0
        solved = points.inverter.solve(points.shares, self._deviations(values))
        return self._fit @ (points.inverter.delta - self._log_odds) + 0 * solved

    def _deviations(self, values: Values) -> np.ndarray:
        spec = self.coordinates.spec
        return spec.tastes.deviations(values["beta"], values["factor"], spec.nodes.points)


def first_guess(spec: SalesSpecification, shares: np.ndarray, sd: np.ndarray) -> Values:
    """Estimate everything else by least squares, given standard deviations of tastes in units of their columns."""
    markets, stage, rows = spec.markets, spec.first_stage, len(spec.row_product)
    units = 1 / np.sqrt(np.mean(markets.x**2, axis=0))
    values = {"factor": np.diag(sd * np.where(spec.tastes.lognormal, 0.5, units[spec.tastes.positions]))}
    points, residuals = FixedShares(spec, shares), np.zeros((0, rows))
    points.inverter.solve(shares, (values["factor"] * ~spec.tastes.lognormal) @ spec.nodes.points)
    if stage:
        values["first_stage"], observed = stage.estimate, stage.observed(markets)
        residuals = observed - (stage.matrix(markets) @ stage.estimate).reshape(observed.shape)
    regressors = np.column_stack([markets.x, residuals.T])
    lengths = np.linalg.norm(regressors, axis=0)
    fitted = np.linalg.lstsq(regressors / lengths, points.inverter.delta)[0] / lengths
    values["beta"], rest = fitted[: len(units)], points.inverter.delta - regressors @ fitted
    if isinstance(spec, ControlSpecification):
        return values | _control_guess(spec, values["beta"], fitted[len(units) :], residuals, rest)
    if spec.shocks:
        blocks = spec.shocks.to_blocks(
            spec.cells(np.vstack([residuals, rest + fitted[len(units) :] @ residuals]))
        )
        cov = blocks.mT @ blocks / len(markets)
        values["shock_root"] = np.linalg.cholesky(cov * (0.9 + 0.1 * np.eye(cov.shape[-1]))).reshape(
            spec.shocks.shape
        )
    return values


def _control_guess(
    spec: ControlSpecification, beta: np.ndarray, control: np.ndarray, residuals: np.ndarray, rest: np.ndarray
) -> Values:
    def spread(name: str, row: np.ndarray) -> np.ndarray:
        return np.sqrt(
            (np.bincount(spec.group_of(name), row**2) + np.mean(row**2))
            / (np.bincount(spec.group_of(name)) + 1)
        )

    values = {
        name: np.zeros(prior.shape)
        for name, prior in spec.priors.items()
        if name in ("residual_slope", "shock_ar")
    }
    values |= {"shock_scale": spread("shock_scale", rest) + 0.01, "regime_stay": np.full(spec.regimes, 0.8)}
    if spec.first_stage:
        values["residual_sd"] = np.array([spread("residual_sd", row) for row in residuals])
        values["control"] = np.broadcast_to(control[:, None], spec.priors["control"].shape)
    if (
        spec.regimes > 1
    ):  # the regimes start apart along the direction in which markets' own estimates vary most
        x = spec.markets.x[:, spec.switching]
        units = np.mean(x**2, axis=0) ** -0.5
        scores = spec.markets.by_market() @ (x * units * rest[:, None]) / (len(x) / len(spec.markets))
        variances, directions = np.linalg.eigh(
            (scores[1:] + scores[:-1]).T @ (scores[1:] + scores[:-1]) / 4 / len(scores)
        )
        step = (
            2
            * variances[-1] ** 0.5
            * directions[:, -1]
            * np.copysign(units, directions[0, -1])
            / (spec.regimes - 1)
        )
        values["regime_step"], values["beta"] = np.tile(step, (spec.regimes - 1, 1)), beta.copy()
        values["beta"][spec.switching] -= step * (spec.regimes - 1) / 2
    return values
