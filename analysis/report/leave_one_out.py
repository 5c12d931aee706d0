"""A report's part on leave-one-out cross-validation."""

from typing import Any

import numpy as np
import xarray as xr

from choicezoo.analysis.loo import loo_row, plot_pareto_k, quiet_loo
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

USUAL_DRAWS = 400
FEWEST_DRAWS = 100
# ArviZ smooths one unit's weights at a time, in about this long. It may take two fifths of a report's time.
SECONDS_A_UNIT = 0.00075


def loo_part(analysis: Any, options: Options, advice: str) -> Part:
    """Return the part. The `advice` is for a fit in which some units have a high Pareto k."""
    most = max(0.4 * options.seconds / SECONDS_A_UNIT, 1000)

    def show(log_likelihood: xr.DataArray) -> Content:
        units = log_likelihood.shape[-1]
        some = np.random.default_rng(options.random_seed).permutation(units)[: int(min(units, most))]
        loo = quiet_loo(analysis.posterior[["beta"]], log_likelihood[..., np.sort(some)])
        return _show(loo, units, options.warning, advice)

    return Part(
        "Leave-one-out",
        show,
        Simulation(lambda draws: analysis.log_likelihood(draws=draws), USUAL_DRAWS, FEWEST_DRAWS),
        chapter=Chapter.CHECKS,
        question=Question.FIT,
        seconds=lambda log_likelihood: 0.2 + SECONDS_A_UNIT * min(log_likelihood.shape[-1], most),
    )


def _show(loo: Any, units: int, warning: str | None, advice: str) -> Content:
    row = loo_row(loo)
    unit = loo.pareto_k.dims[0]
    is_sample = row["units"] < units
    judged = f"{row['units']:,.0f} {unit}s" + f" drawn at random from {units:,}" * bool(is_sample)
    text = (
        f"elpd adds up the log probability of each {unit} given the others, here for {judged} and from "
        f"{loo.n_samples:,} posterior draws. Higher is better, among models of the same {unit}s. The estimate is "
        f"unreliable for a {unit} whose Pareto k is above {loo.good_k:.2f}, which is so for {row['high k']:,.0f}."
    )
    finding = Finding(Level.GOOD, f"None of {judged} has a high Pareto k, so none sways the fit by itself.")
    if row["high k"]:
        found = f"Pareto k is high for {row['high k']:,.0f} of {judged}, so the leave-one-out score may be too kind."
        if loo.n_samples < 0.75 * USUAL_DRAWS:
            found += f" This is from only {loo.n_samples} draws, and more usually find fewer."
        finding = Finding(Level.DOUBT, found, advice)
    picture = Picture(plot_pareto_k(loo, warning), f"Each {unit}'s Pareto k, and the limit.")
    return Content([text, Table(row.to_frame(f"by {unit}").T, "Leave-one-out score"), picture], [finding])
