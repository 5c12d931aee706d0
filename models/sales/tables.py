"""Write simulated sales and prices back into the user's table."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError
from choicezoo.data.table import Table
from choicezoo.models.core.arrays import Draw

if TYPE_CHECKING:
    from choicezoo.models.sales.specification import SalesSpecification


def with_sales(
    spec: "SalesSpecification", frame: pd.DataFrame, sold: np.ndarray, observed: Draw
) -> pd.DataFrame:
    """Return a copy of the table with these (market, option) sales, and any endogenous columns that are `observed`."""
    markets = spec.markets
    layout = markets.layout
    columns = spec.sales._options
    if columns["share"]:
        sold = sold / sold.sum(axis=1, keepdims=True)
    name = layout.table.column(str(columns["share"] or columns["units"])).name
    frame = frame.copy()
    frame[name] = sold[layout.market_of_row, layout.product_of_row]
    drawn = [value for name, value in observed.items() if name.startswith("endogenous")]
    if drawn and drawn[0].ndim > 1:  # joint shocks have one variable, by (market, column and product)
        grid = drawn[0].reshape(len(markets), -1, len(spec.products))
        drawn = list(grid[markets.row_market, :, spec.row_product].T)
    return _with_endogenous(spec, frame, drawn)


def require_linear(spec: "SalesSpecification") -> None:
    """Refuse a formula that is not linear in the endogenous columns. The graph follows new prices along its slope."""
    if not spec.first_stage:
        return
    table = spec.markets.layout.table
    moved = Table(_with_endogenous(spec, spec.sales.to_frame(), list(2 * spec.endogenous)))
    for column, slope in zip(spec.endogenous_columns, spec.slopes):
        here, jumps = spec.design.slope_between_jumps(table, column)
        there, _ = spec.design.slope_between_jumps(moved, column)
        if jumps.any() or not np.allclose(there, here, rtol=1e-4, atol=1e-6 * np.abs(slope).max()):
            raise DataError(
                f"Simulating {column!r} needs a formula that is linear in it. Put any transform in a column."
            )


def _with_endogenous(
    spec: "SalesSpecification", frame: pd.DataFrame, drawn: list[np.ndarray]
) -> pd.DataFrame:
    """Write each column's values by row, which are measured from each market's base, into the table."""
    markets = spec.markets
    layout = markets.layout
    for column, new in zip(spec.endogenous_columns, drawn):
        grid = markets.grid(layout.table.numbers(column))
        grid[markets.row_market, markets.row_option] += new - markets.relative(grid)
        frame[layout.table.column(column).name] = grid[layout.market_of_row, layout.product_of_row]
    return frame
