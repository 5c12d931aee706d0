"""Draw the coefficients and the price equation given the mean utilities: a normal regression."""

import numpy as np

from choicezoo.samplers.moves.covariance import draw_normal
from choicezoo.samplers.sales.state import Problem, State


class Regression:
    """The mean utilities on the design and the endogenous columns on their instruments, with correlated errors."""

    def __init__(self, problem: Problem) -> None:
        spec, terms = problem.spec, problem.x.shape[1]
        assert spec.shocks is not None
        self._problem, self._shocks = problem, spec.shocks
        priors = [spec.priors[name].broadcast() for name in ("beta", "first_stage") if name in spec.priors]
        self._mean, sd = (np.concatenate(values) for values in zip(*priors))
        self._precision = sd**-2.0
        design = np.zeros((len(sd), spec.shocks.kinds, len(problem.x)))
        design[:terms, -1] = problem.x.T
        if spec.first_stage:
            design[terms:, :-1] = problem.instruments.T.toarray().reshape(len(sd) - terms, -1, len(problem.x))
        self._design = spec.cells(design).transpose(1, 0, 2, 3).reshape(len(sd), len(spec.markets), -1)

    def draw(self, rng: np.random.Generator, state: State) -> None:
        """Update the coefficients, the first stage and the residuals of `state`."""
        flat = self._design.reshape(len(self._mean), -1)
        weighted = (
            self._design @ self._shocks.dense(np.linalg.inv(state.shock_cov).reshape(self._shocks.shape))
        ).reshape(flat.shape)
        current = np.concatenate([state.beta, state.first_stage])
        pull = weighted @ state.residuals.ravel() + self._precision * (self._mean - current)
        drawn = current + draw_normal(rng, weighted @ flat.T + np.diag(self._precision), pull)
        state.beta, state.first_stage = drawn[: len(state.beta)], drawn[len(state.beta) :]
        state.residuals = self._problem.residuals(state.residuals, state.beta, state.first_stage, state.delta)
