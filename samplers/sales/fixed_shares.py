"""The population's density with every market's true shares held fixed and the shock covariance integrated out.

In a large market the counts pin the shares down, and so tie the mean utilities to a thin curved sheet that
moves with the tastes. Holding the shares fixed walks along that sheet. The counts' likelihood is then a
constant, and the change of variables from utilities to shares leaves a Jacobian.
"""

import numpy as np

from choicezoo.models.sales.inversion import Inverter
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.sales.state import Problem, State


class FixedShares:
    """A density over (coefficients, tastes, first stage), for one chain.

    A free coefficient is measured from its least squares fit to the mean utilities. That straightens the
    ridge along which the coefficients follow the tastes, and has no Jacobian.

    Attributes
    ----------
    failures : int
        How many inversions have failed. The density is zero there, so no such point is accepted.
    """

    def __init__(self, problem: Problem) -> None:
        spec = problem.spec
        self.failures = 0
        self._problem = problem
        self._cuts = [len(problem.units), len(problem.units) + problem.tastes.size]
        free = spec.tastes.signs == 0
        self._fit = spec.least_squares()
        self._fit_of_signed = self._fit @ (problem.x * ~free)
        self._inverter = Inverter(spec.markets.starts, spec.nodes.weights, spec.x_random, problem.x[:, 0])
        first_stage = spec.first_stage.prior_sd / 5 if spec.first_stage else []
        self.units = np.concatenate([10 * problem.units, np.ones(problem.tastes.size), first_stage])

    def hold(self, state: State, shares: np.ndarray) -> Point:
        """Fix the shares and the augmented residuals, and evaluate the density at `state`."""
        problem = self._problem
        self._shares, self._state, self._inverter.delta = shares, state, state.delta
        beta = problem.unconstrain(state.beta) - self._fit @ state.delta + self._fit_of_signed @ state.beta
        return self(np.concatenate([beta, problem.tastes.unconstrain(state.tastes), state.first_stage]))

    def __call__(self, position: np.ndarray) -> Point:
        problem, spec = self._problem, self._problem.spec
        assert spec.shocks is not None
        at_beta, at_tastes, first_stage = np.split(position, self._cuts)
        beta, tastes = problem.constrain(at_beta), problem.tastes.constrain(at_tastes)
        log_jacobian = self._inverter.solve(self._shares, problem.deviations(beta, tastes))
        if np.isnan(log_jacobian):
            self.failures += 1
            return Point(position, -np.inf, np.full(len(position), np.nan))
        delta = self._inverter.delta
        beta = beta + self._fit @ delta - self._fit_of_signed @ beta

        # With an inverse Wishart covariance integrated out, the residuals have a matrix t distribution.
        residuals = problem.residuals(self._state.residuals, beta, first_stage, delta)
        blocks = spec.shocks.to_blocks(residuals)
        scatter, degrees = problem.shock_scale + blocks.mT @ blocks, problem.shock_nu + len(residuals)
        density = -degrees / 2 * np.linalg.slogdet(scatter)[1].sum() - log_jacobian
        market, product = problem.cell
        by_residual = spec.shocks.to_grid(-degrees * blocks @ np.linalg.inv(scatter))[market, :, product]

        beta_density, by_beta = problem.beta_prior(beta)
        by_beta = by_beta - by_residual[:, -1] @ problem.x
        by_delta = by_residual[:, -1] + by_beta @ self._fit
        by_deviation = self._inverter.pullback(by_delta, 1.0)
        through_tastes, by_factor = spec.tastes.pullback(beta, tastes.factor, spec.nodes.points, by_deviation)
        sign_density, by_beta = problem.sign_jacobian(
            at_beta, by_beta + through_tastes - by_beta @ self._fit_of_signed
        )
        taste_density, by_tastes = problem.tastes.prior(at_tastes, tastes, by_factor)
        density += beta_density + sign_density + taste_density
        gradients = [by_beta, by_tastes]
        if spec.first_stage:
            stage_density, by_stage = problem.first_stage_prior(first_stage)
            density += stage_density
            gradients.append(by_stage - problem.instruments_transposed @ by_residual[:, :-1].T.ravel())
        state = State(beta, tastes, first_stage, self._state.shock_cov, residuals, delta)
        return Point(position, density, np.concatenate(gradients), state)
