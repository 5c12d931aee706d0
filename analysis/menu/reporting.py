"""What a report shows of menus."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from choicezoo.analysis.draws import interval_table
from choicezoo.analysis.menu.interaction_plot import MOST_LABELLED_ITEMS
from choicezoo.analysis.predictive_plot import Outcomes, View, Views
from choicezoo.analysis.report.content import (
    Content,
    Options,
    Part,
    Picture,
    Table,
)
from choicezoo.analysis.report.estimates import correlations
from choicezoo.analysis.report.leave_one_out import loo_part
from choicezoo.analysis.report.predictive import predictive_parts
from choicezoo.analysis.report.substitution import elasticity_part, price_first, willingness_parts
from choicezoo.analysis.report.tables import LONGEST_OPEN
from choicezoo.models.menu.specification import MenuSpecification

if TYPE_CHECKING:
    from choicezoo.analysis.menu.family import MenuAnalysis

# A report of many pairs first lists this many of the strongest of each sign.
STRONGEST_PAIRS = 12
ELASTICITY_DRAWS = 160
WHERE = (
    "for the fitted people, on a menu of all items at their average values. "
    "An item's share is its chance of being taken"
)
MEND = "Let more tastes vary or more pairs interact, or add a term for how much people buy at once."
INFLUENTIAL = "Compare models on held-out menus: a high k is usual where people have their own tastes."


def parts(analysis: "MenuAnalysis", options: Options) -> list[Part]:
    """List the family's own parts."""
    spec = analysis.spec
    found = []
    if spec.interactions != "none":
        found.append(Part("Substitutes and complements", lambda: _interactions(analysis, options)))
    if spec.is_probit:
        note = "A positive correlation means that two items are taken together more than their utilities explain."
        found.append(
            Part("Error correlations", lambda: correlations(analysis.posterior["error_corr"], "errors", note))
        )
    found += [
        elasticity_part(analysis, column, options, WHERE, ELASTICITY_DRAWS)
        for column in price_first(spec.design.numeric_columns, options)
        if column == options.price or _is_graded_attribute(spec, column)
    ]
    return [
        *found,
        *willingness_parts(analysis, options),
        *predictive_parts(analysis, options, "Baskets were simulated for new people.", MEND),
        loo_part(analysis, options, INFLUENTIAL),
    ]


def views(spec: MenuSpecification, outcomes: Outcomes) -> Views:
    """Look at the sizes of baskets, and at how much and how widely each person buys."""
    baskets = outcomes["basket"].astype(int)
    by_person = np.add.reduceat(baskets, spec.tasks.starts[:-1])
    return {
        "Baskets, by their number of items": View(baskets.sum(axis=1)),
        "People, by their mean number of items": View(by_person.sum(axis=1) / np.diff(spec.tasks.starts)),
        "People, by how many different items they took": View((by_person > 0).sum(axis=1)),
    }


def _interactions(analysis: "MenuAnalysis", options: Options) -> Content:
    table = interval_table(analysis.posterior["interaction"], 0.95).sort_values("mean")
    complements = table[table["lower"] > 0][::-1]
    substitutes = table[table["upper"] < 0]
    blocks: list[str | Table | Picture] = [
        "A negative mean interaction makes two items substitutes, and a positive one complements. By 95% intervals, "
        f"{len(substitutes):,} of {len(table):,} pairs are substitutes and {len(complements):,} are complements.",
        Picture(
            analysis.plot_interactions(options.warning),
            "The interaction of each pair of items.",
            whole=len(analysis.spec.items) > MOST_LABELLED_ITEMS,
        ),
    ]
    strongest = pd.concat([complements[:STRONGEST_PAIRS], substitutes[:STRONGEST_PAIRS]])
    if len(table) > LONGEST_OPEN and len(strongest):
        blocks.append(Table(strongest, "The strongest of those complements and substitutes"))
    return Content([*blocks, Table(table, "Interactions, with central 95% intervals")])


def _is_graded_attribute(spec: MenuSpecification, column: str) -> bool:
    """Tell an item's attribute with several values from a yes or no, and from a trait of the person or the menu."""
    tasks = spec.tasks
    values = pd.DataFrame(np.where(tasks.offered, tasks.grid(tasks.table.numbers(column)), np.nan))
    varies = (values.max(axis=1) > values.min(axis=1)).any()
    return bool(varies) and len(np.unique(values.to_numpy()[tasks.offered])) > 2
