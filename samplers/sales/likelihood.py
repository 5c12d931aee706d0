"""The log likelihood of sales and endogenous columns, with its gradient: equation 16 of Park and Gupta.

It serves `choicezoo.mle` and every chain that integrates consumers out. Its `points` say what is held fixed while the
parameters move, and its `shocks` give the density of the shocks and the prices.
"""

from collections import defaultdict

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.sales.integration import FollowingIntegration, Integration
from choicezoo.models.sales.inversion import FULL_EFFORT, NO_GRADIENT, Effort
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.coordinates import (
    Coordinates,
    Gradients,
    Interval,
    Scaled,
    Triangle,
    add_to,
    prior_term,
)
from choicezoo.samplers.moves.many_tastes import ManyTasteCoordinates
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.moves.taste_coordinates import TasteCoordinates, TasteCovariance
from choicezoo.samplers.runtime.cycle import Conditions
from choicezoo.samplers.sales.evidence import has_evidence, score_evidence
from choicezoo.samplers.sales.guess import taste_units
from choicezoo.samplers.sales.mixture_coordinates import MixtureCoordinates
from choicezoo.samplers.sales.points import FixedShares, Held, Points
from choicezoo.samplers.sales.shock_density import SMALL_UTILITY, Evaluation, ShockDensity
from choicezoo.samplers.sales.state import SalesState


class SalesLikelihood:
    """A function of a position. As a `posterior`, it includes the priors.

    For a maximum, the tastes' standard deviations are free to cross zero, where the likelihood is smooth.

    Attributes
    ----------
    failures : int
        How often the share equation could not be solved. The density is zero there, so no such point is accepted.
    """

    scratch = ("_fit", "_fit_of_signed", "_log_odds", "_offset")

    def __init__(self, points: Points, shocks: ShockDensity, start: Values, *, posterior: bool) -> None:
        spec = shocks.spec
        self.spec = spec
        self.points = points
        self.shocks = shocks
        self.failures = 0

        signs = spec.tastes.signs
        blocks = {"beta": Scaled(np.where(signs, SMALL_UTILITY, 1) * spec.units, signs)}
        blocks |= shocks.blocks(start, posterior=posterior)
        if people := spec.demographics:
            units = people.free_part(taste_units(spec) / people.spreads[:, None])
            blocks[people.name] = Scaled(units[people.name])
        blocks |= _nest_blocks(spec, posterior)
        self.coordinates: Coordinates
        if spec.mixture:
            self.coordinates = MixtureCoordinates(blocks, spec.mixture, taste_units(spec) / 2)
        elif posterior:
            self.coordinates = Coordinates(blocks, _taste_coordinates(spec), posterior=True)
        else:
            blocks["factor"] = Triangle(taste_units(spec), full=spec.tastes.correlated)
            self.coordinates = Coordinates(blocks, posterior=False)
        self.condition(Conditions(spec.priors if posterior else {}))

        self._follows_shares = posterior and isinstance(points, FixedShares)
        if self._follows_shares:
            self._fit = spec.least_squares()
            self._fit_of_signed = self._fit @ (spec.markets.x * np.abs(signs))
            self._log_odds = spec.markets.log_odds(spec.smoothed_shares)

    def __call__(self, position: np.ndarray) -> Point:
        return self.evaluate(position, self.spec.integration)

    def evaluate(
        self,
        position: np.ndarray,
        integration: Integration,
        effort: Effort = FULL_EFFORT,
    ) -> Point:
        """Evaluate by any rule of integration. A gradient that the `effort` leaves out is NaN."""
        try:
            return self._evaluate(position, integration, effort)
        except np.linalg.LinAlgError:  # a diverging step has made the tastes' covariance singular
            return _impossible(position)

    def _evaluate(self, position: np.ndarray, integration: Integration, effort: Effort) -> Point:
        values = self.coordinates.constrain(position)
        nodes, through_nodes = self.spec.nodes_at(values, integration)
        if not self.points.follow(nodes, effort):
            self.failures += 1
            return _impossible(position)
        values["beta"] = values["beta"] + self._ridge(values["beta"])
        means, scale = self.shocks.locate(values)
        omega, log_weights = self.points.evaluate(means + self._offset, scale)
        gradients: Gradients = defaultdict(float)
        summed = self.shocks.add_up(values, omega, log_weights, gradients)
        if not np.isfinite(summed.log_density):
            return _impossible(position)

        density = summed.log_density + self._prior(values, gradients)
        if has_evidence(self.spec):  # these models have one point
            delta = means[0] + self._offset + scale * omega[0]
            of_evidence, by_delta = score_evidence(self.spec, values, delta, integration, gradients)
            density += of_evidence
            by = self.points.pullback(summed.by_omega + scale * by_delta, summed.chances)
            by = by._replace(means=by.means + by_delta, scale=by.scale + omega[0] * by_delta)
        else:
            by = self.points.pullback(summed.by_omega, summed.chances)
        density += self.shocks.pullback(values, by.means, by.scale, gradients)

        if self._follows_shares:
            by = by._replace(solution=by.solution + gradients["beta"] @ self._fit)
            gradients["beta"] -= gradients["beta"] @ self._fit_of_signed
        if effort.gradient and (len(self.spec.tastes) or nodes.links):
            add_to(gradients, through_nodes(self.points.by_nodes(by)))
        of_coordinates, slope = self.coordinates.pullback(position, values, gradients)
        evaluation = Evaluation(values, means, scale, omega, summed)
        return Point(
            position, density + of_coordinates, slope if effort.gradient else slope * np.nan, evaluation
        )

    def condition(self, conditions: Conditions) -> None:
        """Take other priors, or an offset."""
        coordinates = self.coordinates
        self._prior = prior_term(conditions.priors, coordinates.blocks)
        self._offset = 0.0 if conditions.offset is None else conditions.offset
        coordinates.take_priors(conditions.priors)

    def nodes(self, values: Values) -> Nodes:
        """Return the deviations of the tastes."""
        return self.spec.nodes_at(values, self.spec.integration)[0]

    def guess(self, values: Values) -> np.ndarray:
        """Return the position of rough values, which are first brought into their supports."""
        values = self.coordinates.constrain(self.coordinates.unconstrain(values))
        self.points.follow(self.nodes(values), NO_GRADIENT)
        return self._position(values)

    def hold(self, state: SalesState) -> np.ndarray:
        """Fix what the points and the shocks keep fixed, and return the position of a chain's state."""
        values = self.shocks.hold(state)
        means, scale = self.shocks.locate(values)
        mean = state.in_regime(means)
        omega = np.divide(state.delta - mean, scale, out=np.zeros(len(mean)), where=scale != 0)
        self.points.hold(Held(state.shares, mean + self._offset, scale, omega), self.nodes(values))
        return self._position(values)

    def _position(self, values: Values) -> np.ndarray:
        beta = values["beta"] - self._ridge(values["beta"])
        return self.coordinates.unconstrain(values | {"beta": beta})

    def _ridge(self, beta: np.ndarray) -> np.ndarray | float:
        """Return how far the least squares fit of the coefficients without a sign has moved with the rest.

        With the shares fixed they are measured from that fit. It straightens the ridge along which they follow the
        tastes, and has no Jacobian.
        """
        if not self._follows_shares:
            return 0.0
        assert isinstance(self.points, FixedShares)
        return self._fit @ (self.points.inverter.delta - self._log_odds) - self._fit_of_signed @ beta


def population_variables(spec: SalesSpecification, values: Values) -> Values:
    """Return those of the model's free variables that `values` determine."""
    if spec.mixture:
        cov = values["component_factor"] @ values["component_factor"].mT
        found = spec.mixture.in_order(values | {"component_cov": cov}, taste_units(spec))
    else:
        found = values | TasteCovariance.of(values["factor"]).variables(spec.priors)
    if "shock_scale" in values:
        found["shock_scale"] = np.abs(values["shock_scale"])
    if "shock_root" in values:
        found["shock_cov"] = values["shock_root"] @ values["shock_root"].mT
    return {name: found[name] for name in spec.priors if name in found}


def _nest_blocks(spec: SalesSpecification, posterior: bool) -> dict[str, Scaled]:
    """For a maximum, a log-sum coefficient may be any positive number."""
    blocks: dict[str, Scaled] = {}
    if prior := spec.priors.get("logsum"):
        blocks["logsum"] = (
            Interval(*prior.interval()) if posterior else Scaled(np.full(prior.shape, 0.25), 1.0)
        )
    if prior := spec.priors.get("allocation_logit"):
        blocks["allocation_logit"] = Scaled(np.ones(prior.shape))
    return blocks


def _taste_coordinates(spec: SalesSpecification) -> TasteCoordinates:
    units = taste_units(spec) / 2
    if isinstance(spec.integration, FollowingIntegration) and spec.tastes.correlated:
        return ManyTasteCoordinates(spec.tastes, spec.priors, units, spec.integration.buyers.telling_tastes())
    return TasteCoordinates(spec.tastes, spec.priors, units)


def _impossible(position: np.ndarray) -> Point:
    return Point(position, -np.inf, np.full(len(position), np.nan))
