"""A report's part on the priors, and on how far the estimates depend on them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from choicezoo.analysis.arviz_compat import prior_sensitivity
from choicezoo.analysis.densities import log_densities
from choicezoo.analysis.draws import SAMPLE_DIMS, by_parameter, spaced
from choicezoo.analysis.report.content import (
    Chapter,
    Content,
    Finding,
    Level,
    Part,
    Question,
    Simulation,
    Table,
)
from choicezoo.data.errors import DataError, few
from choicezoo.models.core.dependence import parents

# Kallioinen, Paananen, Bürkner and Vehtari (2024) suggest this limit.
LARGEST_SENSITIVITY = 0.05
FEWEST_DRAWS = 40


def sensitivity_part(model: pm.Model, posterior: xr.Dataset, names: Sequence[str]) -> Part:
    """Return the part that weighs the priors' pull on the variables with these `names`."""
    # A hierarchy's lower levels describe the data's structure, so only the priors at its top are varied.
    top = [one for one in model.free_RVs if one.name in posterior and not parents(model, one.owner.inputs)]
    return Part(
        "Prior sensitivity",
        lambda table: _show(table, [variable.name for variable in top]),
        Simulation(lambda draws: sensitivities(model, top, spaced(posterior, draws), names), 2000, 250),
        chapter=Chapter.CHECKS,
        question=Question.SENSE,
        seconds=0.1,
    )


def sensitivities(
    model: pm.Model, varied: Sequence[TensorVariable], posterior: xr.Dataset, names: Sequence[str]
) -> pd.DataFrame:
    """Return each parameter's power-scaling sensitivity to the priors of the `varied` variables, and its shift.

    With the prior raised to the power a, d mean / d a is the posterior covariance with the log prior. The shift is
    that slope in posterior standard deviations.
    """
    if not varied:
        raise DataError("It needs the model's priors, and the draws of their variables.")
    log_prior = log_densities(model, varied, posterior)
    total = sum(one.sum([dim for dim in one.dims if dim not in SAMPLE_DIMS]) for one in log_prior.values())
    assert isinstance(total, xr.DataArray)
    draws = by_parameter(posterior, names).assign_coords({dim: total[dim] for dim in SAMPLE_DIMS})
    draws = draws[..., (draws.std(SAMPLE_DIMS) > 0).to_numpy()]
    table = pd.DataFrame({"sensitivity": np.nan, "shift": 0.0}, draws["parameter"].to_index())
    if total.size < FEWEST_DRAWS:
        return table
    if np.ptp(total.to_numpy()) < 1e-9:  # no power changes a flat prior
        return table.assign(sensitivity=0.0)
    shift = xr.cov(draws, total, SAMPLE_DIMS) / draws.std(SAMPLE_DIMS, ddof=1)
    return table.assign(sensitivity=prior_sensitivity(draws, total), shift=shift.to_numpy())


def _show(table: pd.DataFrame, varied: Sequence[str]) -> Content:
    if table["sensitivity"].isna().all():
        raise DataError(f"It needs at least {FEWEST_DRAWS} draws that differ.")
    table = table.sort_values("sensitivity", ascending=False)
    sensitive = table[table["sensitivity"] > LARGEST_SENSITIVITY]
    method = (
        f"ArviZ reweights the draws as if the priors of {few(varied, 12)} counted a little more or less. A sensitivity "
        f"above {LARGEST_SENSITIVITY} means that the estimate depends on them. The shift is roughly how many posterior "
        "standard deviations the mean would move if they counted twice."
    )
    if sensitive.empty:
        finding = Finding(Level.GOOD, f"None of the {len(table):,} estimates is sensitive to the priors.")
    else:
        finding = Finding(
            Level.DOUBT,
            f"The priors influence {len(sensitive):,} of {len(table):,} estimates: {few(sensitive.index, 2)}. Doubling "
            f"their weight would move those by up to {sensitive['shift'].abs().max():.1f} standard deviations.",
            "If a decision rests on those estimates, refit with other priors and compare.",
        )
    blocks: list[str | Table] = [method, finding.text]
    if 0 < len(sensitive) < len(table):
        blocks.append(Table(sensitive, "Estimates that are sensitive to the priors", decimals=3))
    is_folded = len(sensitive) < len(table)
    blocks.append(Table(table, "Prior sensitivity of every estimate", decimals=3, folded=is_folded))
    return Content(blocks, [finding])
