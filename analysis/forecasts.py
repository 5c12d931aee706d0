"""Predicted shares, and how they compare with observed ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import MaxNLocator, NullLocator

from choicezoo.analysis.checks import interval_coverage
from choicezoo.analysis.draws import SAMPLE_DIMS, interval_table
from choicezoo.analysis.plots import BLUE, RED, Plot, panels, plain, set_title
from choicezoo.data.errors import DataError


@dataclass(frozen=True)
class Forecast:
    """Posterior draws of market shares.

    Attributes
    ----------
    shares
        Dimensions (chain, draw, market, product), the outside good included. Each market's shares sum to 1,
        and what is not offered has share 0.
    offered
        Which products each market offers.
    observed
        The actual shares, if the markets came with their sales. NaN marks what was not offered.
    warning
        Set if the fit has not converged.
    """

    shares: xr.DataArray
    offered: xr.DataArray
    observed: xr.DataArray | None = None
    warning: str | None = None

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Return the mean and the central interval of each share on offer.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        table = interval_table(self.shares, prob)
        if self.observed is not None:
            table["observed"] = self.observed.to_series()
        return table[self.offered.to_series()].rename_axis(columns=self.warning)

    def accuracy(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Score the posterior mean by product, as in section 6.3 of Musalem, Bradlow and Raju.

        `mape` is the mean absolute error as a percentage of the observed share, and `mad` the mean absolute
        error. A zero share has no percentage error: `zeros` counts the markets that `mape` leaves out for
        that reason. `coverage` is the fraction of markets inside the interval.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        if self.observed is None:
            raise DataError("Accuracy needs observed sales. Pass predict a cz.data.Sales, not a plain table.")
        error = abs(self.shares.mean(SAMPLE_DIMS) - self.observed)
        columns = {
            "mape": 100 * (error / self.observed.where(self.observed > 0)).mean("market"),
            "mad": error.mean("market"),
            "coverage": interval_coverage(self.shares, self.observed, prob).mean("market"),
            "zeros": (self.observed == 0).sum("market"),
        }
        return pd.DataFrame({name: values.to_series() for name, values in columns.items()}).rename_axis(
            columns=self.warning
        )

    def plot(self, *, prob: float = 0.95, products: int = 12) -> Plot:
        """Plot the largest `products` across markets: the mean, the interval and any observed shares.

        Parameters
        ----------
        prob
            The probability of the intervals.
        products
            How many products to plot.
        """
        table = self.summary(prob=prob)
        markets = self.shares["market"].to_index()
        largest = table["mean"].groupby("product").sum().nlargest(products).index
        shown = [product for product in self.shares["product"].to_numpy() if product in largest]
        figure, axes = panels(len(shown), 2, 1.8, self.warning)
        names = [plain(label, 12) for label in markets.astype(str)]
        for ax, product in zip(axes, shown):
            rows = table.xs(product, level="product").reindex(markets)
            places = np.arange(len(markets))
            ax.set(xlabel="market", ylabel="share")
            if len(markets) > 20:
                ax.fill_between(places, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, linewidth=0)
                ax.plot(places, rows["mean"], color=BLUE, linewidth=0.8)
            else:
                ax.vlines(places, rows["lower"], rows["upper"], color=BLUE, alpha=0.45, linewidth=5)
                ax.plot(places, rows["mean"], "_", color=BLUE, markersize=9)
            if "observed" in rows:
                size = 2.5 if len(markets) > 20 else 6
                ax.plot(places, rows["observed"], ".", color=RED, markersize=size, rasterized=True)
            if rows.min(axis=None) > 0 and rows["upper"].max() > 30 * rows["mean"].min():
                ax.set(yscale="log", ylabel="share, log scale")
                ax.yaxis.set_major_formatter("{x:g}")
                ax.yaxis.set_minor_locator(NullLocator())
            ticks = [
                int(t)
                for t in MaxNLocator(4, integer=True).tick_values(0, len(markets))
                if 0 <= t < len(markets)
            ]
            ax.set_xticks(ticks, [names[tick] for tick in ticks])
            set_title(ax, product)
        return figure

    def __repr__(self) -> str:
        return repr(self._shown())

    def _repr_html_(self) -> str | None:
        return self._shown()._repr_html_()

    def _shown(self) -> pd.DataFrame:
        return self.summary() if self.observed is None else self.accuracy()
