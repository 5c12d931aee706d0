"""A report's part on leave-one-out cross-validation."""

from typing import Any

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

FEWEST_DRAWS = 100


def loo_part(analysis: Any, options: Options, advice: str) -> Part:
    """Return the part. The `advice` is for a fit in which some units have a high Pareto k."""

    def simulate(draws: int) -> Any:
        log_likelihood = analysis.log_likelihood(draws=draws)
        if draws < FEWEST_DRAWS:  # a trial run is too short for ArviZ
            return None
        return quiet_loo(analysis.posterior[["beta"]], log_likelihood)

    return Part(
        "Leave-one-out",
        lambda loo: _show(loo, options.warning, advice),
        Simulation(simulate, fewest=FEWEST_DRAWS),
        chapter=Chapter.CHECKS,
        question=Question.FIT,
    )


def _show(loo: Any, warning: str | None, advice: str) -> Content:
    row = loo_row(loo)
    unit = loo.pareto_k.dims[0]
    high = f"{row['high k']:,.0f} of {row['units']:,.0f} {unit}s"
    text = (
        f"elpd adds up the log probability of each {unit} given the others, here from {loo.n_samples:,} posterior "
        f"draws. Higher is better, among models of the same data. The estimate is unreliable for a {unit} whose "
        f"Pareto k is above {loo.good_k:.2f}, which is so for {high}."
    )
    finding = Finding(Level.GOOD, f"No {unit} has a high Pareto k, so none sways the fit by itself.")
    if row["high k"]:
        found = f"{high} have a high Pareto k. The fit leans on them, so its leave-one-out score is too kind."
        finding = Finding(Level.DOUBT, found, advice)
    picture = Picture(plot_pareto_k(loo, warning), f"Each {unit}'s Pareto k, and the limit.")
    return Content([text, Table(row.to_frame(f"by {unit}").T, "Leave-one-out score"), picture], [finding])
