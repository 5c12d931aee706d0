"""Coordinates for the covariance's factor L in which neither small spreads nor strong correlations make a funnel.

Each row of L is a standard deviation times a direction. The first moves through a softplus. The second is that of a
free vector, whose length is an auxiliary variable near 1. The vectors' entries follow the standard deviations.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.samplers.moves.taste_coordinates import TasteCovariance, inverse_softplus

# A vector's squared length is a chi-square over this many degrees of freedom.
DEGREES = 30


class Sphere(NamedTuple):
    """The `rows` and `columns` of L's free entries. A softplus bends within about `units` of zero."""

    rows: np.ndarray
    columns: np.ndarray
    units: np.ndarray


def draw_coordinates(rng: np.random.Generator, sphere: Sphere, factor: np.ndarray) -> np.ndarray:
    """Return coordinates of a factor, with new lengths."""
    rows, columns, units = sphere
    sd, root = TasteCovariance.of(factor)
    lengths = np.sqrt(rng.chisquare(DEGREES, (len(sd), 1)) / DEGREES)
    return np.append(units * inverse_softplus(sd / units), (lengths * root)[rows, columns])


@kernel
def _parts(sphere: Sphere, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return by row the standard deviation, its softplus's slope, and the vector's length and number of entries."""
    size = len(sphere.units)
    sd, bends, lengths, counts = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for entry, row in enumerate(sphere.rows):
        lengths[row] += position[size + entry] ** 2
        counts[row] += 1
    for row in range(size):
        bent = position[row] / sphere.units[row]
        sd[row] = sphere.units[row] * (max(bent, 0.0) + np.log1p(np.exp(-abs(bent))))
        bends[row] = 1 / (1 + np.exp(-bent))
        lengths[row] = np.sqrt(lengths[row])
    return sd, bends, lengths, counts


@kernel
def factor_of(sphere: Sphere, position: np.ndarray) -> np.ndarray:
    """Return L."""
    sd, _, lengths, _ = _parts(sphere, position)
    factor = np.zeros((len(sd), len(sd)))
    for entry, row in enumerate(sphere.rows):
        factor[row, sphere.columns[entry]] = sd[row] * position[len(sd) + entry] / lengths[row]
    return factor


def sphere_density(sphere: Sphere, position: np.ndarray) -> float:
    """Return the log Jacobian, plus the lengths' log density."""
    sd, bends, lengths, counts = _parts(sphere, position)
    own = (DEGREES - counts) * np.log(lengths) - DEGREES * lengths**2 / 2
    return ((counts - 1) * np.log(sd) + np.log(bends) + own).sum()


@kernel
def sphere_gradient(sphere: Sphere, position: np.ndarray, by_factor: np.ndarray) -> np.ndarray:
    """Return the gradient of `sphere_density`, plus that of a function whose gradient in L is `by_factor`."""
    sd, bends, lengths, counts = _parts(sphere, position)
    size = len(sd)
    by_sd = np.zeros(size)
    gradient = np.empty(len(position))
    for entry, row in enumerate(sphere.rows):
        by_sd[row] += by_factor[row, sphere.columns[entry]] * position[size + entry] / lengths[row]
    for entry, row in enumerate(sphere.rows):
        direction = position[size + entry] / lengths[row]
        by_length = (DEGREES - counts[row]) / lengths[row] - DEGREES * lengths[row]
        across = by_factor[row, sphere.columns[entry]] - by_sd[row] * direction
        gradient[size + entry] = sd[row] / lengths[row] * across + by_length * direction
    for row in range(size):
        gradient[row] = (by_sd[row] + (counts[row] - 1) / sd[row]) * bends[row]
        gradient[row] += (1 - bends[row]) / sphere.units[row]
    return gradient


def entry_slopes(sphere: Sphere, factor: np.ndarray) -> np.ndarray:
    """Return the derivatives of L's entries in the standard deviations, and in vectors of length 1."""
    sd, root = TasteCovariance.of(factor)
    along = _along(sphere, root)
    return np.hstack([along, sd[sphere.rows, None] * (np.eye(len(along)) - along @ along.T)])


def length_curvature(sphere: Sphere, root: np.ndarray) -> np.ndarray:
    """Return the curvature that the lengths' density has in vectors with the directions `root`."""
    along = _along(sphere, root)
    return 2 * DEGREES * along @ along.T


def _along(sphere: Sphere, root: np.ndarray) -> np.ndarray:
    """Return each row's direction, as a column over all entries."""
    return root[sphere.rows, sphere.columns][:, None] * (sphere.rows[:, None] == np.arange(len(root)))
