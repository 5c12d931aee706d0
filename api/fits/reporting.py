"""The sections of a fit's report, in the one order that every family shares."""

from typing import Any

import pandas as pd

from choicezoo.analysis.checks import CHECKS_TITLE
from choicezoo.analysis.loo import loo_section, quiet_loo
from choicezoo.analysis.report import Section
from choicezoo.data.errors import DataError
from choicezoo.data.seeds import Seed
from choicezoo.models.core.description import describe_model
from choicezoo.models.core.origin import describe_priors

MOST_PLOTTED_ESTIMATES = 60


def report_sections(fit: Any, random_seed: Seed) -> list[Section]:
    """Return the model and priors, estimates, convergence, checks, LOO, and then the family's own quantities."""
    diagnosis = fit.diagnose()
    summary = fit.summary()
    text = "Posterior means and standard deviations, with central 95% intervals."
    sections = [
        Section(
            "Estimates",
            text,
            [summary],
            [fit.plot_estimates()] if len(summary) <= MOST_PLOTTED_ESTIMATES else [],
        )
    ]
    text = (
        "r_hat is the rank-normalised split R-hat, and r_hat_classic Gelman and Rubin's. The plots show the "
        "parameters with the fewest effective draws: chains that agree overlap, and have level ranks."
    )
    tables = [diagnosis.table]
    if len(diagnosis.acceptance):
        tables.append(diagnosis.acceptance.rename_axis("step").to_frame())
    if diagnosis.latent is not None and len(diagnosis.latent):
        text += (
            " Latent variables are listed apart, with their worst element, and are not part of the verdict."
        )
        tables.append(diagnosis.latent)
    sections.append(Section("Convergence", text, tables, [fit.plot_chains()]))
    if fit._by_hand:
        return sections + fit._by_hand.sections(fit._warning, random_seed)
    facts = pd.Series(describe_model(fit._origin) | {"Sample": fit._size}, name="")
    model = Section("Model and priors", tables=[facts.to_frame(), describe_priors(fit.model).to_frame()])
    own = fit._analysis.sections(fit._warning, random_seed)
    checks = [section for section in own if section.title == CHECKS_TITLE]
    return [
        model,
        *sections,
        *checks,
        _loo(fit),
        *(section for section in own if section.title != CHECKS_TITLE),
    ]


def _loo(fit: Any) -> Section:
    try:
        return loo_section(quiet_loo(fit._population_draws, fit._analysis.log_likelihood()), fit._warning)
    except DataError as error:
        return Section("Leave-one-out", f"Not shown. {error}")
