"""Brand switching, penetration and heavy use, inferred from aggregate sales."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, interval_table
from choicezoo.analysis.plots import Plot, draw_intervals, panels, set_title
from choicezoo.data.errors import DataError, require_count

MEASURES = {"penetration": "penetration", "heavy_users": "heavy users", "repeat_rate": "repeat rate"}


@dataclass(frozen=True)
class Loyalty:
    """Posterior draws of how consumers spread their purchases over the fitted markets.

    Attributes
    ----------
    penetration
        The fraction of consumers who bought a product at least once.
    heavy_users
        The fraction who bought it in at least `heavy` markets.
    switching
        The chance that a purchase of `previous` is followed by one of `next`, skipping markets without a
        purchase. NaN in a draw where none was followed by any. None if the markets have no known order.
    source
        Whose histories these are.
    warning
        Set if the fit has not converged.
    """

    penetration: xr.DataArray
    heavy_users: xr.DataArray
    switching: xr.DataArray | None
    heavy: int
    source: str
    warning: str | None = None

    @classmethod
    def of(cls, histories: xr.Dataset, heavy: int | None, ordered: bool, source: str) -> "Loyalty":
        """Turn the counts of `count_histories` into fractions.

        Parameters
        ----------
        histories
            Counts of consumers' purchases, for each draw.
        heavy
            In how many markets a heavy user buys, or None for a quarter of them.
        ordered
            Whether the markets have an order in time, which switching needs.
        source
            Whose purchases were counted, in words.
        """
        markets = histories.sizes["purchases"] - 1
        heavy = max(2, -(-markets // 4)) if heavy is None else heavy
        require_count("heavy", heavy)
        if heavy > max(markets, 2):
            raise DataError(f"heavy counts markets with a purchase, so it cannot exceed {markets}.")
        buyers = histories["buyers"].rename(bought="product")
        transitions = histories["transitions"]
        at_least = [
            buyers.sel(purchases=slice(times, None)).sum("purchases") / buyers.sum("purchases")
            for times in (1, heavy)
        ]
        switching = transitions / transitions.sum("next").where(lambda total: total > 0)
        return cls(at_least[0], at_least[1], switching if ordered else None, heavy, source)

    @property
    def repeat_rate(self) -> xr.DataArray | None:
        """The diagonal of `switching`."""
        if self.switching is None:
            return None
        products = xr.DataArray(self.switching["next"].to_numpy(), dims="product")
        return (
            self.switching.sel(previous=products, next=products)
            .drop_vars(["previous", "next"])
            .assign_coords(product=products)
        )

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Return means and central intervals of penetration, heavy users and the repeat rate.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        draws = {label: getattr(self, name) for name, label in MEASURES.items()}
        tables = {
            label: interval_table(values, prob) for label, values in draws.items() if values is not None
        }
        return pd.concat(tables, names=["measure", "product"]).rename_axis(columns=self.warning)

    def switching_table(self) -> pd.DataFrame:
        """Return the mean of `switching`, with a row for each previous purchase."""
        if self.switching is None:
            raise DataError(
                "Switching needs markets in a known order. Number them, or write dates as YYYY-MM-DD."
            )
        return pd.DataFrame(self.switching.mean(SAMPLE_DIMS).to_pandas()).rename_axis(
            columns=self.warning or "next"
        )

    def plot(self, *, prob: float = 0.95) -> Plot:
        """Plot the rows of `summary`.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        tables = list(self.summary(prob=prob).groupby("measure", sort=False))
        figure, axes = panels(
            len(tables), 3, 0.6 + 0.25 * np.max([len(table) for _, table in tables]), self.warning
        )
        for ax, (name, table) in zip(axes, tables):
            draw_intervals(ax, table.index.get_level_values("product"), table)
            set_title(ax, name)
            ax.set_xlim(-0.02, 1.02)
        return figure

    def __repr__(self) -> str:
        about = f"Histories of {self.source}. Heavy users bought in at least {self.heavy} markets."
        return f"{about}\n{self.summary().round(3)}"
