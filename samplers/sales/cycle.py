"""One chain of the sampler for models with a control function. `docs/architecture.md` gives the reasons."""

import numpy as np

from choicezoo.data.errors import SamplingError
from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.shares import market_shares, most_slots
from choicezoo.samplers.moves.adaptation import AdaptiveNuts, dispersed_start
from choicezoo.samplers.moves.nuts import Point, Transition
from choicezoo.samplers.sales.coordinates import Coordinates
from choicezoo.samplers.sales.integrated_cycle import MOST_STARTS, STAT_TYPES, UTILITY_ACCEPTANCE
from choicezoo.samplers.sales.likelihood import Found, Likelihood, first_guess
from choicezoo.samplers.sales.paths import draw_path
from choicezoo.samplers.sales.points import FixedShares, SampledShocks
from choicezoo.samplers.sales.utilities import update_utilities

# Markets count as large when sampling noise is less than this part of their shocks' variance.
LARGE_MARKET_NOISE = 0.05


class ControlCycle:
    """NUTS on the population with the regimes summed out, then the regimes, then each market's shocks.

    NUTS holds the true shares fixed in large markets, and otherwise the z of `SampledShocks`.
    """

    stat_types = STAT_TYPES

    def __init__(self, spec: ControlSpecification, rng: np.random.Generator, target_accept: float) -> None:
        self.spec, self._rng, self._steps, self._tuned = spec, rng, np.ones(len(spec.markets)), 0
        self.regime = np.zeros(len(spec.periods) if spec.regimes > 1 else 0, dtype=np.int64)
        with np.errstate(all="ignore"):
            self.density, start = self._start()
            self._nuts = AdaptiveNuts(self.density, start, np.ones(len(start.position)), target_accept)
        self._take(start)

    def sweep(self, tune: bool) -> dict[str, float]:
        """Update everything once, and return the statistics."""
        failures, stats, start = self.density.failures, {"utility_accept": np.nan}, self.point
        with np.errstate(all="ignore"):
            if self.spec.has_shock and not self.spec.exact:
                stats["utility_accept"] = self._update_markets(tune)
                start = self._hold()
            if np.isfinite(start.log_density):
                point, transition = self._nuts.step(self._rng, self.density, start, tune)
                self._take(point)
            else:  # the shares cannot be inverted even here, so the population waits for other shocks
                transition = Transition(gradients=1, diverging=True)
        stats |= {
            "diverging": transition.diverging,
            "n_steps": transition.gradients,
            "nuts_accept": transition.acceptance,
        }
        return stats | {"failed_inversions": self.density.failures - failures}

    def variables(self) -> dict[str, np.ndarray]:
        """Return the current values of the model's variables."""
        spec, (values, _, scale, *_) = self.spec, self.point.extra
        shock = spec.control_term(values, spec.residuals(values)) + scale * self.omega
        own = self.omega.reshape(len(spec.markets), -1).T if spec.autoregressive else self.omega
        return self.density.coordinates.variables(values) | {
            "shock": shock,
            "exogenous_shock": own,
            "regime": self.regime,
        }

    def _start(self) -> tuple[Likelihood, Point]:
        spec = self.spec
        typical = first_guess(spec, spec.smoothed_shares, np.full(len(spec.tastes), 0.5))
        sampled, coordinates = (
            SampledShocks(spec, spec.counts, spec.regimes, spec.has_shock),
            Coordinates(spec, typical, posterior=True),
        )
        noise = np.mean(
            sampled.noise / (sampled.noise + typical["shock_scale"][spec.group_of("shock_scale")] ** 2)
        )
        is_large = spec.exact or (spec.has_shock and noise < LARGE_MARKET_NOISE)
        density = Likelihood(coordinates, FixedShares(spec, spec.smoothed_shares) if is_large else sampled)
        if spec.has_shock and not is_large:
            sampled.z = np.tile(self._rng.standard_normal(sampled.z.shape[1:]), (spec.regimes, 1, 1))
        for _ in range(MOST_STARTS):
            values = first_guess(spec, spec.smoothed_shares, self._rng.uniform(0.2, 1, len(spec.tastes)))
            if np.isfinite((guess := density(density.position_of(values))).log_density):
                return density, dispersed_start(self._rng, density, guess, np.ones(coordinates.size))
        raise SamplingError(
            f"None of {MOST_STARTS} starting points has a finite density. Look for extreme values or priors."
        )

    def _take(self, point: Point) -> None:
        """Move to a point, draw the regimes that were summed out, and keep their means and shocks."""
        found: Found = point.extra
        self.point, rows, regime = point, np.arange(len(found.scale)), np.zeros(len(found.scale), dtype=int)
        if found.summed.moved is not None:
            self.regime = draw_path(self._rng, found.summed.moved)
            regime = self.regime[self.spec.periods.of_market[self.spec.markets.row_market]]
        self.mean, self.omega = found.means[regime, rows], found.omega[regime, rows]

    def _hold(self) -> Point:
        spec, points, (values, _, scale, deviations, *_) = self.spec, self.density.points, self.point.extra
        if isinstance(points, FixedShares):
            delta = self.mean + scale * self.omega
            points.shares = market_shares(
                delta, spec.x_random, deviations, spec.nodes.weights, spec.markets.starts
            )
        else:
            points.hold(np.tile(self.omega, (spec.regimes, 1, 1)), self.mean, scale, deviations)
        return self.density(self.density.position_of(values))

    def _update_markets(self, tune: bool) -> float:
        """Move each market's shocks. Under AR(1), every other market moves given its neighbours."""
        spec, markets, (values, _, scale, deviations, *_) = self.spec, self.spec.markets, self.point.extra
        within, acceptance = (
            np.arange(len(scale)) - markets.starts[markets.row_market],
            np.zeros(len(markets)),
        )
        turns = np.arange(len(markets)) % 2 if spec.autoregressive else np.zeros(len(markets))
        for turn in np.unique(turns):
            centre, sd = spec.shock_given_neighbours(values, self.omega)
            delta = self.mean + scale * self.omega
            prior = self.mean + scale * centre, np.eye(most_slots(markets.starts)), within, 1 / (scale * sd)
            data = spec.counts, spec.x_random, deviations, spec.nodes.weights, markets.starts
            acceptance += update_utilities(
                self._rng, delta, np.empty(len(spec.counts)), *prior, *data, self._steps * (turns == turn)
            )
            self.omega = (delta - self.mean) / scale
        if tune:
            self._tuned += 1
            self._steps = np.minimum(
                self._steps * np.exp(2 * (acceptance - UTILITY_ACCEPTANCE) / self._tuned**0.5), 1
            )
        return acceptance.mean()
