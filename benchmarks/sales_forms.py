"""Nests, a mixture and households in models of sales, each on real data with default settings."""

import pandas as pd
import pymc as pm

import choicezoo as cz
from benchmarks.common import FORMULA, INSTRUMENTS, SODA, scored_fit, show, tuna

HOUSEHOLDS = 200


def nested_cars() -> pm.Model:
    """Cars with and without air conditioning are two nests."""
    cars = cz.data.load_automobiles()
    instruments = {"price": [name for name in cars if name.startswith("demand_instruments")]}
    sales = cz.data.Sales(cars, market="year", product="car", share="share")
    return cz.models.aggregate_logit(
        sales, "hpwt + air + mpd + space + price", instruments=instruments, nests="air"
    )


def mixed_tuna() -> pm.Model:
    """Two components of the price coefficient."""
    return cz.models.aggregate_logit(
        tuna(104),
        FORMULA,
        random=["price"],
        instruments=INSTRUMENTS,
        components=2,
    )


def soda(with_households: bool) -> pm.Model:
    """The trips of all but 200 households make the weekly totals. Everyone meets the week's average offer."""
    table = (
        pd.read_parquet(SODA)
        .astype({"alt": str})
        .query("alt != 'none'")
        .drop(columns=["store", "n_alts_bought"])
    )
    for column in ("price", "feature", "display"):
        table[column] = table.groupby(["week", "alt"])[column].transform("mean").astype(float)
    is_known = table.household.isin(table.household.drop_duplicates().sample(HOUSEHOLDS, random_state=0))
    known, others = (
        cz.data.Choices(part, person="household", task="obs", alternative="alt", chosen="chosen", none=True)
        for part in (table[is_known], table[~is_known])
    )
    return cz.models.aggregate_logit(
        others.to_sales("week"),
        "alt + price + feature + display",
        random=["price"],
        households=known if with_households else None,
    )


def main() -> None:
    """Print each fit's time, verdict and estimates."""
    for model in (nested_cars(), mixed_tuna(), soda(False), soda(True)):
        fit, _ = scored_fit(model)
        show(fit.summary().filter(regex="^(?!endogeneity|shock_sd)", axis=0).round(3))
