"""How each named scenario changes the baseline's equilibrium, draw by draw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import tail_probabilities
from choicezoo.analysis.plots import GREY, Plot, draw_intervals, height_for, panels, set_title
from choicezoo.data.errors import DataError, require_one_of

COLUMNS = ["baseline", "scenario"] + [
    f"{kind}{end}" for kind in ("change", "percent") for end in ("", "_lower", "_upper")
]
TITLES = {
    "price": "Change in price",
    "share": "Change in share, in percentage points",
    "profit": "Change in each owner's profit per person",
    "surplus": "Change in consumer surplus per person",
}


@dataclass(frozen=True)
class Counterfactuals:
    """The equilibria of a baseline and of named scenarios, for the same draws, people and shocks.

    Attributes
    ----------
    baseline, scenarios
        Datasets like that of `Fit.equilibrium`. The scenarios are by name.
    warning
        Set if the fit has not converged.
    """

    baseline: xr.Dataset
    scenarios: Mapping[str, xr.Dataset]
    warning: str | None = None

    def summary(self, name: str, *, prob: float = 0.95) -> pd.DataFrame:
        """Return a scenario's mean values and the baseline's, and the changes with their central intervals.

        Only draws with both equilibria count. Profit is by owner, of the products that each has in the scenario.

        Parameters
        ----------
        name
            The scenario.
        prob
            The probability of the intervals.
        """
        before, after = self._pair(name)
        tables = {
            quantity: _changes(old, new, prob) for quantity, (old, new) in _quantities(before, after).items()
        }
        if "surplus" in tables and after["surplus"].attrs["measured_from"] != "the outside good":
            tables["surplus"] = tables["surplus"].filter(like="change")
        table = pd.concat(tables, names=["quantity", "of"])[COLUMNS]
        return table.rename_axis(columns=self._mark(name))

    def plot(self, name: str, *, prob: float = 0.95) -> Plot:
        """Plot a scenario's changes in price, share, profit and surplus, with their central intervals.

        Parameters
        ----------
        name
            The scenario.
        prob
            The probability of the intervals.
        """
        changes = self.summary(name, prob=prob).filter(like="change").dropna()
        changes = changes.set_axis(["mean", "lower", "upper"], axis=1)
        shown = {
            quantity: changes.loc[quantity] * (100 if quantity == "share" else 1)
            for quantity in TITLES
            if quantity in changes.index
        }
        figure, axes = panels(
            len(shown), 2, [height_for(rows.index) for rows in shown.values()], self._mark(name)
        )
        for ax, (quantity, rows) in zip(axes, shown.items()):
            draw_intervals(ax, rows.index, rows)
            ax.axvline(0, color=GREY, linewidth=0.7)
            set_title(ax, TITLES[quantity])
        return figure

    def _mark(self, name: str) -> str | None:
        """Return the words that mark a scenario's tables and plots, if the fit or some draws have failed."""
        paired = self._is_paired(name)
        return failure_mark(self.warning, int((~paired).sum()), paired.size)

    def cautions(self, name: str) -> list[str]:
        """Return those of a scenario's cautions that the baseline does not have too.

        Parameters
        ----------
        name
            The scenario.
        """
        require_one_of("scenario called", name, self.scenarios)
        shared = self.baseline.attrs["cautions"].splitlines()
        return [line for line in self.scenarios[name].attrs["cautions"].splitlines() if line not in shared]

    def __repr__(self) -> str:
        marks = {name: self._mark(name) for name in self.scenarios}
        names = [f"{name!r} ({mark})" if mark else repr(name) for name, mark in marks.items()]
        return (
            f"A baseline and its scenarios: {', '.join(names) or 'none'}. See summary(name) and plot(name)."
        )

    def _is_paired(self, name: str) -> xr.DataArray:
        require_one_of("scenario called", name, self.scenarios)
        both = self.baseline["concentration"] + self.scenarios[name]["concentration"]
        return both.notnull().reset_coords(drop=True)

    def _pair(self, name: str) -> list[xr.Dataset]:
        paired = self._is_paired(name)
        both = [self.baseline, self.scenarios[name]]
        if not paired.any():
            reason = (
                max(both, key=lambda one: one.attrs["no_equilibrium"]).attrs["cautions"].partition("\n")[0]
            )
            raise DataError(f"No draw has an equilibrium both in the baseline and in {name!r}. {reason}")
        return [one.where(paired) for one in both]


def failure_mark(warning: str | None, failed: int, draws: int) -> str | None:
    """Add a count of the draws without an equilibrium to a fit's own warning."""
    marks = [warning, f"NO EQUILIBRIUM IN {failed:,} OF {draws:,} DRAWS" if failed else None]
    return ", ".join(filter(None, marks)) or None


def _quantities(before: xr.Dataset, after: xr.Dataset) -> dict[str, list[pd.DataFrame]]:
    """Lay out each quantity before and after, with a row for each draw. An absent product sells and earns nothing."""
    owner = before["owner"].to_series().to_dict() | after["owner"].to_series().to_dict()

    def frames(name: str, fill: float) -> list[pd.DataFrame]:
        own = (
            pd.DataFrame(
                one[name].to_numpy().reshape(-1, one.sizes["product"]), columns=one["product"].to_numpy()
            )
            for one in (before, after)
        )
        return [frame.dropna().reindex(columns=list(owner), fill_value=fill) for frame in own]

    def whole(name: str, label: str) -> list[pd.DataFrame]:
        return [pd.DataFrame({label: one[name].to_numpy().ravel()}).dropna() for one in (before, after)]

    found = {
        "price": frames("price", np.nan),
        "share": frames("share", 0.0),
        "profit": [frame.T.groupby(owner, sort=False).sum().T for frame in frames("profit", 0.0)],
    }
    if statistic := after["surplus"].attrs.get("statistic"):
        found["surplus"] = whole("surplus", f"{statistic} consumer")
    return found | {"concentration": whole("concentration", "market")}


def _changes(before: pd.DataFrame, after: pd.DataFrame, prob: float) -> pd.DataFrame:
    """Summarise paired draws. A change has a percentage only if its base is positive in all of them."""
    table = pd.DataFrame({"baseline": before.mean(), "scenario": after.mean()})
    base = before.loc[:, (before > 0).all()].reindex(columns=before.columns)
    for name, draws in {"change": after - before, "percent": 100 * (after / base - 1)}.items():
        table[name] = draws.mean()
        table[[f"{name}_lower", f"{name}_upper"]] = draws.quantile(tail_probabilities(prob)).T.to_numpy()
    return table
