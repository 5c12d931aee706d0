"""Nodes and weights that integrate over standard normal tastes."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from choicezoo.data.errors import require_one_of
from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.kernel import kernel

# A grid's error falls exponentially with its spacing, but its size grows exponentially with the tastes.
MOST_TASTES_ON_A_GRID = 2
DEFAULT_COUNTS = {1: 48, 2: 384}
DEFAULT_SOBOL_COUNT = 512
# Keeps a Sobol point on the edge of the cube from becoming infinite.
EDGE = 1e-10


class Links(NamedTuple):
    """Nests, for a table whose slots each hold an `option`. Option j has the links ``first[j]:first[j + 1]``.

    A link has a `nest` and a `log_allocation`, and a nest has a `logsum`.
    """

    option: np.ndarray
    first: np.ndarray
    nest: np.ndarray
    log_allocation: np.ndarray
    logsum: np.ndarray


class Nodes(NamedTuple):
    """`points` by (market, random term, node), and `weights` by (market, node) that sum to 1 in each market.

    Where all markets share the points, or the weights, that axis has length 1. The consumers choose by a nested logit
    if there are `links`. A gradient has the same form.
    """

    points: np.ndarray
    weights: np.ndarray
    links: Links | None = None

    @classmethod
    def of(cls, arrays: Iterable[Tensor], links: Links | None) -> "Nodes":
        """Put `arrays` together again, with the structure of these links."""
        points, weights, *own = arrays
        return cls(points, weights, links and links._replace(log_allocation=own[0], logsum=own[1]))

    @property
    def arrays(self) -> list[Tensor]:
        """The parts that depend on parameters."""
        own = [self.links.log_allocation, self.links.logsum] if self.links else []
        return [self.points, self.weights, *own]

    @classmethod
    def shared(cls, points: np.ndarray, weights: np.ndarray) -> "Nodes":
        """Give every market these (random term, node) points and their weights."""
        return cls(np.ascontiguousarray(points)[None], weights[None])

    @property
    def size(self) -> int:
        """The number of nodes in a market."""
        return self.weights.shape[1]


@kernel
def nodes_of(nodes: Nodes, market: int) -> tuple[np.ndarray, np.ndarray]:
    """Return views of one market's points and weights."""
    points = nodes.points[min(market, len(nodes.points) - 1)]
    weights = nodes.weights[min(market, len(nodes.weights) - 1)]
    return points, weights


@kernel
def zeros_like_nodes(nodes: Nodes) -> Nodes:
    """Start a gradient in the nodes."""
    return Nodes(np.zeros(nodes.points.shape), np.zeros(nodes.weights.shape), _zeros_like_links(nodes.links))


@kernel
def _zeros_like_links(links: Links | None) -> Links | None:
    if links is None:  # numba settles this when it compiles
        return None
    return Links(
        links.option, links.first, links.nest, np.zeros(len(links.nest)), np.zeros(len(links.logsum))
    )


def add_gradients(gradients: Sequence[Nodes]) -> Nodes:
    """Add up gradients in the same nodes."""
    return Nodes.of(map(sum, zip(*(one.arrays for one in gradients))), gradients[0].links)


def default_rule(dimension: int) -> str:
    """Name the rule of `RULES` for this many tastes."""
    return "grid" if dimension <= MOST_TASTES_ON_A_GRID else "sobol"


def default_count(dimension: int) -> int:
    """Return how many nodes serve this many tastes."""
    return DEFAULT_COUNTS.get(dimension, DEFAULT_SOBOL_COUNT)


def normal_nodes(dimension: int, count: int | None = None, rule: str | None = None) -> Nodes:
    """Return `count` nodes that all markets share, the same ones at every call."""
    if dimension == 0:
        return Nodes.shared(np.empty((0, 1)), np.ones(1))
    rule = rule or default_rule(dimension)
    require_one_of("rule of integration", rule, RULES)
    return RULES[rule](dimension, count or default_count(dimension))


def sobol_points(dimension: int, count: int) -> np.ndarray:
    """Return standard normal points of equal weight, as (point, dimension)."""
    return normal_nodes(dimension, count, "sobol").points[0].T


def _grid(dimension: int, count: int) -> Nodes:
    """Take the lattice points nearest the origin. They resolve a steep logit curve better than Gauss-Hermite's do."""
    side = 2 * int(np.ceil(count ** (1 / dimension)))
    axis = np.arange(-side, side + 1) + (0.5 if count % 2 == 0 else 0.0)
    lattice = np.stack(np.meshgrid(*[axis] * dimension)).reshape(dimension, -1)
    distance = np.linalg.norm(lattice, axis=0)
    nearest = np.argsort(distance, kind="stable")[:count]
    reach = distance[nearest].max() + 0.5
    balanced = np.sqrt(2 * np.pi / reach)  # the spacing whose error equals that of the tails left out
    widest = (4.5 + 0.5 * np.log(reach)) / reach  # beyond about five standard deviations nodes are wasted
    points = lattice[:, nearest] * min(balanced, widest)
    weights = np.exp(-0.5 * (points**2).sum(axis=0))
    return _standardised(points, weights / weights.sum())


def sobol_sequence(dimension: int, count: int, scramble: int = 0) -> np.ndarray:
    """Return the first points of a scrambled sequence on the normal scale, as (point, dimension)."""
    power = int(np.ceil(np.log2(count)))
    uniform = stats.qmc.Sobol(dimension, rng=scramble).random_base2(power)[:count]
    return special.ndtri(uniform.clip(EDGE, 1 - EDGE))


def _sobol(dimension: int, count: int) -> Nodes:
    return _standardised(sobol_sequence(dimension, count).T, np.full(count, 1 / count))


def _standardised(points: np.ndarray, weights: np.ndarray) -> Nodes:
    """Make the mean exactly zero and the covariance exactly the identity."""
    centred = points - (points @ weights)[:, None]
    factor = np.linalg.cholesky((centred * weights) @ centred.T)
    return Nodes.shared(np.linalg.solve(factor, centred), weights)


# Saved fits name their rule, so a rule never changes. Add a new one beside it.
RULES = {"grid": _grid, "sobol": _sobol}
