"""Turn plots into drawings that a page holds. Their labels stay text, which the browser sets in any script."""

import base64
import io
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib as mpl

from choicezoo.analysis.plots import Plot
from choicezoo.analysis.report.content import Picture

# Inches. A panel this wide can be read on a phone, and two fit across a page.
PANEL_WIDTH = 4.4
LINE = 0.18
SECONDS_A_PANEL = 0.08
# For the parts of a drawing that have too many points to be kept as lines.
DOTS_PER_INCH = 170
# The salt makes equal plots give equal files.
AS_TEXT: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "choicezoo"}
NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])


class Drawing(NamedTuple):
    """A panel's `title`, if the page must write it, and the `address` that holds the rest."""

    title: str
    address: str


class ShownPicture(NamedTuple):
    """A picture as the page holds it."""

    caption: str
    drawings: list[Drawing]
    whole: bool


def show_picture(picture: Picture) -> ShownPicture:
    """Draw a picture. Its plot cannot be used afterwards."""
    drawings = [Drawing("", _address(picture.plot))] if picture.whole else _each_panel(picture.plot)
    return ShownPicture(picture.caption, list(drawings), picture.whole)


def _each_panel(plot: Plot) -> Iterator[Drawing]:
    """Let each of the panels fill the plot in turn."""
    axes = plot.axes
    for ax in axes:
        plot.delaxes(ax)
    lines = len(plot.texts) + sum(len(legend.texts) for legend in plot.legends)
    everywhere = plot.add_gridspec()[0]
    for ax, height in zip(axes, plot.panel_heights, strict=True):
        title = str(ax.get_label())
        ax.set_title("", loc="left")
        ax.set_subplotspec(everywhere)
        plot.add_axes(ax)
        plot.set_size_inches(PANEL_WIDTH, height + LINE * (lines - bool(title)))
        yield Drawing(title, _address(plot))
        plot.delaxes(ax)


def _address(plot: Plot) -> str:
    buffer = io.BytesIO()
    with mpl.rc_context(AS_TEXT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        plot.savefig(buffer, format="svg", dpi=DOTS_PER_INCH, metadata=NO_METADATA)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
