"""Own and cross elasticities of shares: section 6.2 of Musalem, Bradlow and Raju."""

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.aggregate.demand import Draw, FittedMarkets, deviations
from choicezoo.analysis.draws import Draws
from choicezoo.data.errors import unknown
from choicezoo.data.labels import positions
from choicezoo.models.aggregate.shares import choice_probabilities
from choicezoo.models.aggregate.specification import SalesSpecification


def share_elasticities(
    spec: SalesSpecification, draws: Draws, column: str, market: object, rng: np.random.Generator
) -> xr.DataArray:
    """Return d log share[j] / d log column[k], in one fitted market or, for None, in the average one."""
    markets, table = spec.markets, spec.markets.layout.table
    values = table.numbers(spec.design.numeric_column(column))
    design, log_slope = (
        markets.grid(rows)
        for rows in (spec.design.matrix(table), spec.design.slope(table, column) * values[:, None])
    )
    where = np.arange(len(markets)) if market is None else positions([market], markets.labels)
    if where[0] < 0:
        raise unknown("fitted market", market, markets.labels.astype(str))
    count = markets.offered[where].sum(axis=0)
    base = markets.base[0]
    order = np.append(np.flatnonzero((count > 0) & (np.arange(len(count)) != base)), base)
    x, log_slope = (grid[where].sum(axis=0)[order] / count[order, None] for grid in (design, log_slope))
    x, random = x[:-1] - x[-1], spec.tastes.positions
    inside = spec.inside_positions(markets.options)[order[:-1]]
    fitted = FittedMarkets(spec) if spec.shocks and market is not None else None

    def matrix(draw: Draw) -> np.ndarray:
        delta, tastes, weights = x @ draw["beta"], deviations(spec, draw), spec.nodes.weights
        if fitted:
            delta += (draw["shock"] if "shock" in draw else fitted.draw_shocks(rng, draw))[where[0], inside]
        p = np.empty((len(order), len(weights)))
        choice_probabilities(delta, np.ascontiguousarray(x[:, random]), tastes, p)
        pull = p * ((log_slope @ draw["beta"])[:, None] + log_slope[:, random] @ tastes)
        return (np.diag(pull @ weights) - (p * weights) @ pull.T) / (p @ weights)[:, None]

    labels = pd.Index(markets.options, dtype=object)[order].to_numpy()
    result = draws.stack(map(matrix, draws), {"share_of": labels, "change_in": labels}, "elasticity")
    in_order = np.argsort(order)
    return result.isel(share_of=in_order, change_in=in_order[order[in_order] < len(markets.products)])
