"""One sweep of the sampler for `aggregate_logit`. `docs/architecture.md` gives the reasons for each move."""

import numpy as np

from choicezoo.data.errors import SamplingError
from choicezoo.samplers.moves.adaptation import AdaptiveNuts, dispersed_start
from choicezoo.samplers.moves.nuts import Density, Point
from choicezoo.samplers.sales.fixed_shares import FixedShares
from choicezoo.samplers.sales.fixed_shocks import FixedShocks
from choicezoo.samplers.sales.state import Problem, State
from choicezoo.samplers.sales.utilities import update_utilities

# Markets count as small when sampling noise makes up this much of the unexplained variance of the log odds.
SMALL_MARKET_NOISE = 0.05
SMALL_MARKET_REPEATS = 4
UTILITY_ACCEPTANCE = 0.6
MOST_STARTS = 20
TARGET_ACCEPT = 0.85
STAT_TYPES: dict[str, type] = {
    "diverging": bool,
    "n_steps": int,
    "nuts_accept": float,
    "utility_accept": float,
    "failed_inversions": int,
}


class IntegratedCycle:
    """A chain with consumers integrated out. It draws its own dispersed start."""

    stat_types = STAT_TYPES

    def __init__(self, problem: Problem, rng: np.random.Generator, target_accept: float) -> None:
        self._problem, self._rng, self._target_accept = problem, rng, target_accept
        spec = problem.spec
        self._by_shares = FixedShares(problem) if spec.shocks else None
        self._by_shocks = FixedShocks(problem) if not spec.shocks or _has_small_markets(problem) else None
        self._nuts: dict[Density, AdaptiveNuts] = {}
        self._steps, self._tuned = np.ones(len(spec.markets)), 0
        self._shares = spec.smoothed_shares
        with np.errstate(all="ignore"):
            self.state = self._start()

    def variables(self) -> dict[str, np.ndarray]:
        """Return the current values of the model's free variables."""
        return self._problem.variables(self.state)

    def sweep(self, tune: bool) -> dict[str, float]:
        """Update everything once, and return the statistics."""
        stats = dict.fromkeys(STAT_TYPES, 0.0)
        with np.errstate(all="ignore"):
            if self._by_shares:
                failures = self._by_shares.failures
                self._move(self._by_shares, self._by_shares.hold(self.state, self._shares), tune, stats)
                stats["failed_inversions"] = self._by_shares.failures - failures
                # The move above integrated the covariance out, so it must be drawn before anything uses it.
                self._problem.draw_shock_cov(self._rng, self.state)
            if self._by_shocks:
                self._move(self._by_shocks, self._by_shocks.hold(self.state), tune, stats)
            stats["utility_accept"] = self._update_markets(tune) if self._by_shares else np.nan
        stats["nuts_accept"] /= bool(self._by_shares) + bool(self._by_shocks)
        return stats

    def _start(self) -> State:
        density = self._by_shares or self._by_shocks
        assert density is not None
        for _ in range(MOST_STARTS):
            state = self._problem.guess(self._rng)
            guess = (
                density.hold(state, self._shares) if isinstance(density, FixedShares) else density.hold(state)
            )
            if np.isfinite(guess.log_density):
                return dispersed_start(self._rng, density, guess, density.units).extra
        raise SamplingError(
            f"None of {MOST_STARTS} starting points has a finite density. Look for extreme values in the columns "
            "with random coefficients, or for a prior that rules out moderate values."
        )

    def _move(
        self, density: FixedShares | FixedShocks, start: Point, tune: bool, stats: dict[str, float]
    ) -> None:
        if not np.isfinite(start.log_density):
            stats["diverging"] = True
            return
        if density not in self._nuts:
            self._nuts[density] = AdaptiveNuts(density, start, density.units, self._target_accept)
        point, transition = self._nuts[density].step(self._rng, density, start, tune)
        self.state = point.extra
        stats["diverging"] = stats["diverging"] or transition.diverging
        stats["n_steps"] += transition.gradients
        stats["nuts_accept"] += transition.acceptance

    def _update_markets(self, tune: bool) -> float:
        """Update the mean utilities, and with them the true shares. Return the mean acceptance."""
        problem, spec, state = self._problem, self._problem.spec, self.state
        deviations, total = problem.deviations(state.beta, state.tastes), 0.0
        repeats = SMALL_MARKET_REPEATS if self._by_shocks or not spec.present.all() else 1
        state.delta = state.delta.copy()
        for repeat in range(repeats):
            if repeat:
                problem.draw_shock_cov(self._rng, state)
            acceptance = update_utilities(
                self._rng,
                state.delta,
                self._shares,
                *problem.shock_prior(state),
                spec.row_product,
                np.ones(len(spec.row_product)),
                spec.counts,
                spec.x_random,
                deviations,
                spec.nodes.weights,
                spec.markets.starts,
                self._steps,
            )
            state.residuals = problem.residuals(state.residuals, state.beta, state.first_stage, state.delta)
            total += acceptance.mean()
            if tune:
                self._tuned += 1
                self._steps = np.minimum(
                    self._steps * np.exp(2 * (acceptance - UTILITY_ACCEPTANCE) / self._tuned**0.5), 1
                )
        return total / repeats


def _has_small_markets(problem: Problem) -> bool:
    """Tell whether, for some product, sampling noise is a sizeable part of what a plain logit leaves over."""
    spec, x = problem.spec, problem.x * problem.units
    log_odds, inverse = spec.markets.log_odds(spec.smoothed_shares), 1 / (spec.counts + 0.5)
    noise = inverse[spec.markets.slot_of_row] + inverse[spec.markets.base_slot_of_row]
    squares = (log_odds - x @ np.linalg.lstsq(x, log_odds)[0]) ** 2
    return bool((np.bincount(spec.row_product, noise - SMALL_MARKET_NOISE * squares) > 0).any())
