"""Leave-one-out cross-validation, from a log likelihood in which each unit's latent variables are integrated out."""

from typing import Any

import arviz as az
import xarray as xr

from choicezoo.analysis.arviz_compat import from_groups
from choicezoo.analysis.draws import SAMPLE_DIMS, population_names


def leave_one_out(posterior: xr.Dataset, log_likelihood: xr.DataArray) -> Any:
    """Return ArviZ's PSIS-LOO result, for the draws that `log_likelihood` covers."""
    kept = posterior[population_names(posterior)].sel({dim: log_likelihood[dim] for dim in SAMPLE_DIMS})
    return az.loo(
        from_groups({"posterior": kept, "log_likelihood": log_likelihood.to_dataset()}), pointwise=True
    )
