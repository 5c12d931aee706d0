"""What a report shows of a logit of cells."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from choicezoo.analysis.cells.forecast import CellForecast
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
from choicezoo.models.cells.specification import CellSpecification

if TYPE_CHECKING:
    from choicezoo.analysis.cells.family import CellAnalysis

MEND = "Add terms for the columns whose rates were missed: a curve, a factor or an interaction."
INFLUENTIAL = "Compare models on held-out rows: a high k is usual for cells that hold many."
# Only the forecast's mean is shown, and few draws give that.
FORECAST_DRAWS = 48


def parts(analysis: "CellAnalysis", options: Options) -> list[Part]:
    """List the family's own parts."""
    forecasts = Simulation(lambda draws: analysis.predict(draws=draws), FORECAST_DRAWS, FORECAST_DRAWS // 4)
    return [
        *market_parts(analysis, options, analysis.DEFAULT_MARKET),
        *predictive_parts(analysis, options, "Outcomes were simulated for the same rows.", MEND),
        Part("Fit to the rows", lambda found: _fit(found, options), forecasts, chapter=Chapter.CHECKS),
        loo_part(analysis, options, INFLUENTIAL),
    ]


def views(spec: CellSpecification, outcomes: Outcomes) -> Views:
    """Look at the cells' counts, and at the values of the rows that were a 1."""
    ones = outcomes["successes"]
    found = {"Cells, by log10(1 + their number of ones)": View(np.log10(1 + ones))}
    for name in spec.design.numeric_columns:
        values = spec.cells._table.numbers(name)
        if len(np.unique(values)) > 2:
            # A replicate may have no ones at all.
            found[f"Rows that were a 1, by their {name}"] = View(values, ones if ones.any() else None)
    return found


def _fit(forecast: CellForecast, options: Options) -> Content:
    forecast = replace(forecast, warning=options.warning)
    return Content(
        [
            "R squared is Efron's, and MAE is the mean absolute error. The hit probability is the mean probability "
            "of the rows that were a 1.",
            Table(forecast.accuracy().to_frame("value"), "Measures of fit"),
            Picture(forecast.plot(), "Rows in groups by their predicted rate. Bars show sampling error."),
        ]
    )
