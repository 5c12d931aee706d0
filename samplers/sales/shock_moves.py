"""What each form of shocks brings to a chain: the densities that NUTS moves in, and the priors of the markets."""

from collections.abc import Iterator

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.models.sales.control_function import ControlFunction
from choicezoo.models.sales.joint_shocks import JointShocks
from choicezoo.models.sales.shares import most_slots
from choicezoo.models.sales.shocks import Shocks
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.runtime.cycle import Conditions
from choicezoo.samplers.sales.absorbed_density import AbsorbedDensity
from choicezoo.samplers.sales.control_density import ControlDensity
from choicezoo.samplers.sales.guess import rough_fit
from choicezoo.samplers.sales.joint_density import IntegratedDensity, RescaledDensity
from choicezoo.samplers.sales.likelihood import SalesLikelihood
from choicezoo.samplers.sales.points import FixedShares, FixedShocks, Points, SampledShocks
from choicezoo.samplers.sales.residuals import JointResiduals
from choicezoo.samplers.sales.shock_density import ShockDensity
from choicezoo.samplers.sales.state import SalesState
from choicezoo.samplers.sales.utilities import MarketPrior

# Markets count as small when sampling noise makes up this much of their shocks' variance.
SMALL_MARKET_NOISE = 0.05
# Shocks that the counts leave loose, or that are augmented, hold their covariance back. So the two take turns.
SMALL_MARKET_REPEATS = 4
# The standard deviation of the tastes, in `taste_units`, at which the coordinates' units are set.
TYPICAL_SPREAD = 0.5


class ShockMoves:
    """For a model without shocks, and the base of the others.

    Attributes
    ----------
    likelihoods : list of SalesLikelihood
        A sweep takes a NUTS step in the first, and in any second if that pays.
    """

    def __init__(self, spec: SalesSpecification, rng: np.random.Generator) -> None:
        self.spec = spec
        self.likelihoods = [self._posterior(FixedShocks(spec, spec.counts), ShockDensity(spec))]

    def market_priors(self, rng: np.random.Generator, state: SalesState) -> Iterator[MarketPrior]:
        """Yield a prior for each move of the markets' utilities, given the state after the last one."""
        yield from ()

    def variables(self, state: SalesState) -> Values:
        """Return the model's variables that belong to the shocks."""
        return {}

    def condition(self, conditions: Conditions) -> None:
        """Take other priors, or an offset."""
        for likelihood in self.likelihoods:
            likelihood.condition(conditions)

    def follow(self, state: SalesState) -> None:
        """Catch up with mean utilities that something else has moved."""

    def _typical(self, shocks: ShockDensity) -> Values:
        spec = self.spec
        return shocks.guess(rough_fit(spec, spec.smoothed_shares, np.full(len(spec.tastes), TYPICAL_SPREAD)))

    def _posterior(self, points: Points, shocks: ShockDensity) -> SalesLikelihood:
        return SalesLikelihood(points, shocks, self._typical(shocks), posterior=True)


class JointMoves(ShockMoves):
    """The shares stay fixed with the covariance integrated out. In small markets the standardised shocks do next."""

    def __init__(self, spec: SalesSpecification, rng: np.random.Generator) -> None:
        assert isinstance(spec.shocks, JointShocks)
        self.spec = spec
        self.residuals = JointResiduals(spec.shocks)
        self.likelihoods = [
            self._posterior(FixedShares(spec, spec.smoothed_shares), IntegratedDensity(self.residuals))
        ]
        is_small = self._has_small_markets()
        if is_small:
            self.likelihoods.append(
                self._posterior(FixedShocks(spec, spec.counts), RescaledDensity(self.residuals))
            )
        self._repeats = SMALL_MARKET_REPEATS if is_small or not spec.present.all() else 1

    def market_priors(self, rng: np.random.Generator, state: SalesState) -> Iterator[MarketPrior]:
        spec = self.spec
        for repeat in range(self._repeats):
            if repeat:
                self.residuals.update(state.values, state.delta)
                self.residuals.draw_cov(rng)
            shock, precision = self.residuals.shock_prior()
            mean = spec.markets.x @ state.values["beta"] + shock
            yield MarketPrior(
                mean, precision, spec.row_product, np.ones(len(mean)), np.ones(len(spec.markets), dtype=bool)
            )

    def variables(self, state: SalesState) -> Values:
        return self.residuals.variables()

    def condition(self, conditions: Conditions) -> None:
        super().condition(conditions)
        self.residuals.take_prior(conditions.priors["shock_cov"])

    def follow(self, state: SalesState) -> None:
        self.residuals.update(state.values, state.delta)

    def _has_small_markets(self) -> bool:
        """Tell whether, for some product, sampling noise is a sizeable part of what a plain logit leaves over."""
        spec = self.spec
        x = spec.markets.x * spec.units
        log_odds = spec.markets.log_odds(spec.smoothed_shares)
        squares = (log_odds - x @ np.linalg.lstsq(x, log_odds)[0]) ** 2
        excess = spec.markets.log_odds_variance(spec.counts) - SMALL_MARKET_NOISE * squares
        return bool((np.bincount(spec.row_product, excess) > 0).any())


class ControlMoves(ShockMoves):
    """The regimes are summed out. The shares stay fixed in large markets, and otherwise the z of `SampledShocks`."""

    def __init__(self, spec: SalesSpecification, rng: np.random.Generator) -> None:
        assert isinstance(spec.shocks, ControlFunction)
        self.spec = spec
        self._control = spec.shocks
        density = (AbsorbedDensity if spec.effects else ControlDensity)(spec.shocks)
        self.likelihoods = [self._posterior(self._points(density, rng), density)]

    def market_priors(self, rng: np.random.Generator, state: SalesState) -> Iterator[MarketPrior]:
        """Under AR(1), every other market moves given its neighbours."""
        control = self._control
        markets = self.spec.markets
        if self.spec.exact or not control.has_shock:
            return
        mean = self._mean(state)
        scale = control.scale(state.values)
        precision = np.eye(most_slots(markets.starts))
        if not control.autoregressive:
            yield MarketPrior(
                mean, precision, markets.place_of_row, 1 / scale, np.ones(len(markets), dtype=bool)
            )
            return
        for parity in (0, 1):
            centre, sd = control.periods.shock_given_neighbours(
                state.values["shock_ar"], (state.delta - mean) / scale
            )
            moving = np.arange(len(markets)) % 2 == parity
            yield MarketPrior(
                mean + scale * centre, precision, markets.place_of_row, 1 / (scale * sd), moving
            )

    def variables(self, state: SalesState) -> Values:
        control = self._control
        exogenous = state.delta - self._mean(state)
        shock = control.control_term(state.values, self.spec.residuals(state.values)) + exogenous
        found = {"shock": shock}
        if control.has_shock:
            omega = exogenous / control.scale(state.values)
            found["exogenous_shock"] = (
                omega.reshape(len(self.spec.markets), -1).T if control.autoregressive else omega
            )
        if effects := self.spec.effects:
            found["fixed_effect"] = state.values["fixed_effect"]
            found["free_effect"] = effects.to_free(found["fixed_effect"])
        if effects and self.spec.first_stage:
            found["first_stage_effect"] = state.values["first_stage_effect"]
            found["free_first_stage_effect"] = effects.to_free(found["first_stage_effect"])
        return found | {"regime": state.regime}

    def _mean(self, state: SalesState) -> np.ndarray:
        mean = state.in_regime(self._control.means(state.values, self.spec.residuals(state.values)))
        return mean + self.spec.effects.by_row(state.values["fixed_effect"]) if self.spec.effects else mean

    def _points(self, density: ControlDensity, rng: np.random.Generator) -> Points:
        spec = self.spec
        if not self._control.has_shock:
            return FixedShocks(spec, spec.counts)
        noise = spec.markets.log_odds_variance(spec.counts)
        variance = noise + self._control.scale(self._typical(density)) ** 2
        if spec.exact or spec.effects or np.mean(noise / variance) < SMALL_MARKET_NOISE:
            return FixedShares(spec, spec.smoothed_shares)
        points = SampledShocks(spec, spec.counts)
        points.z[:] = rng.standard_normal(len(noise))
        return points


MOVES_OF: dict[type[Shocks], type[ShockMoves]] = {
    Shocks: ShockMoves,
    JointShocks: JointMoves,
    ControlFunction: ControlMoves,
}
