"""Differentiate a design by one of its columns, or find that it has no slope."""

from collections.abc import Callable

import numpy as np

STEP = 1e-5
# Halving the step doubles the apparent slope of a jump, and raises that of a square root at zero by 41%.
STEADY = 1.2


def differentiate(
    design: Callable[[np.ndarray], np.ndarray], values: np.ndarray, ends: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (row, term) slopes of a design in its column's `values`, and mark those that are not finite.

    No step crosses the `ends` of the fitted range from within, because a spline is not defined beyond them.
    """
    lowest, highest = ends
    step = STEP * np.where(values == 0, np.abs(values).max() or 1.0, np.abs(values))
    down = np.where((values >= lowest) & (values - step < lowest), 0, step)
    up = np.where((values <= highest) & (values + step > highest) & (down > 0), 0, step)

    def change(part: float) -> tuple[np.ndarray, np.ndarray]:
        above = design(values + part * up)
        return (above - design(values - part * down)) / (part * (up + down)[:, None]), above

    (coarse, level), (fine, _) = change(1.0), change(0.5)
    rounding = 1e-12 * np.abs(level) / step[:, None]
    is_steep = ~(np.abs(fine) <= STEADY * np.abs(coarse) + rounding)
    # Richardson's step removes the first-order error of a difference that is taken on one side.
    is_one_sided = (up != down)[:, None]
    return np.where(is_steep, 0.0, np.where(is_one_sided, 2 * fine - coarse, coarse)), is_steep
