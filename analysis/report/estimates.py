"""A report's parts on the estimates, each in its own unit, and on how tastes go together."""

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, interval_table
from choicezoo.analysis.plots import plot_intervals
from choicezoo.analysis.report.content import Content, Picture, Table
from choicezoo.analysis.units import LOG_SCALE, axes_of, units_of, variable_of
from choicezoo.data.errors import few
from choicezoo.models.core.specification import Specification

MOST_PLOTTED = 120
MOST_AXES = 12
STRONGEST = 10
IN_EACH_CELL = "Each cell has a posterior mean over its 95% interval, and is faint if that includes zero."
MEANINGS = {
    "beta": "a term's mean effect on utility",
    "taste_sd": "how much that effect differs between people, as a standard deviation",
    "covariate_effect": "how a taste changes with one more unit of a person's trait",
    "shock_sd": "the size of the demand that the formula leaves unexplained",
    "endogeneity": "how that demand is correlated with the unexplained part of the column",
    "control": "the demand that comes with one more unexplained unit of the column",
    "shock_scale": "the size of the demand that neither the formula nor the control explains",
    "shock_ar": "how much of that demand lasts from one market to the next",
    "regime_beta": "a coefficient in one regime",
    "regime_stay": "the chance that a regime goes on",
    "group_interaction": "the utility that a pair of items gains by being taken together",
    "interaction_scale": "the typical size of an interaction",
    "class_mean": "the mean interaction of substitutes, or of complements",
    "class_probability": "the part of the people for whom a pair is of that class",
}


def estimates(summary: pd.DataFrame, spec: Specification | None, warning: str | None) -> Content:
    """Show a fit's summary, without the tastes' correlations, which have a part of their own."""
    if spec:
        summary = summary[[variable_of(label) != "taste_corr" for label in summary.index]]
    blocks: list[str | Table | Picture] = _how_to_read(summary.index, spec) if spec else []
    units = units_of(summary.index, spec)
    axes = axes_of(summary, units)
    # The largest variables give way if there are too many rows to plot.
    while len(axes) > MOST_PLOTTED or axes.nunique() > MOST_AXES:
        names = axes.index.map(variable_of)
        axes = axes[names != names.value_counts().idxmax()]
    if len(axes):
        caption = "Posterior means with central 95% intervals. Each unit has its own axis."
        if len(axes) < len(summary):
            left_out = summary.index.difference(axes.index).map(variable_of).unique()
            caption += f" Only the table has {few(left_out)}."
        blocks.append(Picture(plot_intervals(summary.loc[axes.index], axes, warning=warning), caption))
    table = summary.assign(unit=units.fillna("")) if spec else summary
    blocks.append(Table(table, "Estimates, with central 95% intervals"))
    return Content(blocks)


def correlations(draws: xr.DataArray, what: str, note: str) -> Content:
    """Show each pair of a correlation matrix once, with its interval."""
    size = draws.shape[-1]
    draws = draws.transpose(*SAMPLE_DIMS, ...)
    below = np.tri(size, k=-1, dtype=bool).ravel()
    table = interval_table(draws, 0.95)[below].rename_axis(["of", "with"])
    clear = table[(table["lower"] > 0) | (table["upper"] < 0)]
    text = f"{note} The 95% interval leaves out zero for {len(clear):,} of {len(table):,} pairs."
    blocks: list[str | Table] = [text]
    if size > STRONGEST and len(clear):
        strongest = clear.loc[clear["mean"].abs().nlargest(STRONGEST).index]
        blocks.append(Table(strongest, f"The strongest of those correlations of {what}", decimals=2))
    blocks.append(Table(table, f"Correlations of {what}", decimals=2, is_matrix=True))
    return Content(blocks)


def taste_correlations(draws: xr.DataArray, spec: Specification) -> Content:
    """Show which tastes go together."""
    note = "A positive correlation means that people with a higher coefficient of one term have a higher one of the other."
    if logged := [spec.terms[position] for position in spec.tastes.positions[spec.tastes.lognormal]]:
        note += (
            f" For {few(logged, 20)} it is on the {LOG_SCALE} of the coefficient's size, "
            "so higher means a stronger reaction, whatever its sign."
        )
    return correlations(draws, "tastes", note)


def _how_to_read(labels: pd.Index, spec: Specification) -> list[str | Table | Picture]:
    names = [name for name in dict.fromkeys(map(variable_of, labels)) if name in spec.variables]
    lines = [f"{name} is {MEANINGS[name]}" for name in names if name in MEANINGS]
    text = "; ".join(lines) + "." if lines else ""
    if references := spec.design.references():
        levels = "; ".join(f"{level} for {name}" for name, level in references.items())
        text += f" Levels are measured from the reference level, which is 0: {levels}."
    return [text] if text else []
