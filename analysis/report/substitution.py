"""A report's parts on elasticities, diversion and willingness to pay, for any family."""

import warnings
from collections.abc import Callable

import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import interval_table
from choicezoo.analysis.market.welfare import SignWarning
from choicezoo.analysis.plots import plot_intervals
from choicezoo.analysis.report.content import (
    Content,
    Finding,
    Level,
    Options,
    Part,
    Picture,
    Question,
    Simulation,
    Table,
)
from choicezoo.analysis.report.estimates import IN_EACH_CELL
from choicezoo.analysis.report.tables import LARGEST_MATRIX, LONGEST_OPEN, number
from choicezoo.data.errors import few

# Beyond this many products, the cross elasticities would make most of the page's bytes.
MOST_CROSSED = 40
# Price elasticities of brands are seldom beyond -10.
LARGEST_PLAUSIBLE = 20


def elasticity_part(
    column: str, simulate: Callable[[int], xr.DataArray], where: str, options: Options, usual: int = 400
) -> Part:
    """Return the part on one column. `simulate` takes a number of draws, and `where` says for which market."""
    is_price = column == options.price

    def show(draws: xr.DataArray) -> Content:
        products = draws["change_in"].to_numpy()
        each = xr.DataArray(products, {"product": products})
        own = interval_table(draws.sel(share_of=each, change_in=each), 0.95)
        blocks: list[str | Table | Picture] = [
            f"An elasticity is the percentage change in a share when {column} rises by 1%, here {where}. "
            f"{_from_draws(draws)}"
        ]
        if is_price and len(own) <= LONGEST_OPEN:
            axes = pd.Series(f"% change in share for 1% more of its own {column}", own.index)
            caption = "Own elasticities, with central 95% intervals."
            blocks.append(Picture(plot_intervals(own, axes, warning=options.warning), caption))
        if len(products) > LARGEST_MATRIX:
            blocks.append(Table(own, f"Own elasticities in {column}, with central 95% intervals"))
        else:
            blocks.append(f"The row's share responds to the column's {column}. {IN_EACH_CELL}")
        if len(products) <= MOST_CROSSED:
            table = interval_table(draws, 0.95)
            decimals = 2 if table["mean"].abs().median() >= 0.1 else 3
            caption = f"Own and cross elasticities in {column}"
            blocks.append(Table(table, caption, decimals=decimals, is_matrix=True))
        return Content(blocks, [price_finding(own, column)] if is_price else [])

    return Part(
        f"Elasticities: {column}",
        show,
        Simulation(simulate, usual),
        question=Question.SENSE if is_price else None,
        seconds=0.25 if is_price else 0.05,
    )


def price_finding(own: pd.DataFrame, column: str) -> Finding:
    """Judge whether each product sells less when it costs more, given the intervals of its own elasticity."""
    own = own[own["sd"] > 0]  # a free option has no elasticity
    if own.empty:
        return Finding(Level.UNCHECKED, f"No share responds to {column} in the market of the elasticities.")
    if len(rising := own[own["lower"] > 0]):
        return Finding(
            Level.BAD,
            f"A higher {column} raises demand for {few(rising.index, 3)}.",
            "Do not set prices by this model yet. Look for a missing term that moves with price, such as quality.",
        )
    if len(unsure := own[own["upper"] >= 0]):
        return Finding(
            Level.DOUBT,
            f"It is not clear that a higher {column} lowers demand for {few(unsure.index, 3)}: "
            "the 95% interval of the elasticity includes zero.",
            "Before setting those prices, get data in which they vary more.",
        )
    ends = " to ".join(dict.fromkeys(number(value) for value in (own["mean"].min(), own["mean"].max())))
    if own["mean"].min() < -LARGEST_PLAUSIBLE:
        return Finding(
            Level.DOUBT,
            f"Own elasticities in {column} are {ends}, which is extreme for {own['mean'].idxmin()}.",
            "Look for a mistake in that product's prices.",
        )
    return Finding(Level.GOOD, f"A higher {column} lowers each product's demand, with elasticities of {ends}.")


def diversion_part(simulate: Callable[[int], xr.DataArray], where: str) -> Part:
    """Return the part on where a withdrawn product's buyers go."""

    def show(draws: xr.DataArray) -> Content:
        table = interval_table(draws, 0.95)
        lost_by, gained_by = (table.index.get_level_values(level) for level in (0, 1))
        text = (
            f"The part of a product's buyers (lost_by, the row) who would take another option (gained_by, the column) "
            f"if theirs were withdrawn, {where}. {_from_draws(draws)}"
        )
        table = table.mask(pd.Series(lost_by == gained_by, table.index), axis=0)
        return Content([text, Table(table, "Diversion ratios", decimals=3, is_matrix=True)])

    return Part("Diversion", show, Simulation(simulate), seconds=0.05)


def willingness_part(value: Callable[..., pd.DataFrame], column: str) -> Part:
    """Return the part on values in money. `value` is a family's `willingness_to_pay`."""

    def simulate(draws: int) -> tuple[pd.DataFrame, list[str]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SignWarning)
            table = value(column, draws=draws)
        return table, [str(one.message) for one in caught if one.category is SignWarning]

    def show(result: tuple[pd.DataFrame, list[str]]) -> Content:
        table, notes = result
        text = f"What one more unit of each term is worth, in the units of {column}, where that is at its mean."
        if table.index.nlevels > 1:
            text += " People differ: at the quantile 0.25, a quarter of them value the term less."
        caption = "Willingness to pay: posterior medians, with central 95% intervals"
        findings = [Finding(Level.DOUBT, *split_advice(note)) for note in notes]
        return Content([text, *notes, Table(table, caption)], findings)

    return Part("Willingness to pay", show, Simulation(simulate), question=Question.SENSE, seconds=0.05)


def _from_draws(draws: xr.DataArray) -> str:
    return f"Means and central 95% intervals are from {draws.sizes['chain'] * draws.sizes['draw']:,} posterior draws."
