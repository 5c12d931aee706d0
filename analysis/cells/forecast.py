"""Predicted probabilities of rows or cells."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.cells.rows import Rows
from choicezoo.analysis.draws import SAMPLE_DIMS, interval_table
from choicezoo.analysis.plots import BLUE, GREY, RED, Plot, panels
from choicezoo.data.errors import DataError

CALIBRATION_GROUPS = 20


@dataclass(frozen=True)
class CellForecast:
    """Posterior draws of the chance that each row is a 1.

    Attributes
    ----------
    shares
        Dimensions (chain, draw, row).
    warning
        Set if the fit has not converged.
    """

    shares: xr.DataArray
    _rows: Rows = field(repr=False)
    warning: str | None = None

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Return each row's mean, standard deviation and central interval, under the table's own index.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        return (
            interval_table(self.shares, prob)
            .set_axis(self._rows.table.frame.index)
            .rename_axis(columns=self.warning)
        )

    def accuracy(self, *, by: Any = None) -> pd.Series:
        """Score the prediction by `fit_measures`.

        Parameters
        ----------
        by
            The columns over whose groups the aggregate measures average: by default any period and alternative.
        """
        return self._rows.measures(self.shares.mean(SAMPLE_DIMS).to_numpy(), by).rename(self.warning)

    def plot(self) -> Plot:
        """Plot observed against predicted rates, in twenty groups of rows ordered by their prediction."""
        counts = self._rows.counts
        p = self.shares.mean(SAMPLE_DIMS).to_numpy()
        if not counts:
            raise DataError("This plot needs outcomes. Pass predict a cz.data.Cells, not a plain table.")
        trials = counts.trials * counts.copies
        group = equal_groups(p, trials, CALIBRATION_GROUPS)
        size, expected, observed = (
            np.bincount(group, values) for values in (trials, trials * p, counts.successes)
        )
        rate = expected / size
        error = 1.96 * np.sqrt(np.bincount(group, trials * p * (1 - p))) / size
        figure, (ax,) = panels(1, 1, 3.2, self.warning)
        ax.plot(rate, rate, color=GREY, linewidth=0.7)
        ends = np.maximum(rate - error, rate / 10), np.minimum(rate + error, 1)
        ax.vlines(rate, *ends, color=BLUE, alpha=0.45, linewidth=5)
        ax.plot(rate, observed / size, "o", color=RED, markersize=4)
        scale = "log" if rate.max() > 20 * rate.min() and observed.all() else "linear"
        mark = ", log scale" if scale == "log" else ""
        ax.set(xlabel=f"predicted rate{mark}", ylabel=f"observed rate{mark}", xscale=scale, yscale=scale)
        return figure

    def __repr__(self) -> str:
        return repr(self.accuracy() if self._rows.counts else self.summary())

    def _repr_html_(self) -> str | None:
        return (self.accuracy().to_frame("value") if self._rows.counts else self.summary())._repr_html_()


def equal_groups(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Number up to `count` groups of about equal weight from 0, in order of value. Equal values stay together."""
    cuts = np.quantile(values, np.arange(1, count) / count, weights=weights, method="inverted_cdf")
    return np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]
