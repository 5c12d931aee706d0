"""A report's part on the priors, and on how far the estimates depend on them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from choicezoo.analysis.arviz_compat import prior_sensitivity
from choicezoo.analysis.densities import joint_log_prior
from choicezoo.analysis.draws import SAMPLE_DIMS, by_parameter, spaced
from choicezoo.analysis.report.content import (
    Content,
    Finding,
    Level,
    Table,
)
from choicezoo.data.errors import DataError, few
from choicezoo.models.core.dependence import parents

# Kallioinen, Paananen, Bürkner and Vehtari (2024) suggest this limit.
LARGEST_SENSITIVITY = 0.05
FEWEST_DRAWS = 40
MOST_DRAWS = 4000
# Models with many parameters get fewer draws.
MOST_NUMBERS = 600_000


def sensitivity(model: pm.Model, posterior: xr.Dataset, names: Sequence[str]) -> Content:
    """Weigh the priors' pull on the variables with these `names`."""
    # A hierarchy's lower levels describe the data's structure, so only the priors at its top are varied.
    top = [one for one in model.free_RVs if one.name in posterior and not parents(model, one.owner.inputs)]
    if not top:
        raise DataError("It needs the model's priors, and the draws of their variables.")
    count = sum(posterior[name].isel(chain=0, draw=0).size for name in names)
    posterior = spaced(posterior, int(np.clip(MOST_NUMBERS // count, 400, MOST_DRAWS)))
    table, noise = sensitivities(by_parameter(posterior, names), joint_log_prior(top, posterior))
    return _show(table.sort_values("sensitivity", ascending=False), noise, [one.name for one in top])


def sensitivities(draws: xr.DataArray, log_prior: xr.DataArray) -> tuple[pd.DataFrame, float]:
    """Return each parameter's power-scaling sensitivity and shift, and the sensitivity that chance alone gives.

    With the prior raised to the power a, d mean / d a is the posterior covariance with the log prior. The shift is
    that slope in posterior standard deviations.
    """
    log_prior = log_prior.drop_vars(SAMPLE_DIMS, errors="ignore")
    draws = draws[..., (draws.max(SAMPLE_DIMS) > draws.min(SAMPLE_DIMS)).to_numpy()]
    if log_prior.size < FEWEST_DRAWS or not draws.size:
        raise DataError(f"It needs at least {FEWEST_DRAWS} draws that differ.")
    table = pd.DataFrame(0.0, draws["parameter"].to_index(), ["sensitivity", "shift"])
    if np.ptp(log_prior.to_numpy()) < 1e-9:  # no power changes a flat prior
        return table, 0.0
    table["sensitivity"] = prior_sensitivity(draws, log_prior)
    table["shift"] = xr.cov(draws, log_prior, SAMPLE_DIMS) / draws.std(SAMPLE_DIMS, ddof=1)
    # Moved along the chains, the log prior keeps its spread and autocorrelation but has no bearing on the draws.
    unrelated = log_prior.roll(chain=1, draw=log_prior.sizes["draw"] // 2)
    return table, float(np.quantile(prior_sensitivity(draws, unrelated), 0.95))


def _show(table: pd.DataFrame, noise: float, varied: Sequence[str]) -> Content:
    limit = max(LARGEST_SENSITIVITY, noise)
    sensitive = table[table["sensitivity"] > limit]
    method = (
        f"ArviZ reweights the draws as if the priors of {few(varied, 12)} counted a little more or less. A sensitivity "
        f"above {LARGEST_SENSITIVITY} means that the estimate depends on them. The shift is roughly how many posterior "
        "standard deviations the mean would move if they counted twice."
    )
    if noise > LARGEST_SENSITIVITY:
        method += (
            f" Here Monte Carlo error alone gives sensitivities of {noise:.2f}, so only larger ones count."
        )
    if len(sensitive):
        largest = sensitive["shift"].abs().max()
        finding = Finding(
            Level.DOUBT,
            f"The priors influence {len(sensitive):,} of {len(table):,} estimates, above all {sensitive.index[0]}. "
            f"Doubling their weight would move a mean by up to about {largest:.1f} standard deviations.",
            "If a decision rests on an estimate that the priors influence, refit with others and compare.",
        )
    elif table["sensitivity"].max() > LARGEST_SENSITIVITY:
        text = "The draws are too few to tell whether the estimates are sensitive to the priors."
        finding = Finding(Level.UNCHECKED, text, "Take more draws, or refit with other priors and compare.")
    else:
        finding = Finding(
            Level.GOOD, f"The priors have no notable influence on the {len(table):,} estimates."
        )
    blocks: list[str | Table] = [method, finding.text]
    if 0 < len(sensitive) < len(table):
        blocks.append(Table(sensitive, "Estimates that are sensitive to the priors", decimals=3))
    is_folded = len(sensitive) < len(table)
    blocks.append(Table(table, "Prior sensitivity of every estimate", decimals=3, folded=is_folded))
    return Content(blocks, [finding])
