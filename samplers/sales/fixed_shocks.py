"""The population's density with the standardised demand shocks held fixed.

This is the view that mixes where markets are small, so that the counts say little about any one shock.
Without shocks it is the whole posterior.
"""

import numpy as np

from choicezoo.models.sales.shares import log_share_gradient
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.sales.state import Problem, State


class FixedShocks:
    """A density over (coefficients, tastes, log standard deviation of each product's shock), for one chain."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._cuts = [len(problem.units), len(problem.units) + problem.tastes.size]
        scales = len(problem.spec.products) if problem.spec.shocks else 0
        self.units = np.concatenate([10 * problem.units, np.ones(problem.tastes.size + scales)])

    def hold(self, state: State) -> Point:
        """Fix the shocks' correlations and standardised values, and evaluate the density at `state`."""
        problem, shocks = self._problem, self._problem.spec.shocks
        self._state, self._log_sd = state, np.empty(0)
        if shocks:
            variances = shocks.to_grid(state.shock_cov.diagonal(0, 1, 2)[:, None])[0]
            self._log_sd = np.log(variances[-1]) / 2
            self._trace_terms = problem.shock_scale * np.linalg.inv(state.shock_cov)
        return self(
            np.concatenate(
                [problem.unconstrain(state.beta), problem.tastes.unconstrain(state.tastes), self._log_sd]
            )
        )

    def __call__(self, position: np.ndarray) -> Point:
        problem, spec, held = self._problem, self._problem.spec, self._state
        at_beta, at_tastes, log_sd = np.split(position, self._cuts)
        beta, tastes = problem.constrain(at_beta), problem.tastes.constrain(at_tastes)
        state = State(beta, tastes, held.first_stage, held.shock_cov, held.residuals, problem.x @ beta)
        density, by_log_sd = self._rescale(state, log_sd) if spec.shocks else (0.0, log_sd)
        (points, weights), deviations = spec.nodes, problem.deviations(beta, tastes)
        likelihood, by_delta, by_deviation = log_share_gradient(
            state.delta, spec.x_random, deviations, weights, spec.markets.starts, spec.counts
        )
        if spec.shocks:
            by_log_sd += np.bincount(spec.row_product, by_delta * state.residuals[:, -1][problem.cell])
        beta_density, by_beta = problem.beta_prior(beta)
        through_tastes, by_factor = spec.tastes.pullback(beta, tastes.factor, points, by_deviation)
        sign_density, by_beta = problem.sign_jacobian(
            at_beta, by_beta + through_tastes + by_delta @ problem.x
        )
        taste_density, by_tastes = problem.tastes.prior(at_tastes, tastes, by_factor)
        density += likelihood + beta_density + sign_density + taste_density
        return Point(position, density, np.concatenate([by_beta, by_tastes, by_log_sd]), state)

    def _rescale(self, state: State, log_sd: np.ndarray) -> tuple[float, np.ndarray]:
        """Stretch the shocks and their covariance to `log_sd`. Return its inverse Wishart log prior and gradient."""
        problem, shocks = self._problem, self._problem.spec.shocks
        assert shocks is not None
        stretch = np.ones((1, shocks.kinds, len(log_sd)))
        stretch[0, -1] = np.exp(log_sd - self._log_sd)
        blocks = shocks.to_blocks(stretch)
        state.residuals, state.shock_cov = state.residuals * stretch, state.shock_cov * blocks * blocks.mT
        state.delta += state.residuals[:, -1][problem.cell]
        terms = self._trace_terms / (blocks * blocks.mT)
        by_log_sd = shocks.to_grid(terms.sum(axis=1, keepdims=True))[0, -1] - problem.shock_nu
        return -problem.shock_nu * log_sd.sum() - terms.sum() / 2, by_log_sd
