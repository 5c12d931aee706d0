"""What a report shows of aggregate sales."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from choicezoo.analysis.draws import interval_table
from choicezoo.analysis.forecasts import Forecast
from choicezoo.analysis.nests import nest_parts
from choicezoo.analysis.predictive_plot import Outcomes, View, Views
from choicezoo.analysis.report.content import (
    Chapter,
    Content,
    Options,
    Part,
    Picture,
    Simulation,
    Table,
)
from choicezoo.analysis.report.leave_one_out import loo_part
from choicezoo.analysis.report.predictive import predictive_parts
from choicezoo.analysis.report.substitution import market_parts
from choicezoo.analysis.sales.cautions import WEAKEST_INSTRUMENTS
from choicezoo.analysis.sales.loyalty import Loyalty
from choicezoo.analysis.sales.regimes import plot_regimes
from choicezoo.analysis.sales.statistics import MOST_LISTED_PRODUCTS
from choicezoo.data.labels import label_text
from choicezoo.models.sales.shocks import Shocks
from choicezoo.models.sales.specification import SalesSpecification

if TYPE_CHECKING:
    from choicezoo.analysis.sales.family import SalesAnalysis

MOST_PLOTTED_PRODUCTS = 6
MEND = (
    "Add terms for what was missed, such as a season, a trend or each product's own price slope. "
    "Until then, do not trust the intervals of forecasts."
)
ADD_SHOCKS = 'This model has no demand shocks, so try shocks="full". Until then, do not trust its intervals.'
INFLUENTIAL = "Look for mistakes or unusual events in the markets that fit.loo().pareto_k marks."


def parts(analysis: "SalesAnalysis", options: Options) -> list[Part]:
    """List the family's own parts."""
    spec = analysis.spec
    seed = options.random_seed
    are_few = len(spec.products) <= MOST_LISTED_PRODUCTS
    where = (
        analysis.DEFAULT_MARKET if are_few else f"in the last market, {label_text(spec.markets.labels[-1])}"
    )
    found = market_parts(analysis, options, where)
    found += nest_parts(spec.nesting, analysis.posterior, options)
    if spec.first_stage:
        found.append(Part("Endogeneity", lambda: _endogeneity(analysis)))
    if spec.shocks.regimes > 1:
        found.append(Part("Regimes", lambda: _regimes(analysis, options)))
    if spec.panel:
        histories = Simulation(lambda draws: analysis.loyalty(draws=draws, random_seed=seed))
        found.append(Part("Loyalty and switching", lambda loyalty: _loyalty(loyalty, options), histories))
    if type(spec.shocks) is Shocks:
        found += predictive_parts(analysis, options, "Sales were simulated for new consumers.", ADD_SHOCKS)
    else:
        found += predictive_parts(analysis, options, "Sales were simulated with new demand shocks.", MEND)
    if are_few:
        forecasts = Simulation(lambda draws: analysis.predict(draws=draws, random_seed=seed))
        found.append(
            Part(
                "Shares",
                lambda own: _shares(own, options),
                forecasts,
                chapter=Chapter.CHECKS,
                seconds=lambda _: 0.8,
            )
        )
    return [*found, loo_part(analysis, options, INFLUENTIAL)] if spec.has_separate_markets else found


def views(spec: SalesSpecification, outcomes: Outcomes) -> Views:
    """Look at all the shares together, and then at the largest products'. Half a unit is added to each count."""
    markets = spec.markets
    (sold,) = outcomes.values()
    logs = np.log10((sold + (1e-300 if spec.exact else 0.5)) / sold.sum(axis=1, keepdims=True))
    inside = len(markets.products)
    offered = markets.offered[:, :inside]
    found = {"All products in all markets, by log10(share)": View(logs[:, :inside][offered])}
    if inside <= MOST_LISTED_PRODUCTS:
        totals = markets.spread(spec.counts).sum(axis=0)[:inside]
        for product in np.argsort(-totals, kind="stable"):
            title = f"Markets, by log10(share of {markets.products[product]})"
            found[title] = View(logs[offered[:, product], product])
    return found


def _endogeneity(analysis: "SalesAnalysis") -> Content:
    first_stage = analysis.spec.first_stage
    assert first_stage is not None
    test = analysis.test_endogeneity()
    return Content(
        [
            test.verdict,
            "Each row measures how a product's unmeasured demand moves with the part of the column that its "
            "instruments leave unexplained. Zero means no endogeneity. The p-value is the posterior probability "
            "of values further from the mean than zero is.",
            Table(test.table, "Endogeneity by product, with central 95% intervals"),
            Table(test.joint, "Joint test of endogeneity"),
            f"Instruments count as weak where their first-stage F statistic is below {WEAKEST_INSTRUMENTS}.",
            Table(first_stage.strength, "Instruments"),
        ]
    )


def _regimes(analysis: "SalesAnalysis", options: Options) -> Content:
    table = analysis.regime_probabilities()
    caption = "Each market's probability of each regime, given all the data."
    named = table.rename(columns=lambda regime: f"regime {regime}")
    picture = Picture(plot_regimes(table, options.warning), caption)
    return Content([picture, Table(named, "Probabilities of the regimes", decimals=2)])


def _loyalty(loyalty: Loyalty, options: Options) -> Content:
    loyalty = replace(loyalty, warning=options.warning)
    blocks: list[str | Table | Picture] = [
        f"Inferred from the counts alone, for {loyalty.source}. "
        f"Heavy users bought in at least {loyalty.heavy} markets.",
        Picture(loyalty.plot(), "Parts of all consumers or purchases, with central 95% intervals."),
        Table(loyalty.summary(), "Loyalty, with central 95% intervals"),
    ]
    if loyalty.switching is not None:
        blocks.append(
            "Switching is the chance that a purchase of the row's product is followed by the column's."
        )
        blocks.append(Table(interval_table(loyalty.switching, 0.95), "Switching", decimals=2, is_matrix=True))
    return Content(blocks)


def _shares(forecast: Forecast, options: Options) -> Content:
    forecast = replace(forecast, warning=options.warning)
    caption = "The largest observed shares (dots), with their predictive mean and 95% interval."
    return Content(
        [
            "mape is the mean absolute percentage error, mad the mean absolute error, and coverage the part of the "
            "markets inside the 95% interval. zeros counts the markets without sales.",
            Table(forecast.accuracy(), "Accuracy of the predicted shares"),
            Picture(forecast.plot(products=MOST_PLOTTED_PRODUCTS), caption),
        ]
    )
