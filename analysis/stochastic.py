"""Shares that allow for the error in estimated utilities: Hsu and Wilcox (2000)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.data.seeds import Seed, generator
from choicezoo.models.rules.logit import LOGIT

METHODS = ("sobol", "antithetic", "monte_carlo", "quadrature", "plug_in")
FEWEST_SCRAMBLES = 8
MOST_NODES = 200


class Rule(NamedTuple):
    """Points that average over a standard normal, and what turns a function's values there into (mean, error)."""

    points: np.ndarray
    average: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def normal_rule(method: str, dimension: int, draws: int, rng: np.random.Generator) -> Rule:
    """Return a rule with at most `draws` points."""
    if method == "plug_in" or not dimension:
        return Rule(np.zeros((1, dimension)), lambda values: (values[0], np.zeros_like(values[0])))
    if method == "quadrature":
        return _gauss_hermite(dimension, draws)
    if method == "monte_carlo":
        return _replicates(rng.standard_normal((draws, 1, dimension)))
    if method == "antithetic":
        half = rng.standard_normal((draws // 2, 1, dimension))
        return _replicates(np.concatenate([half, -half], axis=1))
    power = int(np.log2(draws / (2 * FEWEST_SCRAMBLES)))
    scrambles = [stats.qmc.Sobol(dimension, rng=rng).random_base2(power) for _ in range(draws >> (power + 1))]
    half = special.ndtri(np.clip(scrambles, 1e-12, 1 - 1e-12))
    # Wider points, weighted back, make the integrand vanish smoothly at the cube's faces. That pays in few dimensions.
    width = 1 + 0.8 / dimension**1.5
    points = width * np.concatenate([half, -half], axis=1)
    return _replicates(points, np.exp((width**-2 - 1) * (points**2).sum(axis=-1) / 2))


def _replicates(points: np.ndarray, weights: np.ndarray | None = None) -> Rule:
    """Make a rule of independent (replicate, point) sets, whose spread gives the error."""
    weights = np.ones(points.shape[:2]) if weights is None else weights
    weights = weights / weights.sum(axis=1, keepdims=True)

    def average(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = np.einsum("rp,rp...->r...", weights, values.reshape(*weights.shape, *values.shape[1:]))
        return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(means))

    return Rule(points.reshape(-1, points.shape[-1]), average)


def _gauss_hermite(dimension: int, draws: int) -> Rule:
    """Make a product rule. Its error is judged by a coarser one, so it is usually overstated."""
    side = next((n for n in range(MOST_NODES, 3, -1) if n**dimension + (2 * n // 3) ** dimension <= draws), 0)
    if not side:
        raise DataError(
            f'Quadrature in {dimension} dimensions needs draws={4**dimension + 2**dimension:,}. Use method="sobol".'
        )
    points = []
    weights = []
    for count in (side, 2 * side // 3):
        nodes, mass = special.roots_hermitenorm(count)
        index = np.indices([count] * dimension).reshape(dimension, -1)
        points.append(nodes[index].T)
        weights.append((mass / mass.sum())[index].prod(axis=0))

    def average(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fine, coarse = (
            np.tensordot(w, part, 1) for w, part in zip(weights, np.split(values, [side**dimension]))
        )
        return fine, np.abs(fine - coarse)

    return Rule(np.vstack(points), average)


def principal_root(cov: np.ndarray, size: float | None = None) -> np.ndarray:
    """Return a root of a covariance that may be singular, with its widest direction first."""
    values, vectors = np.linalg.eigh(cov)
    kept = np.flatnonzero(values > 1e-12 * (values[-1] if size is None else size))[::-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def require_covariance(cov: np.ndarray) -> None:
    """Refuse matrices that are not symmetric and positive semidefinite, beyond the rounding of a printed table."""
    if not np.isfinite(cov).all():
        raise DataError("cov has missing or infinite entries.")
    sd = np.sqrt(np.abs(cov.diagonal(0, -2, -1)))
    scaled = cov / np.where(sd > 0, sd, 1)[..., None] / np.where(sd > 0, sd, 1)[..., None, :]
    if not np.allclose(scaled, scaled.mT, atol=1e-6) or (np.linalg.eigvalsh(scaled) < -0.01).any():
        raise DataError(
            "cov must be symmetric and positive semidefinite. Check that it is a covariance matrix."
        )


def stochastic_shares(
    utility: Any, cov: Any, *, method: str = "sobol", draws: int = 10_000, random_seed: Seed = None
) -> xr.Dataset:
    """Average logit shares over normal errors in the utilities.

    Putting estimates into the logit formula understates small shares and overstates large ones.

    Parameters
    ----------
    utility
        Estimated utilities by product, or by (scenario, product). Minus infinity marks a product that is not
        offered. A Series or DataFrame lends its labels to the result.
    cov
        Their covariance, ``X @ cov(beta) @ X.T``: one matrix, or one for each scenario. It may be singular.
    method
        ``"sobol"`` for scrambled Sobol points on the differences of utilities, ``"antithetic"`` for the paper's
        method, ``"monte_carlo"``, ``"quadrature"`` (Gauss-Hermite), or ``"plug_in"`` to ignore `cov`.
    draws
        The most evaluations of the shares in each scenario.
    random_seed
        Fixes the result. All scenarios use the same random numbers, which sharpens comparisons between them.

    Returns
    -------
    xarray.Dataset
        `share` and its Monte Carlo standard error `mcse`. For quadrature, `mcse` is the distance to a coarser rule.
    """
    require_one_of("method", method, METHODS)
    require_count("draws", draws, minimum=2 * FEWEST_SCRAMBLES)
    coords, utilities, covs = _read(utility, cov)
    rng = generator(random_seed)
    rules = {}
    found = np.zeros((2, *utilities.shape))
    for scenario, (mean, matrix) in enumerate(zip(utilities, covs)):
        offered = np.isfinite(mean)
        matrix = matrix[np.ix_(offered, offered)]
        centre = np.eye(offered.sum()) - 1 / offered.sum()
        plain = method in ("antithetic", "monte_carlo")
        root = principal_root(matrix if plain else centre @ matrix @ centre, matrix.trace())
        if (rank := root.shape[1]) not in rules:
            rules[rank] = normal_rule(method, rank, draws, rng)
        shares = LOGIT.probabilities((root @ rules[rank].points.T).T + mean[offered])
        found[:, scenario, offered] = rules[rank].average(shares)
    shape = np.shape(utility)
    dims = ["scenario", "product"][-np.ndim(utility) :]
    variables = {name: (dims, values.reshape(shape)) for name, values in zip(["share", "mcse"], found)}
    return xr.Dataset(variables, dict(zip(dims, coords)), {"method": method})


def _read(utility: Any, cov: Any) -> tuple[list[Any], np.ndarray, np.ndarray]:
    labels = (
        [axis.to_numpy() for axis in utility.axes] if isinstance(utility, pd.Series | pd.DataFrame) else []
    )
    if labels and isinstance(cov, pd.DataFrame):
        if not set(cov.index) == set(cov.columns) == set(labels[-1]):
            raise DataError("The labels of cov differ from the products of utility.")
        cov = cov.loc[labels[-1], labels[-1]]
    try:
        utilities = np.asarray(utility, dtype=float)
        covs = np.asarray(cov, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"utility and cov must be arrays of numbers: {error}") from error
    shape = utilities.shape
    if (
        len(shape) not in (1, 2)
        or not utilities.size
        or covs.shape not in (shape[-1:] * 2, shape + shape[-1:])
    ):
        raise DataError(
            f"utility has shape {shape} and cov {covs.shape}. They must be (products,) or (scenarios, products), "
            "with one square matrix in all or one for each scenario."
        )
    if not np.isfinite(utilities.max(axis=-1)).all():
        raise DataError(
            "Every utility must be finite or minus infinity, and each scenario needs a finite one."
        )
    require_covariance(covs)
    utilities = np.atleast_2d(utilities)
    return labels, utilities, np.broadcast_to(covs, (*utilities.shape, shape[-1]))
