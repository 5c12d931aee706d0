"""Posterior predictive checks, for any family."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, tail_probabilities
from choicezoo.analysis.plots import RED, Plot, draw_intervals, height_for, panels, set_title
from choicezoo.data.errors import few

SURPRISE = 0.01
MOST_PLOTTED = 16


@dataclass(frozen=True)
class Check:
    """Statistics of the data, beside those of data sets simulated from the posterior.

    Attributes
    ----------
    observed
        One variable per statistic, each with one dimension.
    replicated
        The same, with chain and draw.
    coverage
        The fraction of the `covered` quantities inside their central 90% predictive interval.
    warning
        Set if the fit has not converged.
    """

    observed: xr.Dataset
    replicated: xr.Dataset
    coverage: float
    warning: str | None = None
    covered: str = "observations"

    @property
    def table(self) -> pd.DataFrame:
        """Each statistic with its predictive mean and 90% interval.

        `p_value` is the probability that a replicate exceeds the data, with ties counted as half.
        """
        tables = {}
        for name, observed in self.observed.items():
            observed = observed[
                (observed.notnull() & self.replicated[name].notnull().any(SAMPLE_DIMS)).to_numpy()
            ]
            replicated = self.replicated[name].sel({observed.dims[0]: observed[observed.dims[0]]})
            if not observed.size:
                continue
            lower, upper = replicated.quantile(tail_probabilities(0.9), SAMPLE_DIMS)
            p_value = ((np.sign(replicated - observed) + 1) / 2).mean(SAMPLE_DIMS)
            columns = {
                "observed": observed,
                "mean": replicated.mean(SAMPLE_DIMS),
                "lower": lower,
                "upper": upper,
            }
            tables[name] = pd.DataFrame(
                {key: values.to_series() for key, values in {**columns, "p_value": p_value}.items()}
            )
        return pd.concat(tables, names=["statistic", "of"]).rename_axis(columns=self.warning)

    @property
    def surprises(self) -> pd.DataFrame:
        """The rows of `table` whose p-value is below 0.01 or above 0.99."""
        table = self.table
        return table[(table.p_value < SURPRISE) | (table.p_value > 1 - SURPRISE)]

    def plot(self) -> Plot:
        """Plot the data's statistics as dots over their 90% predictive intervals: of each kind, at most 16."""
        tables = []
        for name, table in self.table.groupby("statistic", sort=False):
            shown = (table["p_value"] - 0.5).abs().rank(method="first", ascending=False) <= MOST_PLOTTED
            tables.append(
                (name if shown.all() else f"{name}: the {MOST_PLOTTED} least well matched", table[shown])
            )
        heights = [height_for(table.index.get_level_values("of")) for _, table in tables]
        figure, axes = panels(len(tables), 2, heights, self.warning)
        for ax, (name, table) in zip(axes, tables):
            draw_intervals(ax, table.index.get_level_values("of"), table)
            ax.plot(table["observed"], np.arange(len(table)), "o", color=RED, markersize=4)
            set_title(ax, name)
        return figure

    def __repr__(self) -> str:
        lines = [f"90% predictive intervals cover {self.coverage:.0%} of the {self.covered}."]
        for name, rows in self.surprises.groupby("statistic", sort=False):
            lines.append(
                f"The model does not reproduce the {name} for {few(rows.index.get_level_values('of'))}."
            )
        if len(lines) == 1:
            lines.append(f"None of the {len(self.table)} statistics is outside its central 98% interval.")
        return "\n".join([self.warning, *lines] if self.warning else lines)


def interval_coverage(replicated: xr.DataArray, observed: xr.DataArray, prob: float) -> xr.DataArray:
    """Mark the observations inside their central interval with 1, the others with 0, and absent ones with NaN."""
    lower, upper = replicated.quantile(tail_probabilities(prob), SAMPLE_DIMS, skipna=False)
    return ((lower <= observed) & (observed <= upper)).where(observed.notnull())


def beside(observed: np.ndarray, replicated: xr.DataArray) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the data under the labels of their replicates, and those."""
    return replicated.isel(chain=0, draw=0, drop=True).copy(
        data=observed
    ).to_dataset(), replicated.to_dataset()
