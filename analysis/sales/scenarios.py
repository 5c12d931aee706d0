"""Read what-if tables of sales, and turn one market into a `Scenario`."""

import os
from collections.abc import Callable, Mapping

import numpy as np

from choicezoo.analysis.draws import Draws
from choicezoo.analysis.market.scenario import Assortment, Buyers, Scenario
from choicezoo.analysis.sales.demand import rule_of, shock_draws
from choicezoo.data.errors import DataError, unknown
from choicezoo.data.formats import is_frame
from choicezoo.data.labels import positions
from choicezoo.data.layout import Layout
from choicezoo.data.sales import Sales
from choicezoo.data.table import Table, TableLike
from choicezoo.models.core.arrays import Draw
from choicezoo.models.population.nodes import nodes_of
from choicezoo.models.sales.markets import WHAT_IF, Markets
from choicezoo.models.sales.specification import SalesSpecification


def read_markets(spec: SalesSpecification, table: Sales | TableLike, like: Mapping[str, str]) -> Markets:
    """Code other sales, or a what-if table. One without the column of markets is one market."""
    fitted = spec.markets.layout
    if not isinstance(table, Sales):
        rows = Table(table, labels=[fitted.market, fitted.product]).with_default(fitted.market, WHAT_IF)
        layout = Layout(rows, market=fitted.market, product=fitted.product)
    elif (table.reference is None) != (spec.sales.reference is None):
        raise DataError("These sales and the fitted ones must both have an outside good, or both have none.")
    else:
        layout = table._layout
    return Markets(layout, spec.design, spec.sales.reference, like)


def market_scenario(
    spec: SalesSpecification, sample: Draws, market: object, like: Mapping[str, str]
) -> Scenario:
    """Take the average market, a fitted one, or a table. Only a fitted market's label brings shocks."""
    markets = spec.markets
    if isinstance(market, Sales | os.PathLike) or is_frame(market):
        markets = read_markets(spec, market, like)
        if len(markets) > 1:
            raise DataError(f"market= takes the rows of one market, and this table has {len(markets)}.")
    elif market is not None:
        (place,) = positions([market], markets.labels)
        if place < 0:
            raise unknown("fitted market", market, markets.labels.astype(str))
        markets = read_markets(spec, markets.layout.table.frame[markets.layout.market_of_row == place], like)
    layout = markets.layout
    is_fitted = market is not None and positions(markets.labels, spec.markets.labels)[0] >= 0
    cells = (np.zeros(len(layout.table), dtype=int), layout.product_of_row)
    offered = np.ones((1, len(markets.options)), dtype=bool)
    draws = shock_draws(spec, markets, "fitted" if is_fitted else "zero", like)
    offset = _offset_by_product(spec, markets, market, like)
    choice_rule = spec.rules_of(markets, like)
    rule = spec.integration.for_markets(None) if market is None else rule_of(spec, markets)

    def buyers(rng: np.random.Generator, draw: Draw) -> Buyers:
        deviations, weights = nodes_of(rule.under(draw), 0)
        coefficients = np.tile(draw["beta"] + draws.shifts(rng, draw)[0], (len(weights), 1))
        coefficients[:, spec.tastes.positions] += deviations.T
        shocks = np.zeros(offered.shape[1])
        shocks[markets.row_option] = draws.shocks(rng, draw)
        shocks[: len(markets.products)] += offset(draw)
        return Buyers(coefficients, weights, choice_rule(draw), shocks)

    return Scenario(
        Assortment(spec.design, layout.table, cells, offered, markets.options, len(markets.products), like),
        sample,
        buyers,
    )


def _offset_by_product(
    spec: SalesSpecification, markets: Markets, market: object, like: Mapping[str, str]
) -> Callable[[Draw], np.ndarray | float]:
    """Return what gives any offset or fixed effects in one market. The average market has each product's mean."""
    if spec.effects:
        effects, rows = spec.offset_of(markets, like), np.bincount(markets.row_option)
        return lambda draw: np.bincount(markets.row_option, effects(draw)) / rows
    if not spec.offset:
        return lambda draw: 0.0
    if market is None:
        return spec.offset.averages(markets.products)
    values = spec.offset.on(markets.layout.table)
    return lambda draw: np.bincount(markets.layout.product_of_row, values(draw))
