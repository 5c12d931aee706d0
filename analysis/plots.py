"""Figures. They stay outside pyplot, so they need no display and are never left open."""

import io
import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

BLUE = "#2563a8"
RED = "#b3261e"
GREY = "#777777"
CHAIN_COLOURS = ("#2563a8", "#e08a1e", "#2e8b67", "#9356a0")
WIDTH = 9.5


class Plot(Figure):
    """A Matplotlib figure that a notebook shows by itself."""

    def _repr_png_(self, dpi: int = 100) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=dpi)
        return buffer.getvalue()


def plain(label: object, width: int = 48) -> str:
    """Wrap a user's label, and keep Matplotlib from reading it as mathematics."""
    return textwrap.fill(str(label), width).replace("$", r"\$")


def panels(count: int, columns: int, height: float, warning: str | None) -> tuple[Plot, list[Axes]]:
    """Start a figure of `count` panels, with a warning above them if there is one."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Plot(figsize=(WIDTH, 0.5 + rows * height), layout="constrained")
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    if warning:
        figure.suptitle(warning, color=RED, fontsize=11)
    return figure, axes


def draw_intervals(ax: Axes, labels: Iterable[object], table: pd.DataFrame) -> None:
    """Draw the columns lower, mean and upper as one horizontal interval per label."""
    rows = np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=BLUE, alpha=0.45, linewidth=5)
    ax.plot(table["mean"], rows, "|", color=BLUE, markersize=9)
    ax.set_yticks(rows, [plain(label, 70) for label in labels])
    ax.set_ylim(len(table) - 0.5, -0.5)


def plot_intervals(table: pd.DataFrame, *, warning: str | None = None) -> Plot:
    """Plot the rows of a summary."""
    figure, (ax,) = panels(1, 1, 0.3 + 0.24 * len(table), warning)
    draw_intervals(ax, table.index, table)
    ax.axvline(0, color=GREY, linewidth=0.7)
    return figure


def plot_predicted(labels: Iterable[object], table: pd.DataFrame, xlabel: str, warning: str | None) -> Plot:
    """Plot the rows of a forecast's summary, with any observed values as dots."""
    figure, (ax,) = panels(1, 1, 0.6 + 0.24 * len(table), warning)
    draw_intervals(ax, labels, table)
    if "observed" in table:
        ax.plot(table["observed"], np.arange(len(table)), "o", color=RED, markersize=4)
    ax.set_xlabel(xlabel, fontsize=9)
    return figure


def plot_chains(draws: xr.DataArray, *, warning: str | None = None) -> Plot:
    """Plot each parameter's trace, and beside it each chain's ranks, which are level if the chains agree."""
    figure, axes = panels(2 * draws.sizes["parameter"], 2, 1.25, warning)
    for label, trace, rank in zip(draws["parameter"].to_numpy(), axes[::2], axes[1::2]):
        values = draws.sel(parameter=label).to_numpy()
        ranks = (stats.rankdata(values).reshape(values.shape) - 0.5) / values.size
        for chain in range(len(values)):
            colour = CHAIN_COLOURS[chain % len(CHAIN_COLOURS)]
            trace.plot(values[chain], color=colour, linewidth=0.4, alpha=0.7)
            rank.stairs(*np.histogram(ranks[chain], 10, (0, 1), density=True), color=colour, baseline=None)
        rank.axhline(1, color=GREY, linewidth=0.7, linestyle=":")
        rank.set_ylim(0, max(2, rank.get_ylim()[1]))
        trace.set_title(plain(label, 70), fontsize=9, loc="left")
    axes[-2].set_xlabel("draw", fontsize=9)
    axes[-1].set_xlabel("rank among all chains' draws", fontsize=9)
    return figure
