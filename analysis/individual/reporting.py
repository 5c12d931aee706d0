"""What a report shows of individual choices."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from choicezoo.analysis.individual.forecast import ChoiceForecast
from choicezoo.analysis.individual.structure_parts import structure_parts
from choicezoo.analysis.individual.weighting import Weighting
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
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.segments.classes import ClassSpecification

if TYPE_CHECKING:
    from choicezoo.analysis.individual.family import ChoiceAnalysis

# The most numbers in the forecast of the fitted tasks: 200 MB.
LARGEST_FORECAST = 25_000_000
METHOD = (
    "Choices were simulated for new people. Spreads are in standard deviations of what was offered, "
    "and a repeat is the same choice twice running."
)


def parts(analysis: "ChoiceAnalysis", options: Options) -> list[Part]:
    """List the family's own parts."""
    spec = analysis.spec
    if isinstance(spec, ClassSpecification):
        mend = (
            "Add the terms that were missed, take more classes, or let tastes vary smoothly with mixed_logit."
        )
        influential = "Look for mistakes in the tasks that fit.loo().pareto_k marks."
    elif len(spec.tastes):
        mend = "Add the terms that were missed, or covariates= that explain how people differ."
        influential = (
            'Compare models by fit.loo(by="person"): a high k is usual where people have their own tastes.'
        )
    else:
        mend = "Add the terms that were missed, or let tastes differ between people with mixed_logit."
        influential = "Look for mistakes in the tasks that fit.loo().pareto_k marks."
    forecasts = Simulation(
        lambda draws: analysis.predict(draws=draws, random_seed=options.random_seed),
        usual=int(np.clip(LARGEST_FORECAST // spec.sets.offered.size, 20, 200)),
        fewest=20,
    )
    return [
        *structure_parts(analysis, options),
        *market_parts(analysis, options, analysis.DEFAULT_MARKET),
        *predictive_parts(analysis, options, METHOD, mend),
        Part("Fit to the choices", lambda found: _fit(found, options), forecasts, chapter=Chapter.CHECKS),
        loo_part(analysis, options, influential),
    ]


def views(spec: ChoiceSpecification, outcomes: Outcomes) -> Views:
    """Look at how faithful people are, and at the values of what they chose."""
    choice = outcomes["choice"]
    counts = choice if choice.ndim == 2 else spec.counts_of(choice)
    found = {}
    if len(spec.tasks.people) < len(spec.tasks):
        by_person = np.add.reduceat(counts, spec.tasks.starts[:-1])
        favourite = by_person.max(axis=1) / by_person.sum(axis=1)
        title = "People, by how much of the time they chose their favourite"
        found[title] = View(favourite, Weighting(spec).people)
    task, chosen = np.nonzero(counts)
    for position, term in enumerate(spec.terms):
        if len(np.unique(spec.x[..., position][spec.sets.offered])) > 2:
            found[f"Choices, by their {term}"] = View(spec.x[task, chosen, position], counts[task, chosen])
    return found or {"Choices, by the alternative's number": View(chosen, counts[task, chosen])}


def _fit(forecast: ChoiceForecast, options: Options) -> Content:
    forecast = replace(forecast, warning=options.warning)
    return Content(
        [
            "These are the fitted tasks, which flatter the model. Hold tasks out for a fair test.",
            Table(forecast.accuracy(), "Hit rates, with central 95% intervals"),
            Table(forecast.totals(), "Predicted and observed shares"),
            Picture(forecast.plot(), "Dots are the observed shares, and bars central 95% intervals."),
        ]
    )
