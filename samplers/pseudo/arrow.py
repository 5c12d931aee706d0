"""Vectors and matrices over people's own parameters and shared ones.

No person's parameters meet another's in the likelihood. So its curvature is zero outside an arrow: a block for each
person down the diagonal, and a border for what they share.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg


class Vector(NamedTuple):
    """Parameters or a gradient: `own` by (person, random term), and `shared`."""

    own: np.ndarray
    shared: np.ndarray

    def plus(self, other: "Vector", times: float = 1.0) -> "Vector":
        """Add a multiple of another."""
        return Vector(self.own + times * other.own, self.shared + times * other.shared)


class Arrow(NamedTuple):
    """A symmetric matrix: `own` by (person, term, term), `cross` by (person, term, shared), and `shared`."""

    own: np.ndarray
    cross: np.ndarray
    shared: np.ndarray

    @classmethod
    def zeros(cls, like: Vector) -> "Arrow":
        """Return the zero matrix for such vectors."""
        people, terms = like.own.shape
        size = len(like.shared)
        return cls(np.zeros((people, terms, terms)), np.zeros((people, terms, size)), np.zeros((size, size)))


class Normal:
    """The centred normal distribution with an arrow as its precision, whose `shared` block is overwritten.

    With standard normal z and upper triangular roots, a draw is::

        shared = root @ z
        own[i] = own_root[i] @ z[i] - slopes[i] @ shared
    """

    def __init__(self, precision: Arrow) -> None:
        self.own_root = np.linalg.inv(np.linalg.cholesky(precision.own)).mT
        whitened = self.own_root.mT @ precision.cross
        self.slopes = self.own_root @ whitened
        marginal = precision.shared
        if whitened.size:
            marginal -= stacked(whitened).T @ stacked(whitened)
        factor = linalg.cholesky(marginal.T, overwrite_a=True)
        self.root = linalg.lapack.dtrtri(factor, overwrite_c=True)[0]

    def draw(self, rng: np.random.Generator) -> Vector:
        """Return a draw."""
        shared = self.root @ rng.standard_normal(len(self.root))
        own = each_times(self.own_root, rng.standard_normal(self.own_root.shape[:2]))
        return Vector(own - self.slopes @ shared, shared)

    def whitened(self, gradient: Vector) -> np.ndarray:
        """Return a gradient in the shared parameters' z."""
        return (gradient.shared - gradient.own.ravel() @ stacked(self.slopes)) @ self.root

    def solve(self, gradient: Vector) -> Vector:
        """Multiply by the covariance, which gives Newton's step."""
        shared = self.root @ self.whitened(gradient)
        own = each_times(self.own_root, each_times(self.own_root.mT, gradient.own))
        return Vector(own - self.slopes @ shared, shared)


def each_times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply each person's vector by their own matrix."""
    return (matrices @ vectors[..., None])[..., 0]


def stacked(blocks: np.ndarray) -> np.ndarray:
    """Put people's (term, shared) matrices below each other."""
    return blocks.reshape(-1, blocks.shape[-1])


class Coarse:
    """A large matrix in single precision, which halves the time of a product. It may have a block for each person."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._shape = matrix.shape[:-1]
        self._matrix = stacked(matrix).astype(np.float32)

    def times(self, vector: np.ndarray) -> np.ndarray:
        """Multiply a vector."""
        return (self._matrix @ vector.astype(np.float32)).astype(float).reshape(self._shape)

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient in the product into that in the vector."""
        return (gradient.ravel().astype(np.float32) @ self._matrix).astype(float)
