"""The simulator of a model of aggregate sales."""

from typing import Any

import numpy as np
import xarray as xr

from choicezoo.analysis.sales.demand import shock_draws
from choicezoo.analysis.sales.family import SalesAnalysis
from choicezoo.analysis.sales.people import members, noise_of
from choicezoo.analysis.sales.scenarios import read_markets
from choicezoo.analysis.sales.shock_draws import with_typical
from choicezoo.analysis.simulator.attributes import MOST_PRODUCTS, Attributes, Offered, Start
from choicezoo.analysis.simulator.market import Market, Options, Reader
from choicezoo.analysis.simulator.packing import Arrays, most_seats
from choicezoo.analysis.simulator.respondents import Seats
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.models.core.arrays import Draw
from choicezoo.models.population.nodes import default_rule, nodes_of, sobol_sequence
from choicezoo.models.rules.rule import ChoiceRule
from choicezoo.models.sales.integration import Integration
from choicezoo.models.sales.markets import WHAT_IF, Markets
from choicezoo.models.sales.specification import SalesSpecification

SHOCK_NOTES = {
    "new": "The intervals are for one new market, so they include the swings in demand that the model cannot explain.",
    "zero": "The shares are those of a market with no unexplained swing in demand.",
}


class SalesMarket(Market):
    """The buyers are the nodes of the integral over tastes. Each draw has a shock for each fitted product."""

    def __init__(self, spec: SalesSpecification, options: Options) -> None:
        self.spec = spec
        self._shocks = options.shocks or "new"
        require_one_of("rule for a simulator's shocks", self._shocks, SHOCK_NOTES)
        if options.segment_columns or options.people is not None:
            raise DataError("Sales name no people, so segments= and people= are for individual choices only.")
        if spec.effects:
            raise DataError(
                "The simulator's page cannot evaluate the effects of absorb=. Put them in the formula."
            )
        self._nodes = spec.integration.for_markets(None)
        self._most = most_seats(len(spec.tastes))
        self._seats = None
        if spec.demographics and not spec.mixture:  # agents may be real people, and too many
            weights = self._nodes.standard.weights[0]
            self._seats = Seats(weights, np.zeros(len(weights), dtype=int), self._most)
        layout = spec.markets.layout
        offered = Offered(
            layout.table, layout.market_of_row, layout.product_of_row, spec.markets.products, layout.product
        )
        super().__init__(spec, options, Attributes(spec.design, offered, tells_options_apart=True))

    def start(self) -> Start:
        spec = self.spec
        if self.options.products is None:
            is_long = len(spec.markets.products) > MOST_PRODUCTS  # then they seldom share a market
            return self.attributes.typical(len(spec.markets) - 1 if is_long else None)
        like = spec.read_like(self.options.like)
        markets = read_markets(spec, self.options.products, like)
        if len(markets) > 1:
            raise DataError(f"products= takes the rows of one market, and this table has {len(markets):,}.")
        return self.attributes.read(markets.layout.table, like)

    def posterior(self, analysis: SalesAnalysis) -> xr.Dataset:
        return analysis.posterior

    def rule(self, draw: Draw) -> ChoiceRule:
        return self.spec.rules_of(self.spec.markets, {})(draw)

    def reader(self, analysis: SalesAnalysis) -> Reader:
        market = self._market_of_all()
        swings = shock_draws(self.spec, market, self._shocks, {})
        options = self.attributes.options

        def read(rng: np.random.Generator, draw: Draw) -> Arrays:
            buyers = self._buyers(rng, draw, draw["beta"] + swings.shifts(rng, draw)[0])
            shocks = np.bincount(market.row_option, swings.shocks(rng, draw), len(market.options))
            return {
                **buyers,
                **self._nests(draw),
                "shocks": shocks[options],
                "entrantSd": self._entrant_sd(draw)[swings.inside[options]],
                "entrantNoise": rng.standard_normal(1),
            }

        return read

    def describe(self) -> dict[str, Any]:
        outside = "None of these" if self.spec.sales.reference is None else None
        notes = [SHOCK_NOTES[self._shocks]] if self.spec.shocks.has_shock else []
        if self.spec.mixture:
            notes.append(f"Each draw holds {self._most:,} random buyers, which widens the intervals.")
        if self.spec.demographics:
            notes.append("The buyers are the people of all the fitted markets together.")
        if self._seats and self._nodes.count > self._most:
            notes.append(
                f"Each draw holds a random {len(self._seats.weights):,} of them, which widens the intervals."
            )
        return {"outside": outside, "filters": [], "groups": [[]], "notes": notes}

    @property
    def usual_size(self) -> float:
        sizes = self.spec.sales.market_size
        return super().usual_size if sizes is None else max(round(sizes.median()), 1)

    def _market_of_all(self) -> Markets:
        """Return a new market that offers every fitted product."""
        layout = self.spec.markets.layout
        is_first = np.zeros(len(layout.table), dtype=bool)
        is_first[np.unique(layout.product_of_row, return_index=True)[1]] = True
        rows = layout.table.take(is_first).with_column(layout.market, WHAT_IF)
        return read_markets(self.spec, rows.frame, {})

    def _buyers(self, rng: np.random.Generator, draw: Draw, beta: np.ndarray) -> Arrays:
        if self.spec.mixture:  # the components' weights change from draw to draw
            z = sobol_sequence(noise_of(self.spec), self._most, int(rng.integers(2**31)))
            weights = np.full(self._most, 1 / self._most)
            return {
                "coefficients": members(self.spec, draw, z),
                "weights": weights,
                "groups": np.zeros(self._most),
            }
        deviations, weights = nodes_of(self._integration(rng).under(draw), 0)
        if self._seats:
            deviations, weights = deviations[:, self._seats.deal(rng)], self._seats.weights
        coefficients = np.tile(beta, (len(weights), 1))
        coefficients[:, self.spec.tastes.positions] += deviations.T
        return {"coefficients": coefficients, "weights": weights, "groups": np.zeros(len(weights))}

    def _nests(self, draw: Draw) -> Arrays:
        """Return the log allocations by (product, nest), with any outside good last."""
        if not (nesting := self.spec.nesting):
            return {}
        options = [*self.attributes.options, *([-1] if self.spec.sales.reference is None else [])]
        return {"allocations": nesting.matrix(draw)[options], "logsums": nesting.logsums(draw)}

    def _integration(self, rng: np.random.Generator) -> Integration:
        """Take the model's nodes if they fit. Fewer are scrambled for each draw, so the stated error covers theirs."""
        spec = self.spec
        if self._seats or self._nodes.count <= self._most:
            return self._nodes
        if default_rule(len(spec.tastes)) == "grid":
            return Integration(spec.tastes, self._most)
        return spec.following(self._most, int(rng.integers(2**31)))

    def _entrant_sd(self, draw: Draw) -> np.ndarray:
        """Return the spread of an entrant's shock if it is like each inside product, and last like the reference."""
        sd = draw["shock_sd"] if "shock_sd" in draw and self._shocks == "new" else 0.0
        return with_typical(np.broadcast_to(sd, len(self.spec.products)))
