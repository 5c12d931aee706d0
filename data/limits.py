"""Refuse what would not fit in memory, from counts alone and before any of it is built."""

from collections.abc import Mapping

from choicezoo.data.errors import DataError

# The numbers in a dense design: 4 GB.
LARGEST_DESIGN = 500_000_000
# Estimators and samplers hold matrices of terms by terms.
MOST_TERMS = 10_000
# A factor with more levels than this is taken for an id, once its dummies hold more numbers than that.
MOST_LEVELS = 1000
LARGEST_DUMMIES = 50_000_000
# A grid of tasks or markets by options may be this large while nine tenths of it are empty.
LARGEST_EMPTY_GRID = 50_000_000
# The models of menus list every pair of items.
MOST_ITEMS = 1000


def require_few_items(items: int, column: str) -> None:
    """Refuse menus with so many items that even the list of their pairs is huge."""
    if items > MOST_ITEMS:
        raise DataError(
            f"Column {column!r} has {items:,} labels, which make {items * (items - 1) // 2:,} pairs of items. "
            "Number them from 1 within each task, or group them into categories."
        )


def require_filled_grid(sets: int, options: int, rows: int, set_column: str, option_column: str) -> None:
    """Refuse a huge and nearly empty grid, which is what comes of options that have a new label in each set."""
    if sets * options > max(LARGEST_EMPTY_GRID, 10 * rows):
        raise DataError(
            f"Column {option_column!r} has {options:,} labels, and a {set_column!r} offers about {rows / sets:.0f} "
            f"of them. That makes a nearly empty grid of {sets * options:,} cells. Number them from 1 within each "
            f"{set_column!r}, and describe them by their attributes."
        )


def require_small_design(terms: int, levels: Mapping[str, int], rows: int, places: int) -> None:
    """Refuse a design of too many `terms`, given each factor's number of `levels`.

    A dense one has `rows`, and is laid out on a grid with so many `places`. A sparse one has 0 of each.
    """
    widest = max(levels, key=lambda name: levels[name], default=None)
    count = 0 if widest is None else levels[widest]
    is_id = count > MOST_LEVELS and count * rows > LARGEST_DUMMIES
    if terms <= MOST_TERMS and terms * places <= LARGEST_DESIGN and not is_id:
        return
    size = f"The formula has about {terms:,} terms, which need {8e-9 * terms * max(places, terms):,.1f} GB."
    if places > 10 * rows > 0:
        raise DataError(
            f"{size} Only {rows:,} of the {places:,} cells of the table's grid are on offer. "
            "Number the alternatives from 1 within each task or market, or use cz.data.Cells."
        )
    cause = (
        f" Column {widest!r} has {count:,} levels. If it is an id, remove it from the formula."
        " In aggregate_logit, absorb= takes such effects."
        if count > 20
        else ""
    )
    route = " cz.data.Cells keeps dummies sparse." if terms <= MOST_TERMS else ""
    raise DataError(f"{size}{cause} Use fewer terms or fewer rows.{route}")
