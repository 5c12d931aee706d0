"""Leave-one-out cross-validation, from a log likelihood in which each unit's latent variables are integrated out."""

import warnings
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.arviz_compat import from_groups, pointwise_elpd
from choicezoo.analysis.draws import SAMPLE_DIMS
from choicezoo.analysis.plots import BLUE, RED, Plot, panels
from choicezoo.data.errors import DataError

MOST_PLOTTED = 20_000
FEWEST_DRAWS = 25


def leave_one_out(posterior: xr.Dataset, log_likelihood: xr.DataArray) -> Any:
    """Return ArviZ's PSIS-LOO result, for the draws of the population's `posterior` that `log_likelihood` covers."""
    shape = tuple(log_likelihood.sizes[dim] for dim in SAMPLE_DIMS)
    if np.prod(shape) < FEWEST_DRAWS:
        raise DataError(f"Leave-one-out needs at least {FEWEST_DRAWS} draws.")
    log_likelihood = with_ripple(log_likelihood)
    kept = posterior.sel({dim: log_likelihood[dim] for dim in SAMPLE_DIMS})
    return az.loo(
        from_groups({"posterior": kept, "log_likelihood": log_likelihood.to_dataset()}), pointwise=True
    )


def with_ripple(log_likelihood: xr.DataArray) -> xr.DataArray:
    """Add a trace of noise where it is constant, as for a person who never had a choice. ArviZ fits a tail to it."""
    flat = log_likelihood.max(SAMPLE_DIMS) == log_likelihood.min(SAMPLE_DIMS)
    if not flat.any():
        return log_likelihood
    shape = [log_likelihood.sizes[dim] for dim in SAMPLE_DIMS]
    ripple = xr.DataArray(np.random.default_rng(0).uniform(0, 1e-10, shape), dims=SAMPLE_DIMS)
    return (log_likelihood - flat * ripple).rename(log_likelihood.name)


def quiet_loo(posterior: xr.Dataset, log_likelihood: xr.DataArray) -> Any:
    """Do the same without ArviZ's warning of high Pareto k, for a caller that reports them itself."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        return leave_one_out(posterior, log_likelihood)


def loo_row(loo: Any) -> pd.Series:
    """Return the estimate, its standard error, and how many units have too high a Pareto k."""
    values = pointwise_elpd(loo).to_numpy()
    high = int((~(loo.pareto_k.to_numpy() <= loo.good_k)).sum())
    return pd.Series(
        {
            "elpd": values.sum(),
            "se": np.sqrt(values.size * values.var()),
            "units": values.size,
            "high k": high,
        }
    )


def plot_pareto_k(loo: Any, warning: str | None) -> Plot:
    """Plot each unit's Pareto k, with the limit above which its estimate is unreliable."""
    k = loo.pareto_k.to_numpy()
    figure, (ax,) = panels(1, 1, 2.2, warning)
    shown = np.union1d(
        np.arange(0, len(k), -(-len(k) // MOST_PLOTTED)), np.flatnonzero(k > loo.good_k)[:MOST_PLOTTED]
    )
    ax.scatter(
        shown,
        k[shown],
        s=8 if len(k) < 1000 else 2,
        c=np.where(k[shown] > loo.good_k, RED, BLUE),
        linewidths=0,
        rasterized=True,
    )
    ax.axhline(loo.good_k, color=RED, linewidth=0.7)
    ax.set(xlabel=f"{loo.pareto_k.dims[0]}, in order", ylabel="Pareto k")
    return figure
