"""Which regime each market was in."""

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS
from choicezoo.analysis.plots import CHAIN_COLOURS, Plot, panels
from choicezoo.data.errors import DataError
from choicezoo.models.sales.control_function import ControlFunction
from choicezoo.models.sales.specification import SalesSpecification


def with_regimes(spec: SalesSpecification) -> ControlFunction:
    """Return the shocks of a model that has regimes, or refuse it."""
    if not isinstance(spec.shocks, ControlFunction):
        raise DataError(f"A fit of {spec.factory} has no regimes. Fit control_function_logit with regimes=2.")
    if spec.shocks.regimes == 1:
        raise DataError("This model has one regime. Fit control_function_logit with regimes=2.")
    return spec.shocks


def regime_table(spec: SalesSpecification, chances: np.ndarray) -> pd.DataFrame:
    """Label (regime, market) probabilities."""
    return pd.DataFrame(chances.T, spec.markets.labels, pd.Index(spec.coords["state"], name="regime"))


def smoothed_regimes(spec: SalesSpecification, posterior: xr.Dataset) -> pd.DataFrame:
    """Return each market's probability of each regime, given all the data."""
    shocks = with_regimes(spec)
    path = posterior["regime"].isel(period=shocks.periods.of_market)
    return regime_table(
        spec, np.array([(path == state).mean(SAMPLE_DIMS) for state in range(shocks.regimes)])
    )


def plot_regimes(table: pd.DataFrame, warning: str | None) -> Plot:
    """Plot such probabilities over time."""
    figure, (ax,) = panels(1, 1, 2.2, warning)
    labels = [f"regime {state}" for state in table]
    ax.stackplot(table.index, table.T, labels=labels, colors=CHAIN_COLOURS, step="mid", alpha=0.7)
    ax.set(ylim=(0, 1), xlim=(table.index[0], table.index[-1]), xlabel="market", ylabel="probability")
    figure.legend(loc="outside lower center", ncols=len(table.columns), frameon=False, fontsize=9)
    return figure
