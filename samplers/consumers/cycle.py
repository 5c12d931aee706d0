"""One chain of the sampler for `independent_samples_logit` and `consumer_panel_logit`."""

import numpy as np

from choicezoo.models.sales.consumers import ConsumerSpecification
from choicezoo.models.sales.joint_shocks import masked
from choicezoo.models.sales.purchases import count_histories
from choicezoo.samplers.consumers.crowd import Crowd, Latent, fill_probabilities, log_likelihood
from choicezoo.samplers.consumers.noncentred import Parameters
from choicezoo.samplers.consumers.regression import Regression
from choicezoo.samplers.consumers.shock_moves import ShockPrior
from choicezoo.samplers.consumers.sweeps import (
    POPULATION,
    SHOCK,
    SWAP,
    TASTE,
    Schedule,
    move_choices,
    run_sweeps,
)
from choicezoo.samplers.consumers.taste_moves import move_tastes
from choicezoo.samplers.moves.covariance import CovariancePrior
from choicezoo.samplers.moves.taste_coordinates import TasteCovariance
from choicezoo.samplers.sales.state import Problem

TUNED_REPEATS, TUNED_ROUNDS = 4, 4
SWEEPS_PER_REGRESSION = 5
SETTLING_SWEEPS = 50


class ConsumerCycle:
    """A chain that simulates every consumer, from a dispersed start that it draws itself.

    Parameters
    ----------
    sweeps
        How many make one draw.
    tuned
        Whether to add the non-centred moves and the faster swaps to the paper's cycle.
    block_size
        Rearrange a panel's choices in blocks of this size instead of in pairs.
    """

    def __init__(
        self, problem: Problem, rng: np.random.Generator, *, sweeps: int, tuned: bool, block_size: int | None
    ) -> None:
        spec = problem.spec
        assert isinstance(spec, ConsumerSpecification)
        self._problem, self._spec, self._rng, self._sweeps, self._tuned_draws = problem, spec, rng, sweeps, 0
        self.crowd, self._moved = Crowd.of(spec), _parameters(spec, tuned)
        repeats, rounds = (TUNED_REPEATS, TUNED_ROUNDS) if tuned and spec.panel else (1, 1)
        self.schedule = Schedule(spec.panel, bool(spec.shocks), repeats, rounds, not tuned, block_size or 0)
        self._regression = Regression(problem) if spec.shocks else None
        self._steps = np.full(spec.consumers if spec.panel else 0, min(1.0, 2 / len(spec.markets) ** 0.5))
        self._rates = {"unit_accept" if spec.panel else "prior_accept": TASTE}
        self._rates |= {"block_accept" if block_size else "swap_accept": SWAP} if spec.panel else {}
        self._rates |= {"shock_accept": SHOCK} if spec.shocks else {}
        self._rates |= {"population_accept": POPULATION} if len(self._moved.term) else {}
        self.stat_types: dict[str, type] = dict.fromkeys([*self._rates, "data_logp"], float)
        self._start()

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its acceptance rates and the log density of the augmented data."""
        self._tuned_draws += tune
        tally, rate = np.zeros((4, 2)), 0.3 / (self._tuned_draws * self._sweeps) ** 0.3 if tune else 0.0
        stretch = SWEEPS_PER_REGRESSION if self._regression else self._sweeps
        for done in range(0, self._sweeps, stretch):
            fixed = self._steps, self._moved, self._shock_prior(), self.schedule
            run_sweeps(
                self._rng,
                self.crowd,
                self.latent,
                self._spare,
                *fixed,
                min(stretch, self._sweeps - done),
                rate,
                tally,
            )
            if self._regression:
                self._regress(self._regression)
        stats = {name: tally[row, 0] / max(tally[row, 1], 1) for name, row in self._rates.items()}
        return stats | {
            "data_logp": log_likelihood(self.crowd, self.latent.p, self.latent.choices) + self._price_logp()
        }

    def variables(self) -> dict[str, np.ndarray]:
        """Return the model's free variables, and the counts of a panel's purchase histories."""
        spec, latent, state = self._spec, self.latent, self.state
        size, state.beta, state.tastes = (
            len(latent.factor),
            latent.beta.copy(),
            TasteCovariance.of(latent.factor),
        )
        groups = np.split(latent.deviations, size * self.crowd.group_consumers[1:-1])
        tastes = (
            np.hstack([group.reshape(size, -1) for group in groups]).T + latent.beta[spec.tastes.positions]
        )
        values = self._problem.variables(state) | {"taste": tastes}
        if not spec.panel:
            return values
        first_slot = spec.markets.starts[:-1] + np.arange(len(spec.markets))
        choice = spec.markets.slot_option[first_slot[:, None] + latent.choices.reshape(len(first_slot), -1)]
        return values | {"choice": choice} | count_histories(choice, len(spec.markets.products))

    def _start(self) -> None:
        """Scatter the population, and let the consumers settle into it before it starts to follow them."""
        problem, spec, crowd, rng = self._problem, self._spec, self.crowd, self._rng
        self.state = state = problem.guess(rng)
        factor = state.tastes.factor * rng.uniform(1, 3)
        beta = state.beta + rng.normal(0, 0.3, len(state.beta)) * problem.units
        shock = state.delta - problem.x @ state.beta
        state.beta, state.delta = beta, problem.x @ beta + shock
        deviations = [
            factor @ rng.standard_normal((len(factor), size)) for size in np.diff(crowd.group_consumers)
        ]
        within = np.concatenate([np.arange(rows + 1) for rows in np.diff(crowd.rows)])
        choices = np.repeat(within, spec.counts.astype(np.int64)).astype(np.uint32)
        if spec.panel:
            choices = rng.permuted(choices.reshape(len(spec.markets), -1), axis=1).ravel()
        p, self._spare = np.empty(crowd.probabilities[-1]), np.empty(crowd.probabilities[-1])
        self.latent = Latent(
            beta.copy(), factor, shock, np.concatenate([part.ravel() for part in deviations]), choices, p
        )
        fill_probabilities(crowd, state.delta, self.latent.deviations, p)
        for _ in range(SETTLING_SWEEPS):
            if spec.panel:
                move_choices(rng, crowd, self.latent, self.schedule, np.zeros((4, 2)))
            else:
                move_tastes(rng, crowd, self.latent, self._spare, self._steps, 0.0)

    def _shock_prior(self) -> ShockPrior:
        if not self._spec.shocks:
            return ShockPrior(np.empty(0), self._spec.row_product, np.empty((0, 0)))
        mean, precision = self._problem.shock_prior(self.state)
        return ShockPrior(mean - self._problem.x @ self.state.beta, self._spec.row_product, precision)

    def _regress(self, regression: Regression) -> None:
        """Draw what lies above the mean utilities, which stay as they are."""
        problem, state, latent = self._problem, self.state, self.latent
        state.beta, state.delta = latent.beta.copy(), problem.x @ latent.beta + latent.shock
        state.residuals = problem.residuals(state.residuals, state.beta, state.first_stage, state.delta)
        regression.draw(self._rng, state)
        problem.draw_shock_cov(self._rng, state)
        latent.beta[:], latent.shock[:] = state.beta, state.delta - problem.x @ state.beta

    def _price_logp(self) -> float:
        """Return the log density of the endogenous columns given the shocks."""
        shocks, total = self._spec.shocks, 0.0
        if not (shocks and self._spec.first_stage):
            return total
        cov = shocks.dense(self.state.shock_cov.reshape(shocks.shape))
        for sign, prices_known in ((1, True), (-1, False)):
            known = self._problem.known & prices_known
            known[:, -1] = True
            values, matrices = (
                (self.state.residuals * known).reshape(len(known), -1, 1),
                masked(cov, known.reshape(len(known), -1)),
            )
            total -= (
                sign
                * (
                    np.linalg.slogdet(2 * np.pi * matrices)[1].sum()
                    + (values * np.linalg.solve(matrices, values)).sum()
                )
                / 2
            )
        return total


def _parameters(spec: ConsumerSpecification, tuned: bool) -> Parameters:
    """List what the non-centred move changes: everything, or in the paper's cycle the fixed coefficients alone."""
    random = list(spec.tastes.positions)
    moved = [(term, 0, -1) for term in range(len(spec.design.terms)) if tuned or term not in random]
    for row, term in enumerate(random if tuned else []):
        moved += [(term, column + 1, row) for column in range(0 if spec.tastes.correlated else row, row + 1)]
    terms, drivers, rows = (np.array([entry[part] for entry in moved], dtype=np.int64) for part in range(3))
    beta_mean, beta_sd = spec.priors["beta"].broadcast()
    return Parameters(terms, drivers, rows, beta_mean, beta_sd, CovariancePrior.read(spec.priors))
