"""A fit's report: the parts that every family shares, around the family's own."""

import os
from collections.abc import Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING

from choicezoo.analysis.diagnosis import NumericalCaution
from choicezoo.analysis.equilibrium.plans import Plan, check_plans
from choicezoo.analysis.equilibrium.reporting import scenario_parts
from choicezoo.analysis.prices import named_like_price
from choicezoo.analysis.report import convergence, estimates, record
from choicezoo.analysis.report.building import build_sections, failed_part
from choicezoo.analysis.report.content import Chapter, Content, Finding, Level, Options, Part, Question
from choicezoo.analysis.report.page import render_page, warn_of_faults
from choicezoo.analysis.report.sensitivity import sensitivity
from choicezoo.analysis.report.timing import countdown
from choicezoo.analysis.units import units_of
from choicezoo.data.errors import DataError, few
from choicezoo.data.seeds import Seed, generator
from choicezoo.models.core.specification import Specification
from choicezoo.storage.files import write_whole

if TYPE_CHECKING:
    from choicezoo.fits.result import Fit

LEAST_SECONDS = 10
PART_OF_THE_FITS_TIME = 0.1
# The rest of the time is for laying out the page, and for simulations that run over.
AIM = 0.9
TRACES = 3


def write_report(
    fit: "Fit",
    path: str | os.PathLike[str],
    *,
    title: str | None,
    random_seed: Seed,
    price: str | None,
    max_time: float | None,
    scenarios: Mapping[str, Plan] | None = None,
) -> None:
    """Write the page that `Fit.report` describes."""
    seconds = _seconds(fit, max_time)
    with countdown(AIM * seconds) as clock:
        options = Options(fit._warning, _whole_seed(random_seed), _price_column(fit._spec, price), seconds)
        parts = [*report_parts(fit, options), *_scenarios(fit, scenarios, options)]
        sections = build_sections(parts, clock, options.warning)
    write_whole(path, render_page(title or fit._title, _subtitle(fit), sections, options.warning).encode())
    warn_of_faults(sections)


def report_parts(fit: "Fit", options: Options) -> list[Part]:
    """List everything in the report. Within a chapter, the page keeps this order."""
    return [
        Part("Verdict", lambda: convergence.chain_verdict(fit._chains), question=Question.CHAINS),
        Part("Numerical cautions", lambda: _cautions(fit, numerical=True), question=Question.CHAINS),
        Part("Cautions", lambda: _cautions(fit, numerical=False), question=Question.SENSE),
        Part("Additions", lambda: _unchecked_additions(fit), question=Question.FIT),
        Part("Signs", lambda: _unchecked_signs(fit, options), question=Question.SENSE),
        Part("Estimates", lambda: _estimates(fit)),
        *_correlations(fit),
        Part("Convergence", lambda: _convergence(fit), chapter=Chapter.CHECKS),
        *_own_parts(fit, options),
        Part("Prior sensitivity", lambda: _sensitivity(fit), chapter=Chapter.CHECKS, question=Question.SENSE),
        Part("Model and priors", lambda: _model(fit), chapter=Chapter.RECORD),
        Part("How it was fitted", lambda: _run(fit, options), chapter=Chapter.RECORD),
    ]


def _own_parts(fit: "Fit", options: Options) -> list[Part]:
    try:
        return (fit._by_hand or fit._analysis).report_parts(options)
    except Exception as error:  # the shared parts are still worth having
        return [failed_part("The family's own results and checks", error, Question.FIT)]


def _scenarios(fit: "Fit", scenarios: Mapping[str, Plan] | None, options: Options) -> list[Part]:
    if scenarios is None:
        return []
    check_plans(scenarios)
    return scenario_parts(
        lambda: fit._supply(options.price or "price", options.random_seed), scenarios, options
    )


def _cautions(fit: "Fit", *, numerical: bool) -> Content:
    def is_numerical(text: str) -> bool:
        return text in fit._chains.cautions or isinstance(text, NumericalCaution)

    return convergence.cautions(text for text in fit.diagnose().cautions if is_numerical(text) == numerical)


def _unchecked_additions(fit: "Fit") -> Content:
    """Own up to the likelihoods that the predictive check leaves out."""
    model = fit.model
    added = [one for one in model.observed_RVs if fit._origin and one not in fit._origin.variables]
    potentials = fit._origin.users_potentials if fit._origin else model.potentials
    if not (names := [one.name for one in [*added, *potentials]]):
        return Content([])
    text = f"The checks leave out these parts of the model: {few(names)}."
    return Content([], [Finding(Level.UNCHECKED, text, "Check those parts by other means.")])


def _unchecked_signs(fit: "Fit", options: Options) -> Content:
    if options.price:
        return Content([])
    advice = "Hold the signs and sizes of the estimates against what you know."
    if fit._spec and fit._spec.design.numeric_columns:
        advice += " If a column holds prices, name it in report(price=...)."
    return Content(
        [], [Finding(Level.UNCHECKED, "No price is known, so no effect's sign was judged.", advice)]
    )


def _shown_names(fit: "Fit") -> list[str]:
    """Name the variables of the summary. The tastes' correlations have a part of their own."""
    if fit._by_hand:
        return fit._names(None)
    names = [*fit._names(None), *(name for name in fit._population if name == "covariate_effect")]
    return [name for name in dict.fromkeys(names) if name != "taste_corr"]


def _estimates(fit: "Fit") -> Content:
    names = _shown_names(fit)
    units = units_of(fit._posterior, names, fit._spec)
    outside = fit._analysis.outside_option if fit._origin else None
    return estimates.estimates(fit.summary(names), units, fit._spec, fit._warning, outside)


def _correlations(fit: "Fit") -> list[Part]:
    spec = fit._spec
    if spec is None or not spec.tastes.correlated:
        return []
    return [
        Part("Taste correlations", lambda: estimates.taste_correlations(fit._posterior["taste_corr"], spec))
    ]


def _convergence(fit: "Fit") -> Content:
    steps = fit._posterior.attrs.get("steps")
    return convergence.convergence(fit._chains, lambda: fit._plot_slowest(TRACES), steps)


def _sensitivity(fit: "Fit") -> Content:
    return sensitivity(fit.model, fit._population_draws, _shown_names(fit))


def _model(fit: "Fit") -> Content:
    return record.factory_model(fit._origin) if fit._origin else record.own_model(fit.model)


def _run(fit: "Fit", options: Options) -> Content:
    seed, settings = (fit._run.seed, fit._run.settings) if fit._run else (None, {})
    facts = {"Sample": fit._size} | record.run_facts(fit._posterior, seed, settings)
    facts["Seed of this report"] = str(options.random_seed)
    return Content([record.facts_table(facts, "The run")])


def _subtitle(fit: "Fit") -> str:
    facts = fit._spec.describe() if fit._spec else {}
    day = record.fitted_on(fit._posterior)
    data = facts.get("Data", "").partition("(")[2].removesuffix(")")
    lines = [facts.get("Formula"), data, fit._size, day and f"fitted on {day}"]
    return " · ".join(filter(None, lines))


def _seconds(fit: "Fit", max_time: float | None) -> float:
    if max_time is None:
        return max(LEAST_SECONDS, PART_OF_THE_FITS_TIME * float(fit._posterior.attrs.get("sampling_time", 0)))
    if isinstance(max_time, bool) or not isinstance(max_time, Real) or not max_time > 0:
        raise DataError(f"max_time is a number of seconds above 0, not {max_time!r}.")
    return max_time


def _whole_seed(random_seed: Seed) -> int:
    """Each simulation starts from the same number, so that none depends on how long another ran."""
    rng = generator(random_seed)
    return int(random_seed) if isinstance(random_seed, Integral) else int(rng.integers(2**31))


def _price_column(spec: Specification | None, price: str | None) -> str | None:
    if price is not None:
        if spec is None or not isinstance(price, str):
            raise DataError(f"price= names a column in a factory's formula, so it cannot be {price!r} here.")
        return spec.design.numeric_column(price)
    return named_like_price(spec.design.numeric_columns if spec else [])
