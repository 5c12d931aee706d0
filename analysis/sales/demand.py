"""The shares of any markets under one posterior draw."""

from collections.abc import Mapping

import numpy as np

from choicezoo.analysis.sales.control_draws import ControlDraws
from choicezoo.analysis.sales.joint_draws import JointDraws
from choicezoo.analysis.sales.people import members, noise_of
from choicezoo.analysis.sales.shock_draws import ShockDraws
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.models.core.arrays import Draw
from choicezoo.models.distributions.counts import draw_counts
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.sales.consumers import MOST_CHOICES
from choicezoo.models.sales.control_function import ControlFunction
from choicezoo.models.sales.integration import Integration
from choicezoo.models.sales.joint_shocks import JointShocks
from choicezoo.models.sales.markets import WHAT_IF, Markets
from choicezoo.models.sales.purchases import simulate_choices
from choicezoo.models.sales.shares import market_shares
from choicezoo.models.sales.shocks import Shocks
from choicezoo.models.sales.specification import SalesSpecification

SHOCK_RULES = ("new", "given_prices", "fitted", "zero")
DRAWS_OF: dict[type[Shocks], type[ShockDraws]] = {
    Shocks: ShockDraws,
    JointShocks: JointDraws,
    ControlFunction: ControlDraws,
}


def shock_draws(spec: SalesSpecification, markets: Markets, rule: str, like: Mapping[str, str]) -> ShockDraws:
    """Return what draws these markets' shocks by a rule."""
    require_one_of("rule for shocks", rule, SHOCK_RULES)
    return DRAWS_OF[type(spec.shocks)](spec, markets, rule, like)


def rule_of(spec: SalesSpecification, markets: Markets) -> Integration:
    """Return what averages over these markets' people. One without a label has the people of all fitted markets."""
    if markets is spec.markets:
        return spec.integration
    return spec.integration.for_markets(None if list(markets.labels) == [WHAT_IF] else markets.labels)


class Demand:
    """Markets on which to evaluate a fitted model, and a rule for their shocks. `Fit.predict` states the rules."""

    def __init__(
        self, spec: SalesSpecification, markets: Markets, rule: str, like: Mapping[str, str] | None = None
    ) -> None:
        self.spec = spec
        self.markets = markets
        self.x_random = np.ascontiguousarray(markets.x[:, spec.tastes.positions])
        self.draws = shock_draws(spec, markets, rule, like or {})
        self._offset = spec.offset_of(markets, like or {})
        self._links = spec.links_of(markets, like or {})
        self._rule = rule_of(spec, markets)

    def utilities(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Draw the shocks, and return the rows' mean utilities."""
        beta = (draw["beta"] + self.draws.shifts(rng, draw))[self.markets.row_market]
        return np.einsum("rk,rk->r", self.markets.x, beta) + self.draws.shocks(rng, draw) + self._offset(draw)

    def shares(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Draw the shocks, and return the shares as (market, option)."""
        delta = self.utilities(rng, draw)
        nodes = self._rule.under(draw)._replace(links=self._links(draw))
        return self.markets.spread(market_shares(delta, self.x_random, nodes, self.markets.starts))

    def choices(self, rng: np.random.Generator, draw: Draw, consumers: int) -> np.ndarray:
        """Draw the shocks and a panel of new consumers, and return their options as (market, consumer)."""
        if self.spec.demographics:
            raise DataError("Each market has its own agents, so nobody has a history across markets.")
        z = rng.standard_normal((noise_of(self.spec), consumers)).T
        deviations = (members(self.spec, draw, z) - draw["beta"])[:, self.spec.tastes.positions]
        panel = Nodes.shared(deviations.T, np.full(consumers, 1 / consumers))._replace(
            links=self._links(draw)
        )
        return simulate_choices(rng, self.markets, self.utilities(rng, draw), self.x_random, panel)

    def sampled_shares(self, rng: np.random.Generator, draw: Draw, sizes: np.ndarray) -> np.ndarray:
        """Draw the shares of markets of these sizes. A panel model's consumers are the same in all of them."""
        if not (self.spec.panel and (sizes == round(sizes[0])).all() and sizes.sum() <= MOST_CHOICES):
            return draw_counts(rng, sizes, self.shares(rng, draw)) / sizes[:, None]
        choices = self.choices(rng, draw, int(sizes[0]))
        return np.array([np.bincount(row, minlength=len(self.markets.options)) for row in choices]) / sizes[0]
