"""A report's parts on named scenarios."""

from collections.abc import Callable, Mapping
from functools import cache

import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import interval_table
from choicezoo.analysis.equilibrium.counterfactuals import Counterfactuals
from choicezoo.analysis.equilibrium.plans import BASELINE, Baseline, Plan
from choicezoo.analysis.equilibrium.verbs import Supply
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
from choicezoo.analysis.report.pictures import SECONDS_A_PANEL
from choicezoo.analysis.report.substitution import FEWEST_DRAWS
from choicezoo.analysis.report.tables import LONGEST_OPEN

USUAL_DRAWS = 400
SHORT_HEADERS = {
    "change_lower": "lower",
    "change_upper": "upper",
    "percent": "%",
    "percent_lower": "% lower",
    "percent_upper": "% upper",
}
Block = str | Table | Picture


def scenario_parts(
    supply: Callable[[], Supply], scenarios: Mapping[str, Plan], options: Options
) -> list[Part]:
    """Return a part for the baseline, and one for each other scenario."""

    @cache
    def baseline(draws: int) -> Baseline:
        return Baseline(supply(), scenarios[BASELINE], draws=draws)

    def part(name: str) -> Part:
        def simulate(draws: int) -> Counterfactuals:
            start = baseline(draws)
            return Counterfactuals(start.equilibrium, {name: start.changed(scenarios[name])}, options.warning)

        return Part(
            f"Scenario: {name}",
            lambda found: _show_changes(found, name),
            Simulation(simulate, USUAL_DRAWS, FEWEST_DRAWS),
            question=Question.SENSE,
            seconds=lambda found: 4 * SECONDS_A_PANEL,
        )

    simulation = Simulation(baseline, USUAL_DRAWS, FEWEST_DRAWS)
    first = Part("Costs and the baseline", _show_baseline, simulation, question=Question.SENSE)
    return [first, *(part(name) for name in scenarios if name != BASELINE)]


def _show_baseline(baseline: Baseline) -> Content:
    equilibrium = baseline.equilibrium
    text = "Each owner is taken to set its prices for the most profit, given its rivals' prices."
    notes = baseline.cautions
    if baseline.implied is not None:
        text += (
            " Costs that were not given are those at which the market's own prices are such an equilibrium."
        )
    blocks: list[Block] = [f"{text} {_from_draws(equilibrium)}", *notes]
    blocks.append(
        Table(_levels(equilibrium, ["cost", "price", "share"]), "The baseline, with central 95% intervals")
    )
    return Content(blocks, _findings("Baseline", equilibrium, notes))


def _show_changes(found: Counterfactuals, name: str) -> Content:
    after = found.scenarios[name]
    table = found.summary(name).rename(columns=SHORT_HEADERS)
    notes = found.cautions(name)
    text = "The equilibrium of this scenario against the baseline's, for the same people and shocks."
    if found.baseline.attrs["no_equilibrium"] or after.attrs["no_equilibrium"]:
        text += " Only draws that have both are compared."
    blocks: list[Block] = [f"{text} {_from_draws(after)}", *notes]
    if missing := after["surplus"].attrs.get("missing"):
        blocks.append(f"Consumer surplus is left out. {missing}")
    if after.sizes["product"] <= LONGEST_OPEN:
        blocks.append(Picture(found.plot(name), "Changes from the baseline, with central 95% intervals."))
    blocks.append(
        "Profit is by owner, of the products that each has in this scenario. Concentration is the HHI."
    )
    blocks.append(Table(table, f"Changes under {name}, with central 95% intervals"))
    blocks.append(
        Table(_levels(after, ["price", "share", "profit"]), f"The equilibrium of {name}", folded=True)
    )
    return Content(blocks, _findings(str(name), after, notes))


def _levels(equilibrium: xr.Dataset, names: list[str]) -> pd.DataFrame:
    known = [name for name in names if equilibrium[name].notnull().any()]
    tables = {name: interval_table(equilibrium[name], 0.95).drop(columns="sd") for name in known}
    return pd.concat(tables, names=["quantity"])


def _findings(title: str, equilibrium: xr.Dataset, notes: list[str]) -> list[Finding]:
    if not equilibrium.attrs["cautions"] and not notes:
        return [Finding(Level.GOOD, f"{title}: Every draw has an equilibrium.")]
    return [Finding(Level.DOUBT, f"{title}: {text}", advice) for text, advice in map(split_advice, notes)]


def _from_draws(equilibrium: xr.Dataset) -> str:
    return f"It was solved for {equilibrium['concentration'].size:,} posterior draws."
