"""A report's parts on elasticities, diversion and willingness to pay, for any family."""

import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import interval_table
from choicezoo.analysis.market.scenario import Assortment
from choicezoo.analysis.market.verbs import MarketVerbs
from choicezoo.analysis.market.welfare import SignWarning
from choicezoo.analysis.plots import plot_intervals
from choicezoo.analysis.report.building import failed_part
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
    split_advice,
)
from choicezoo.analysis.report.estimates import IN_EACH_CELL
from choicezoo.analysis.report.tables import LARGEST_MATRIX, LONGEST_OPEN, decimals_for, number
from choicezoo.data.errors import DataError, few

# Beyond this many products, the cross elasticities would make most of the page's bytes.
MOST_CROSSED = 40
MOST_PRODUCTS = 500
# The most numbers in the draws of a matrix: 80 MB.
LARGEST_RESULT = 10_000_000
# With fewer draws, none lies beyond the ends of a 95% interval.
FEWEST_DRAWS = 40
USUAL_DRAWS = 200
# Price elasticities of brands are seldom beyond -10.
LARGEST_PLAUSIBLE = 20


def market_parts(analysis: MarketVerbs, options: Options, where: str) -> list[Part]:
    """Return all three kinds of part for a family with logit shares. `where` describes its default market."""
    values = willingness_parts(analysis, options)
    try:
        assortment = analysis.scenario(draws=1).assortment
        count = len(assortment.labels)
        if count > MOST_PRODUCTS:
            raise DataError(f"{count:,} products are too many. Call fit.elasticities with market=.")
    except DataError as error:
        return [failed_part("Elasticities", error, Question.SENSE), *values]
    is_small = count <= MOST_CROSSED
    usual = min(USUAL_DRAWS, LARGEST_RESULT // count**2)
    parts = [
        elasticity_part(analysis, column, options, where, usual)
        for column in price_first(assortment.design.numeric_columns, options)
        if column == options.price or (is_small and _is_graded_attribute(assortment, column))
    ]
    if is_small and count > 2:
        parts.append(_diversion_part(analysis, options, where))
    return parts + values


def price_first(columns: Iterable[str], options: Options) -> list[str]:
    """Put the column that readers look for at the front."""
    return sorted(columns, key=lambda column: column != options.price)


def elasticity_part(analysis: Any, column: str, options: Options, where: str, usual: int) -> Part:
    """Return the part on one column, from the `usual` number of draws if there is time."""
    is_price = column == options.price

    def simulate(draws: int) -> xr.DataArray:
        return analysis.elasticities(column, draws=draws, random_seed=options.random_seed)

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
        is_crossed = bool((draws.where(draws["share_of"] != draws["change_in"], 0) != 0).any())
        if not is_crossed:
            blocks.append(f"In this model no share responds to another's {column}.")
        if len(products) > LARGEST_MATRIX or not is_crossed:
            blocks.append(Table(own, f"Own elasticities in {column}, with central 95% intervals"))
        else:
            blocks.append(f"The row's share responds to the column's {column}. {IN_EACH_CELL}")
        if is_crossed and len(products) <= MOST_CROSSED:
            table = interval_table(draws, 0.95)
            decimals = decimals_for(table["mean"])
            caption = f"Own and cross elasticities in {column}"
            blocks.append(Table(table, caption, decimals=decimals, is_matrix=True))
        lowest = analysis.spec.design.ranges[column][0]
        return Content(blocks, [price_finding(own, column, lowest)] if is_price else [])

    return Part(
        f"Elasticities: {column}",
        show,
        Simulation(simulate, usual, FEWEST_DRAWS),
        question=Question.SENSE if is_price else None,
    )


def price_finding(own: pd.DataFrame, column: str, lowest_price: float) -> Finding:
    """Judge whether each product sells less when it costs more, given the intervals of its own elasticity."""
    if lowest_price < 0:
        text = f"Some values of {column} are negative, so the signs of its elasticities were not judged."
        return Finding(Level.UNCHECKED, text, f"See whether the estimates for {column} have the right sign.")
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
    return Finding(
        Level.GOOD, f"A higher {column} lowers each product's demand, with elasticities of {ends}."
    )


def _diversion_part(analysis: MarketVerbs, options: Options, where: str) -> Part:
    """Return the part on where a withdrawn product's buyers go."""

    def simulate(draws: int) -> xr.DataArray:
        return analysis.diversion(draws=draws, random_seed=options.random_seed)

    def show(draws: xr.DataArray) -> Content:
        table = interval_table(draws, 0.95)
        lost_by, gained_by = (table.index.get_level_values(level) for level in (0, 1))
        text = (
            f"The part of a product's buyers (the row, or lost_by) who would take another option (gained_by) "
            f"if theirs were withdrawn, {where}. {_from_draws(draws)}"
        )
        table = table.mask(pd.Series(lost_by == gained_by, table.index), axis=0)
        decimals = decimals_for(table["mean"])
        return Content([text, Table(table, "Diversion ratios", decimals=decimals, is_matrix=True)])

    return Part("Diversion", show, Simulation(simulate, fewest=FEWEST_DRAWS))


def willingness_parts(analysis: Any, options: Options) -> list[Part]:
    """Return the part on values in money, if there is a price and something to pay for."""
    column = options.price
    if column is None or analysis.spec.design.reads([column]).all():
        return []

    return [Part("Willingness to pay", lambda: _willingness(analysis, column), question=Question.SENSE)]


def _willingness(analysis: Any, column: str) -> Content:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SignWarning)
        table = analysis.willingness_to_pay(column, draws=USUAL_DRAWS)
    notes = [str(one.message) for one in caught if one.category is SignWarning]
    text = f"What one more unit of each term is worth, in the units of {column}, where that is at its mean."
    if table.index.nlevels > 1:
        text += " People differ: at the quantile 0.25, a quarter of them value the term less."
    caption = "Willingness to pay: posterior medians, with central 95% intervals"
    findings = [Finding(Level.DOUBT, *split_advice(note)) for note in notes]
    return Content([text, *notes, Table(table, caption)], findings)


def _is_graded_attribute(assortment: Assortment, column: str) -> bool:
    """Tell a product's attribute with several values from a yes or no, and from a trait of the person or market."""
    values = pd.Series(assortment.rows.numbers(column))
    varies = assortment.products == 1 or values.groupby(assortment.cells[0]).nunique().max() > 1
    return bool(varies and values.nunique() > 2)


def _from_draws(draws: xr.DataArray) -> str:
    return f"Means and central 95% intervals are from {draws.sizes['chain'] * draws.sizes['draw']:,} posterior draws."
