"""A report's parts on the estimates, each in its own unit, and on how tastes go together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, interval_table
from choicezoo.analysis.plots import plot_intervals
from choicezoo.analysis.report.content import Content, Picture, Table
from choicezoo.analysis.units import LOG_SCALE, reference_levels
from choicezoo.data.errors import few
from choicezoo.models.core.specification import Specification

MOST_PLOTTED = 90
MOST_AXES = 12
STRONGEST = 10
IN_EACH_CELL = "Each cell has a posterior mean over its 95% interval, and is faint if that includes zero."
MEANINGS = {
    "beta": "a term's mean effect on utility",
    "taste_sd": "how much that effect differs between people, as a standard deviation",
    "covariate_effect": "how a taste changes with one more unit of a person's trait",
    "scale": "the utility of one unit of money, by which beta is multiplied",
    "logsum": "how independent a nest's alternatives are, from 0 for perfect substitutes to 1 for the plain logit",
    "allocation": "the part of an alternative that lies in a nest",
    "class_share": "the part of the people in a class",
    "class_beta": "a term's effect on utility in one class",
    "membership_effect": "how a trait changes the log odds of a class against the average one",
    "component_share": "the part of the people in a component",
    "component_mean": "a component's mean taste",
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


def estimates(
    summary: pd.DataFrame,
    units: pd.DataFrame,
    spec: Specification | None,
    warning: str | None,
    outside: str | None,
) -> Content:
    """Show a fit's summary, given `units_of` its rows. Utility is measured from any `outside` option."""
    blocks: list[str | Table | Picture] = [*_how_to_read(units, spec, outside)] if spec else []
    plotted = _plotted(units)
    caption = "Posterior means with central 95% intervals. Each unit has its own axis."
    if len(plotted) < len(units):
        caption += f" The table has {len(units) - len(plotted):,} more estimates."
    blocks.append(
        Picture(plot_intervals(summary.loc[plotted.index], plotted["axis"], warning=warning), caption)
    )
    table = summary.assign(unit=units["unit"]) if spec else summary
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
    note = "A positive correlation means that people who value one term more tend to value the other more."
    if logged := [spec.terms[position] for position in spec.tastes.positions[spec.tastes.lognormal]]:
        note += (
            f" For {few(logged, 20)} it is on the {LOG_SCALE} of the coefficient's size, "
            "so higher means a stronger reaction, whatever its sign."
        )
    return correlations(draws, "tastes", note)


def _plotted(units: pd.DataFrame) -> pd.DataFrame:
    """Choose the rows to plot. If they are too many, the axes with the most give way first."""
    sizes = units.groupby("axis", sort=False).size()[:MOST_AXES].sort_values(kind="stable")
    kept = sizes.index[sizes.cumsum() <= MOST_PLOTTED]
    return units[units["axis"].isin(kept)] if len(kept) else units[:MOST_PLOTTED]


def _how_to_read(units: pd.DataFrame, spec: Specification, outside: str | None) -> Iterator[str]:
    names = [name for name in units["variable"].unique() if name in spec.variables and name in MEANINGS]
    yield "; ".join(f"{name} is {MEANINGS[name]}" for name in names) + "."
    if outside:
        yield f"Utility is measured from {outside}, which has 0."
    if references := reference_levels(spec):
        levels = "; ".join(f"{level} for {name}" for name, level in references.items())
        yield f"Each level is measured from its reference level, whose effect is 0: {levels}."
    if logged := units.index[units["unit"].str.startswith(LOG_SCALE)].tolist():
        yield (
            f"On the {LOG_SCALE}: {few(logged, 6)}. A coefficient that varies and has a fixed sign is log-normal. "
            "Its beta is its plain mean, but the rest describes the logarithm of its size."
        )
