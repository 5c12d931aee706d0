"""The state of a chain on aggregate sales, and what its updates work out once from the specification."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from choicezoo.models.distributions.covariances import draw_inverse_wishart
from choicezoo.models.sales.joint_shocks import masked
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.taste_coordinates import (
    TasteCoordinates,
    TasteCovariance,
    inverse_softplus,
    softplus,
)


@dataclass
class State:
    """The population's parameters and the markets' mean utilities.

    `residuals` is a grid as `Shocks` describes it. Cells that were not offered hold augmented values.
    `shock_cov` always has a leading axis of blocks.
    """

    beta: np.ndarray
    tastes: TasteCovariance
    first_stage: np.ndarray
    shock_cov: np.ndarray
    residuals: np.ndarray
    delta: np.ndarray


class Problem:
    """Constant arrays and priors, shared by all chains."""

    scratch = True  # not part of a chain's state

    def __init__(self, spec: SalesSpecification) -> None:
        self.spec, self.x = spec, spec.markets.x
        self.cell = (spec.markets.row_market, spec.row_product)
        self.units = 1 / np.sqrt(np.mean(self.x**2, axis=0))
        self.signed = np.flatnonzero(spec.tastes.signs)
        self._signed_units = (spec.tastes.signs * self.units)[self.signed] / 4
        self.beta_prior = spec.priors["beta"].log_density()
        taste_units = np.where(spec.tastes.lognormal, 0.25, 0.5 * self.units[spec.tastes.positions])
        self.tastes = TasteCoordinates(spec.tastes, spec.priors, taste_units)
        if spec.first_stage:
            self.endogenous = spec.first_stage.observed(spec.markets)
            self.instruments = spec.first_stage.matrix(spec.markets)
            self.instruments_transposed = self.instruments.T.tocsr()
            self.first_stage_prior = spec.priors["first_stage"].log_density()
        if spec.shocks:
            nu, scale = spec.priors["shock_cov"].parameters
            self.shock_nu = float(nu.flat[0])
            self.shock_scale = np.broadcast_to(scale, spec.shocks.shape).reshape(-1, *scale.shape[-2:])
            self.known = np.repeat(spec.present[:, None], spec.shocks.kinds, axis=1)

    def deviations(self, beta: np.ndarray, tastes: TasteCovariance) -> np.ndarray:
        """Return the tastes at the nodes."""
        return self.spec.tastes.deviations(beta, tastes.factor, self.spec.nodes.points)

    def constrain(self, position: np.ndarray) -> np.ndarray:
        """Give the coefficients of fixed sign their sign. The others are their own coordinates."""
        beta = position.copy()
        beta[self.signed] = self._signed_units * softplus(position[self.signed] / np.abs(self._signed_units))
        return beta

    def unconstrain(self, beta: np.ndarray) -> np.ndarray:
        """Undo `constrain`."""
        position = beta.copy()
        position[self.signed] = np.abs(self._signed_units) * inverse_softplus(
            beta[self.signed] / self._signed_units
        )
        return position

    def sign_jacobian(self, position: np.ndarray, by_beta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log Jacobian of `constrain`, and its gradient plus `by_beta` carried through."""
        if not len(self.signed):
            return 0.0, by_beta
        size = np.abs(self._signed_units)
        slope, gradient = special.expit(position[self.signed] / size), by_beta.copy()
        gradient[self.signed] = (by_beta[self.signed] * self._signed_units * slope + 1 - slope) / size
        return np.log(slope).sum(), gradient

    def residuals(
        self, augmented: np.ndarray, beta: np.ndarray, first_stage: np.ndarray, delta: np.ndarray
    ) -> np.ndarray:
        """Return the grid of residuals, taking from `augmented` the cells that were not offered."""
        grid, (market, product) = augmented.copy(), self.cell
        grid[market, -1, product] = delta - self.x @ beta
        if self.spec.first_stage:
            grid[market, :-1, product] = (
                self.endogenous - (self.instruments @ first_stage).reshape(self.endogenous.shape)
            ).T
        return grid

    def draw_shock_cov(self, rng: np.random.Generator, state: State) -> None:
        """Draw the covariance given the residuals, then the residuals of what was not offered."""
        shocks = self.spec.shocks
        assert shocks is not None
        blocks = shocks.to_blocks(state.residuals)
        state.shock_cov = draw_inverse_wishart(
            rng, self.shock_nu + blocks.shape[1], self.shock_scale + blocks.mT @ blocks
        )
        if not self.spec.present.all():
            state.residuals = shocks.draw(rng, state.shock_cov, state.residuals, self.known)

    def shock_prior(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of each row's utility and the precision by product, given all other residuals."""
        shocks, products = self.spec.shocks, len(self.spec.products)
        assert shocks is not None
        precision = shocks.dense(np.linalg.inv(state.shock_cov).reshape(shocks.shape))[-products:]
        own = np.ascontiguousarray(precision[:, -products:])
        pull = state.residuals.reshape(len(state.residuals), -1) @ precision.T
        if self.spec.present.all():
            offset = np.linalg.solve(own, pull.T).T
        else:
            offset = np.linalg.solve(masked(own, self.spec.present), pull[..., None])[..., 0]
        return state.delta - offset[self.cell], own

    def variables(self, state: State) -> dict[str, np.ndarray]:
        """Return the values of the model's free variables above the consumers."""
        values = {"beta": state.beta, **state.tastes.variables(self.spec.priors)}
        if self.spec.first_stage:
            values["first_stage"] = state.first_stage
        if self.spec.shocks:
            values |= {
                "shock_cov": state.shock_cov.reshape(self.spec.shocks.shape),
                "shock": state.residuals[:, -1],
            }
        return values

    def guess(self, rng: np.random.Generator) -> State:
        """Return a rough state: random tastes, and a plain logit's estimates for the rest."""
        spec, (markets, products) = self.spec, self.spec.present.shape
        delta = spec.markets.log_odds(spec.smoothed_shares)
        beta = np.linalg.lstsq(self.x * self.units, delta)[0] * self.units
        beta[self.signed] = self._signed_units * np.maximum(beta[self.signed] / self._signed_units, 0.2)
        first_stage = spec.first_stage.estimate if spec.first_stage else np.empty(0)
        state = State(beta, self.tastes.random(rng), first_stage, np.empty(0), np.empty(0), self.x @ beta)
        if spec.shocks:
            state.delta = delta
            state.residuals = self.residuals(
                np.zeros((markets, spec.shocks.kinds, products)), beta, first_stage, delta
            )
            self.draw_shock_cov(rng, state)
        return state
