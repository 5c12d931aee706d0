"""The differences between ArviZ 0 (`InferenceData`) and ArviZ 1 (`xarray.DataTree`)."""

from collections.abc import Mapping
from typing import Any

import arviz as az
import xarray as xr

USES_DATATREE = not az.__version__.startswith("0.")


def from_groups(groups: Mapping[str, xr.Dataset]) -> Any:
    """Bundle datasets as the installed ArviZ expects them."""
    return xr.DataTree.from_dict(dict(groups)) if USES_DATATREE else az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Return the datasets of either kind of container. Anything else has none."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    is_inference_data = not USES_DATATREE and isinstance(idata, az.InferenceData)
    return {name: idata[name] for name in idata.groups()} if is_inference_data else {}


def tail_ess(draws: xr.Dataset) -> xr.Dataset:
    """Return the smaller effective sample size of the 5% and 95% quantiles."""
    return az.ess(draws, method="tail", prob=(0.05, 0.95))


def pointwise_elpd(loo: Any) -> xr.DataArray:
    """Return each unit's part of a LOO result."""
    return loo.elpd_i if USES_DATATREE else loo.loo_i
