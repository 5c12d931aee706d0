"""A report's parts on predictive checks: our own statistics, and ArviZ's plots."""

import math
from dataclasses import replace
from typing import Any

from scipy import stats

from choicezoo.analysis.checks import SURPRISE, Check
from choicezoo.analysis.predictive_plot import REPLICATES, plot_predictive, predictive_views
from choicezoo.analysis.report.content import (
    Chapter,
    Content,
    Finding,
    Level,
    Options,
    Part,
    Picture,
    Question,
    Simulation,
    Table,
)
from choicezoo.analysis.report.pictures import SECONDS_A_PANEL
from choicezoo.data.errors import few

CHECK_DRAWS = 400
FEWEST_CHECKED = 16
# A count of surprises that a right model would reach less often than this is called misfit.
RARE = 0.01
# So is a single one that lies this many standard deviations from the replicates.
FAR = 5


def predictive_parts(analysis: Any, options: Options, method: str, advice: str) -> list[Part]:
    """Return both parts. `method` says in whole sentences what is simulated, and `advice` what may mend a misfit."""
    seed = options.random_seed
    caption = (
        "Drawn by ArviZ. The black curve shows how the data are distributed, and each blue one a simulated data set. "
        "Where the model fits, the black curve runs among the blue ones."
    )
    return [
        Part(
            "Predictive checks",
            lambda check: _show_check(replace(check, warning=options.warning), method, advice),
            Simulation(
                lambda draws: analysis.check(draws=draws, random_seed=seed), CHECK_DRAWS, FEWEST_CHECKED
            ),
            chapter=Chapter.CHECKS,
            question=Question.FIT,
            seconds=lambda check: 0.2 + SECONDS_A_PANEL * len(check.observed),
        ),
        Part(
            "The data beside simulated data",
            lambda views: Content([Picture(plot_predictive(views, options.warning), caption)]),
            Simulation(lambda draws: predictive_views(analysis, draws, seed), REPLICATES, REPLICATES // 3),
            chapter=Chapter.CHECKS,
            seconds=lambda views: 2.5 * SECONDS_A_PANEL * len(views),
        ),
    ]


def check_finding(check: Check, advice: str) -> Finding:
    """Count the statistics that the model does not reproduce, beside the number that chance would give."""
    total = len(check.table)
    surprises = check.surprises
    if surprises.empty:
        return Finding(Level.GOOD, f"Simulated data reproduce all {total:,} statistics that were checked.")
    replicates = _replicates(check)
    # Under a right model the data's rank among the replicates is uniform.
    chance = 2 * math.ceil(SURPRISE * replicates) / (replicates + 1)
    kinds = surprises.index.get_level_values("statistic").value_counts(sort=True).index
    text = (
        f"Simulated data miss {len(surprises):,} of {total:,} statistics, where chance would explain about "
        f"{chance * total:.{1 if chance * total < 10 else 0}f}. The misses are in: {few(kinds, 2)}."
    )
    # A 90% interval is about 3.3 standard deviations wide.
    distance = 3.3 * (surprises["observed"] - surprises["mean"]).abs()
    is_far = (distance > FAR * (surprises["upper"] - surprises["lower"])).any()
    if is_far or stats.binom.sf(len(surprises) - 1, total, chance) < RARE:
        return Finding(Level.BAD, text, advice)
    return Finding(
        Level.DOUBT,
        text,
        "See how far the missed statistics are off, and whether they bear on your question.",
    )


def _replicates(check: Check) -> int:
    return check.replicated.sizes["chain"] * check.replicated.sizes["draw"]


def _show_check(check: Check, method: str, advice: str) -> Content:
    text = (
        f"{method} There are {_replicates(check):,} simulated data sets. A statistic is missed if the data's value "
        "lies outside their central 98%. Its p_value is the part of them that exceed the data."
    )
    blocks: list[str | Table | Picture] = [
        text,
        repr(replace(check, warning=None)),
        Picture(check.plot(), "Dots are the data, and bars the central 90% of the simulated data sets."),
        Table(check.table, "Statistics of the data and of simulated data, with 90% intervals", folded=True),
    ]
    return Content(blocks, [check_finding(check, advice)])
