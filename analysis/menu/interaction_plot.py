"""The map of substitutes and complements."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from scipy.cluster import hierarchy

from choicezoo.analysis.plots import GREY, Plot, panels, plain
from choicezoo.models.menu.baskets import pair_matrices, pair_positions

MOST_LABELLED_ITEMS = 16
INCHES_PER_ITEM = 0.15
ITEMS_PER_GUIDE = 5
PLAIN_COLOURS = colormaps["RdBu"]
# Among hundreds of pairs many lean one way by chance, so only a chance near 1 gets a strong colour.
CAUTIOUS_COLOURS = ListedColormap(PLAIN_COLOURS((1 + np.linspace(-1, 1, 401) ** 15) / 2))


def plot_interactions(
    items: list[str], interaction: np.ndarray, chances: np.ndarray, of_signs: bool, warning: str | None
) -> Plot:
    """Draw each pair's mean interaction, and beside it its (pair, 2) chances of being substitutes and complements.

    The chances are posterior probabilities `of_signs`, or else shares of people.
    Many items get larger panels, and an order in which those that interact strongly are neighbours. Their means
    fill both triangles, so that one row shows all of an item's pairs.
    """
    position = pair_positions(len(items))
    are_few = len(items) <= MOST_LABELLED_ITEMS
    if are_few:
        figure, (left, right) = panels(2, 2, 4.9, warning)
    else:
        figure, (left, right) = panels(2, 1, 1.5 + INCHES_PER_ITEM * min(len(items), 50), warning)
        order = _related_together(pair_matrices(interaction, len(items)))
        items = [items[k] for k in order]
        position = position[np.ix_(order, order)]
    below = np.tri(len(items), k=-1, dtype=bool)
    means = np.where(below if are_few else below | below.T, interaction[position], np.nan)
    _draw(left, items, means, np.abs(interaction).max(), "{:.1f}".format, PLAIN_COLOURS)
    left.set_title("Mean interaction\nred: substitutes; blue: complements", fontsize=9)
    signed = np.where(below, -chances[position, 0], np.where(below.T, chances[position, 1], np.nan))
    colours = CAUTIOUS_COLOURS if of_signs and not are_few else PLAIN_COLOURS
    _draw(right, items, signed, 1.0, lambda chance: f"{100 * abs(chance):.0f}", colours)
    meaning = "Posterior probability of each sign, in %" if of_signs else "People in each class, in %"
    right.set_title(f"{meaning}\nbelow the diagonal: substitutes; above: complements", fontsize=9)
    return figure


def _related_together(matrix: np.ndarray) -> np.ndarray:
    """Order the items by average linkage, with strong interactions of either sign as short distances."""
    strength = np.abs(matrix[np.triu_indices(len(matrix), 1)])
    tree = hierarchy.linkage(strength.max() - strength, "average", optimal_ordering=True)
    return hierarchy.leaves_list(tree)


def _draw(
    ax: Axes,
    items: list[str],
    values: np.ndarray,
    limit: float,
    legend: Callable[[float], str],
    colours: Colormap,
) -> None:
    image = ax.imshow(values, cmap=colours, vmin=-limit, vmax=limit)
    if len(items) > MOST_LABELLED_ITEMS:
        bar = ax.figure.colorbar(image, ax=ax, shrink=0.5, format=lambda value, _: legend(value))
        bar.ax.tick_params(labelsize=7)
        for edge in np.arange(ITEMS_PER_GUIDE, len(items), ITEMS_PER_GUIDE) - 0.5:
            ax.axhline(edge, color=GREY, linewidth=0.3)
            ax.axvline(edge, color=GREY, linewidth=0.3)
    size = 7 if len(items) <= 60 else 5
    labels = [plain(item) for item in items]
    ax.set_xticks(range(len(items)), labels, rotation=90, fontsize=size)
    ax.set_yticks(range(len(items)), labels, fontsize=size)
    for row, column in np.argwhere(~np.isnan(values)) if len(items) <= MOST_LABELLED_ITEMS else ():
        colour = "white" if abs(values[row, column]) > 0.6 * limit else "black"
        ax.text(column, row, legend(values[row, column]), ha="center", va="center", fontsize=6, color=colour)
