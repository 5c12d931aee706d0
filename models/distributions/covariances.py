"""Priors on covariance and correlation matrices.

PyMC has no inverse Wishart, and its `LKJCorr` means a different thing in each major version.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.transforms import Transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from choicezoo.models.core.arrays import Size, Tensor, TensorLike
from choicezoo.models.core.origin import remember_model
from choicezoo.models.core.private_pymc import default_transform
from choicezoo.models.distributions.symmetry import if_symmetric, require_symmetric

LOPSIDED_SCALE = "scale must be symmetric"


def draw_inverse_wishart(rng: np.random.Generator, nu: float | np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Draw one matrix for each scale matrix in a stack, by Bartlett's decomposition."""
    size = scale.shape[-1]
    diagonal = np.arange(size)
    bartlett = np.tril(rng.standard_normal(scale.shape), -1)
    bartlett[..., diagonal, diagonal] = np.sqrt(
        rng.chisquare(np.asarray(nu)[..., None] - diagonal, scale.shape[:-1])
    )
    root = np.linalg.solve(bartlett, np.linalg.cholesky(scale).mT)
    return root.mT @ root


def split_covariance(cov: Tensor) -> tuple[Tensor, Tensor]:
    """Return the standard deviations and correlations of NumPy or PyTensor covariance matrices."""
    sd = cov.diagonal(0, cov.ndim - 2, cov.ndim - 1) ** 0.5
    return sd, cov / (sd[..., :, None] * sd[..., None, :])


def _broadcast(number: np.ndarray, matrix: np.ndarray, size: Size) -> tuple[np.ndarray, np.ndarray]:
    batch = np.broadcast_shapes(np.shape(number), matrix.shape[:-2]) if size is None else tuple(size)
    return np.broadcast_to(number, batch), np.broadcast_to(matrix, (*batch, *matrix.shape[-2:]))


def _diagonal(matrix: TensorVariable) -> TensorVariable:
    return pt.diagonal(matrix, axis1=-2, axis2=-1)


class InverseWishartRV(RandomVariable):
    name = "inverse_wishart"
    signature = "(),(p,p)->(p,p)"
    dtype = "float64"
    _print_name = ("InverseWishart", "\\operatorname{InverseWishart}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, nu: np.ndarray, scale: np.ndarray, size: Size) -> np.ndarray:
        require_symmetric(scale, LOPSIDED_SCALE)
        return draw_inverse_wishart(rng, *_broadcast(nu, scale, size))


class InverseWishart(pm.Continuous):
    """The inverse Wishart distribution of p-by-p covariance matrices.

    Its density is proportional to ``det(X) ** (-(nu + p + 1) / 2) * exp(-trace(scale @ inv(X)) / 2)``,
    and its mean is ``scale / (nu - p - 1)``.

    Parameters
    ----------
    nu
        Degrees of freedom, above p - 1.
    scale
        A positive definite matrix, or a stack of them.
    """

    rv_op = InverseWishartRV()

    def __new__(cls, *args: Any, **kwargs: Any) -> TensorVariable:
        return remember_model(super().__new__(cls, *args, **kwargs))

    @classmethod
    def dist(cls, nu: TensorLike, scale: TensorLike, **kwargs: Any) -> TensorVariable:
        return super().dist(
            [pt.as_tensor(nu, dtype="float64"), pt.as_tensor(scale, dtype="float64")], **kwargs
        )

    def support_point(
        rv: TensorVariable, size: TensorVariable, nu: TensorVariable, scale: TensorVariable
    ) -> TensorVariable:
        return pt.broadcast_to(scale / nu[..., None, None], rv.shape)

    def logp(value: TensorVariable, nu: TensorVariable, scale: TensorVariable) -> TensorVariable:
        size = scale.shape[-1]
        root = pt.linalg.cholesky(value)
        scale_root = pt.linalg.cholesky(scale)
        ratio = pt.linalg.solve_triangular(root, scale_root, lower=True, b_ndim=2)
        density = (
            nu * pt.log(_diagonal(scale_root)).sum(axis=-1)
            - (nu + size + 1) * pt.log(_diagonal(root)).sum(axis=-1)
            - (ratio**2).sum(axis=(-2, -1)) / 2
            - nu * size / 2 * np.log(2)
            - size * (size - 1) / 4 * np.log(np.pi)
            - pt.gammaln((nu[..., None] - pt.arange(size)) / 2).sum(axis=-1)
        )
        return if_symmetric(check_parameters(density, nu > size - 1, msg="nu > p - 1"), scale, LOPSIDED_SCALE)


class LKJRV(RandomVariable):
    name = "lkj"
    signature = "(),(p,p)->(p,p)"
    dtype = "float64"
    _print_name = ("LKJ", "\\operatorname{LKJ}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, eta: np.ndarray, identity: np.ndarray, size: Size
    ) -> np.ndarray:
        # A Wishart matrix with these degrees of freedom has LKJ correlations.
        eta, identity = _broadcast(eta, identity, size)
        wishart = np.linalg.inv(draw_inverse_wishart(rng, 2 * eta + identity.shape[-1] - 1, identity))
        return split_covariance(wishart)[1]


class LKJ(pm.Continuous):
    """The distribution of n-by-n correlation matrices with density proportional to ``det(X) ** (eta - 1)``.

    Parameters
    ----------
    n
        The number of rows.
    eta
        At 1 all matrices are equally likely, and higher values favour small correlations.
    """

    rv_op = LKJRV()

    @classmethod
    def dist(cls, n: int, eta: TensorLike, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(eta, dtype="float64"), pt.as_tensor(np.eye(n))], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, eta: TensorVariable, identity: TensorVariable
    ) -> TensorVariable:
        return pt.broadcast_to(identity, rv.shape)

    def logp(value: TensorVariable, eta: TensorVariable, identity: TensorVariable) -> TensorVariable:
        size = identity.shape[-1]
        half = eta[..., None] + (size - 1) / 2
        rows = pt.arange(size)
        constant = (pt.gammaln(half) - pt.gammaln(half - rows / 2) - rows / 2 * np.log(np.pi)).sum(axis=-1)
        density = constant + 2 * (eta - 1) * pt.log(_diagonal(pt.linalg.cholesky(value))).sum(axis=-1)
        return check_parameters(density, eta > 0, msg="eta > 0")


class InverseWishartCorrRV(RandomVariable):
    name = "inverse_wishart_corr"
    signature = "(),(p,p)->(p,p)"
    dtype = "float64"
    _print_name = ("InverseWishartCorr", "\\operatorname{InverseWishartCorr}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, nu: np.ndarray, identity: np.ndarray, size: Size) -> np.ndarray:
        return split_covariance(draw_inverse_wishart(rng, *_broadcast(nu, identity, size)))[1]


class InverseWishartCorr(pm.Continuous):
    """The correlations of an n-by-n inverse Wishart matrix with `nu` degrees of freedom and a diagonal scale.

    With ``nu = n + 3``, each correlation has the density ``1 - r ** 2`` whatever n is, and with ``n + 1`` it is uniform
    (Barnard, McCulloch and Meng, 2000). Under `LKJ`, each narrows as n grows.

    Parameters
    ----------
    n
        The number of rows.
    nu
        The degrees of freedom.
    """

    rv_op = InverseWishartCorrRV()

    @classmethod
    def dist(cls, n: int, nu: TensorLike, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(nu, dtype="float64"), pt.as_tensor(np.eye(n))], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, nu: TensorVariable, identity: TensorVariable
    ) -> TensorVariable:
        return pt.broadcast_to(identity, rv.shape)

    def logp(value: TensorVariable, nu: TensorVariable, identity: TensorVariable) -> TensorVariable:
        size = identity.shape[-1]
        root = pt.linalg.cholesky(value)
        half = nu[..., None] / 2
        rows = pt.arange(size)
        inverse = pt.linalg.solve_triangular(root, identity, lower=True, b_ndim=2)
        constant = pt.gammaln(half) - pt.gammaln(half - rows / 2) - rows / 2 * np.log(np.pi)
        density = (
            constant
            - half * pt.log((inverse**2).sum(axis=-2))
            - (2 * half + size + 1) * pt.log(_diagonal(root))
        )
        return check_parameters(density.sum(axis=-1), nu > size - 1, msg="nu > n - 1")


class _Triangle(Transform):
    """A transform whose free values fill a lower triangle, row by row."""

    ndim_supp = 2

    def __init__(self, size: int, offset: int) -> None:
        self.size = size
        self.rows, self.columns = np.tril_indices(size, offset)

    def fill(self, value: TensorVariable) -> TensorVariable:
        source = np.zeros((self.size, self.size), dtype=int)
        source[self.rows, self.columns] = np.arange(len(self.rows))
        mask = np.zeros((self.size, self.size))
        mask[self.rows, self.columns] = 1
        return value[..., source] * mask


class LogCholesky(_Triangle):
    """A covariance matrix as its Cholesky factor, with the diagonal in logs."""

    name = "logcholesky"  # PyMC splits the names of values at underscores

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        packed = pt.linalg.cholesky(value)[..., self.rows, self.columns]
        return pt.switch(self.rows == self.columns, pt.log(packed), packed)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        on_diagonal = (self.rows == self.columns).astype(float)
        root = self.fill(on_diagonal * pt.exp(on_diagonal * value) + (1 - on_diagonal) * value)
        return root @ root.mT

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        powers = np.where(self.rows == self.columns, self.size - self.rows + 1.0, 0.0)
        return self.size * np.log(2) + (value * powers).sum(axis=-1)


class UnitRows(_Triangle):
    """A correlation matrix as its Cholesky factor, with each row divided by its diagonal entry."""

    name = "unitrows"

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        root = pt.linalg.cholesky(value)
        return (root / _diagonal(root)[..., None])[..., self.rows, self.columns]

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        root = self.fill(value) + np.eye(self.size)
        return split_covariance(root @ root.mT)[1]

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return -(self.size + 1) / 2 * pt.log1p((self.fill(value) ** 2).sum(axis=-1)).sum(axis=-1)


def _side(rv: TensorVariable) -> int:
    return rv.type.shape[-1] or int(rv.shape[-1].eval())


default_transform.register(InverseWishart)(lambda op, rv: LogCholesky(_side(rv), 0))
default_transform.register(LKJ)(lambda op, rv: UnitRows(_side(rv), -1))
default_transform.register(InverseWishartCorr)(lambda op, rv: UnitRows(_side(rv), -1))
