"""Nodes and weights that integrate over standard normal tastes."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

DEFAULT_COUNTS = {1: 48, 2: 384}
DEFAULT_SOBOL_COUNT = 512


class Nodes(NamedTuple):
    """`points` has one column per node. The `weights` sum to 1."""

    points: np.ndarray
    weights: np.ndarray


def normal_nodes(dimension: int, count: int | None = None) -> Nodes:
    """Return `count` nodes, the same ones at every call.

    One or two tastes get an even grid. Its error falls exponentially with the spacing, and it resolves a
    steep logit curve better than Gauss-Hermite nodes do. More tastes get scrambled Sobol points.
    """
    if dimension == 0:
        return Nodes(np.empty((0, 1)), np.ones(1))
    count = count or DEFAULT_COUNTS.get(dimension, DEFAULT_SOBOL_COUNT)
    return _grid(dimension, count) if dimension <= 2 else sobol_nodes(dimension, count)


def _grid(dimension: int, count: int) -> Nodes:
    """Take the lattice points nearest the origin, spaced to balance the error of spacing and of reach."""
    side = 2 * int(np.ceil(count ** (1 / dimension)))
    axis = np.arange(-side, side + 1) + (0.5 if count % 2 == 0 else 0.0)
    lattice = np.stack(np.meshgrid(*[axis] * dimension)).reshape(dimension, -1)
    distance = np.linalg.norm(lattice, axis=0)
    nearest = np.argsort(distance, kind="stable")[:count]
    reach = distance[nearest].max() + 0.5
    points = lattice[:, nearest] * min(np.sqrt(2 * np.pi / reach), (4.5 + 0.5 * np.log(reach)) / reach)
    weights = np.exp(-0.5 * (points**2).sum(axis=0))
    return _standardised(points, weights / weights.sum())


def sobol_nodes(dimension: int, count: int) -> Nodes:
    """Return scrambled Sobol points of equal weight."""
    uniform = stats.qmc.Sobol(dimension, rng=0).random_base2(int(np.ceil(np.log2(count))))[:count]
    return _standardised(special.ndtri(uniform.clip(1e-10, 1 - 1e-10)).T, np.full(count, 1 / count))


def _standardised(points: np.ndarray, weights: np.ndarray) -> Nodes:
    """Make the mean exactly zero and the covariance exactly the identity."""
    centred = points - (points @ weights)[:, None]
    factor = np.linalg.cholesky((centred * weights) @ centred.T)
    return Nodes(np.ascontiguousarray(np.linalg.solve(factor, centred)), weights)
