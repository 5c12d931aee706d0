"""Figures. They stay outside pyplot, so they need no display and are never left open."""

import io
import textwrap
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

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
# In inches: a figure's width, and the height of a panel's title and ticks.
WIDTH = 9.5
MARGIN = 0.65
# In characters. Labels leave room for the data in a panel as narrow as a phone.
LABEL_WIDTH = 34
TITLE_WIDTH = 58


class Plot(Figure):
    """A Matplotlib figure that a notebook shows by itself. It knows the inches that each panel needs."""

    panel_heights: Sequence[float] = ()

    def _repr_png_(self, dpi: int = 100) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=dpi)
        return buffer.getvalue()


def plain(label: object, width: int = 48) -> str:
    """Wrap a user's label, and keep Matplotlib from reading it as mathematics."""
    return textwrap.fill(str(label), width).replace("$", r"\$")


def panels(
    count: int, columns: int, height: float | Sequence[float], warning: str | None
) -> tuple[Plot, list[Axes]]:
    """Start a figure of `count` panels, with a warning above them if there is one. Each may have its own height."""
    columns = min(columns, count)
    heights = np.broadcast_to(height, count).tolist()
    rows = [max(heights[first : first + columns]) for first in range(0, count, columns)]
    figure = Plot(figsize=(WIDTH, 0.5 + sum(rows)), layout="constrained")
    figure.panel_heights = heights
    grid = figure.add_gridspec(len(rows), columns, height_ratios=[max(row - MARGIN, 0.1) for row in rows])
    axes = [figure.add_subplot(grid[number]) for number in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
        ax.xaxis.label.set_fontsize(9)
        ax.yaxis.label.set_fontsize(9)
    if warning:
        figure.suptitle(warning, color=RED, fontsize=9)
    return figure, axes


def set_title(ax: Axes, title: object) -> None:
    """Write above a panel, and keep the text as its label, which a report sets in the page's own type."""
    ax.set_title(plain(title, TITLE_WIDTH), fontsize=9, loc="left")
    ax.set_label(str(title))


def height_for(labels: Iterable[object]) -> float:
    """Return the inches that a panel needs for one row per label."""
    lines = [plain(label, LABEL_WIDTH).count("\n") + 1 for label in labels]
    tightest = max(sum(pair) / 2 for pair in pairwise([1, *lines]))
    return MARGIN + len(lines) * (0.06 + 0.13 * tightest)


def draw_intervals(ax: Axes, labels: Iterable[object], table: pd.DataFrame) -> None:
    """Draw the columns lower, mean and upper as one horizontal interval per label."""
    rows = np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=BLUE, alpha=0.45, linewidth=5)
    ax.plot(table["mean"], rows, "|", color=BLUE, markersize=9)
    ax.set_yticks(rows, [plain(label, LABEL_WIDTH) for label in labels])
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.locator_params("x", nbins=5)


def plot_intervals(table: pd.DataFrame, units: pd.Series, *, warning: str | None = None) -> Plot:
    """Plot the rows of a summary, with an axis for each of their `units`."""
    groups = list(table.groupby(units, sort=False))
    figure, axes = panels(len(groups), 1, [height_for(rows.index) for _, rows in groups], warning)
    for ax, (unit, rows) in zip(axes, groups):
        draw_intervals(ax, rows.index, rows)
        ax.axvline(0, color=GREY, linewidth=0.7)
        set_title(ax, unit)
    return figure


def plot_predicted(labels: Collection[object], table: pd.DataFrame, xlabel: str, warning: str | None) -> Plot:
    """Plot the rows of a forecast's summary, with any observed values as dots."""
    figure, (ax,) = panels(1, 1, height_for(labels), warning)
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
            trace.plot(values[chain], color=colour, linewidth=0.4, alpha=0.7, rasterized=True)
            rank.stairs(*np.histogram(ranks[chain], 10, (0, 1), density=True), color=colour, baseline=None)
        rank.axhline(1, color=GREY, linewidth=0.7, linestyle=":")
        rank.set_ylim(0, max(2, rank.get_ylim()[1]))
        set_title(trace, f"{label}, draw by draw")
        set_title(rank, f"{label}: each chain's ranks")
    return figure
