"""Loyalty inferred from weekly counts of real households' soda choices, beside what the households did."""

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.common import SODA, converged_fit, show
from choicezoo.analysis.draws import SAMPLE_DIMS

HOUSEHOLDS, HEAVY = 300, 6


def household_weeks() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each household's weekly choice, and the weekly offers that they saw on average.

    The households are those who shopped in the most weeks. A week's choice is that of the first trip with a
    soda, and a week without one is no purchase.
    """
    table = pd.read_parquet(SODA).astype({"alt": str})
    regulars = (
        table.groupby("household")
        .week.nunique()
        .sort_values(ascending=False, kind="stable")
        .index[:HOUSEHOLDS]
    )
    table = table[table.household.isin(regulars) & (table.alt != "none")]
    offers = (
        table.groupby(["week", "alt"])[["price", "feature", "display"]].mean().astype(float).reset_index()
    )
    first = table[table.chosen == 1].sort_values("obs").groupby(["week", "household"]).alt.first()
    return first.unstack().reindex(index=offers.week.unique(), columns=regulars), offers


def what_they_did(choices: pd.DataFrame, products: list[str]) -> tuple[pd.Series, pd.DataFrame]:
    """Return the true measures, as `Loyalty.summary` labels them, and the true switching matrix."""
    times = pd.DataFrame(
        {**{name: (choices == name).sum() for name in products}, "(any product)": choices.notna().sum()}
    )
    switching = pd.crosstab(
        choices.ffill().shift().to_numpy().ravel(), choices.to_numpy().ravel(), normalize="index"
    )
    measures = {
        "penetration": (times > 0).mean(),
        "heavy users": (times >= HEAVY).mean(),
        "repeat rate": pd.Series(np.diag(switching), switching.index),
    }
    return pd.concat(measures), switching


def main() -> None:
    """Fit the counts alone, and print both sides."""
    choices, offers = household_weeks()
    products = sorted(offers.alt.unique())
    offers["units"] = [(choices.loc[week] == alt).sum() for week, alt in zip(offers.week, offers.alt)]
    sales = cz.data.Sales(offers, market="week", product="alt", units="units", market_size=HOUSEHOLDS)
    model = cz.models.consumer_panel_logit(
        sales, "alt + price + feature + display", random=["alt", "price"], shocks="independent"
    )
    fit = converged_fit(model)
    loyalty, (truth, switching) = fit.loyalty(heavy=HEAVY), what_they_did(choices, products)
    # The baseline has no heterogeneity: each week's choices are shuffled among the households.
    shuffled = pd.DataFrame(np.random.default_rng(0).permuted(choices.to_numpy(), axis=1))
    table = loyalty.summary().drop(columns="sd").rename_axis(columns=None)
    table["actual"], table["shuffled"] = (
        truth.reindex(table.index),
        what_they_did(shuffled, products)[0].reindex(table.index),
    )
    show(table.round(3))
    errors = {
        "model's error": (table["mean"] - table.actual).abs(),
        "shuffled error": (table.shuffled - table.actual).abs(),
        "covered": table.actual.between(table.lower, table.upper),
        "interval width": table.upper - table.lower,
    }
    show(pd.DataFrame(errors).groupby("measure", sort=False).mean())
    for title, matrix in {
        "Inferred switching": loyalty.switching.mean(SAMPLE_DIMS).to_pandas(),
        "Actual switching": switching,
    }.items():
        show(matrix.rename_axis(index=title, columns=None).round(2))
