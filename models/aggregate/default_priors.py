"""The priors of the aggregate family: defaults that follow the data's units, the paper's, and the user's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm

from choicezoo.data.errors import DataError, require_one_of
from choicezoo.models.covariances import LKJ, InverseWishart
from choicezoo.models.priors import Prior, with_elements

if TYPE_CHECKING:
    from choicezoo.models.aggregate.specification import SalesSpecification

TYPICAL_SHOCK_VARIANCE = 0.25


def resolve_priors(spec: SalesSpecification, given: str | Mapping[str, Any] | None) -> dict[str, Prior]:
    """Return the prior of each free population variable, in the model's order."""
    if isinstance(given, str):
        require_one_of("set of priors", given, ["paper"])
        given = _paper(spec)
    if not isinstance(given, Mapping | None):
        raise DataError(f'priors is "paper" or a dict from variables to distributions, not {given!r}.')
    given, dists = dict(given or {}), _defaults(spec)
    for name in given:
        require_one_of(
            "variable with a prior called", name, [*dists, *["taste_cov"] * bool(len(spec.tastes))]
        )
    if "taste_cov" in given:
        if {"taste_sd", "taste_corr"} & set(given) or (len(spec.tastes) > 1 and not spec.tastes.correlated):
            raise DataError("A prior on taste_cov needs correlated=True, and none on taste_sd or taste_corr.")
        dists = {name: dist for name, dist in dists.items() if name not in ("taste_sd", "taste_corr")}
    coords, priors = spec.coords, {}
    for name in (name for name in spec.dims if name in dists or name in given):
        labels = [coords[dim] for dim in spec.dims[name]]
        shape, dist = tuple(map(len, labels)), given.get(name, dists.get(name))
        if isinstance(dist, Mapping) and len(shape) == 1:
            priors[name] = with_elements(name, Prior.read(name, dists[name], shape), dist, labels[0])
        else:
            priors[name] = Prior.read(name, dist, shape)
    if spec.tastes.signs.any() and priors["beta"].family != "Normal":
        raise DataError(
            "With signs=, the prior of beta must be Normal. It is cut off at zero for those terms."
        )
    return priors


def _defaults(spec: SalesSpecification) -> dict[str, Any]:
    x, constant, tastes = spec.markets.x, spec.design.is_constant, spec.tastes
    dists = {"beta": pm.Normal.dist(0, _coefficient_sd(x, constant))}
    if len(tastes):
        spread = np.where(constant, 1.0, _spread(x, np.ones((len(x), 1))))[tastes.positions]
        dists["taste_sd"] = pm.HalfNormal.dist(np.where(tastes.lognormal, 1.0, 2.5 / spread))
    if tastes.correlated:
        dists["taste_corr"] = LKJ.dist(len(tastes), 2)
    if spec.first_stage:
        dists["first_stage"] = pm.Normal.dist(0, spec.first_stage.prior_sd)
    if spec.shocks:
        variances = np.full((spec.shocks.kinds, len(spec.products)), TYPICAL_SHOCK_VARIANCE)
        if spec.first_stage:
            variances[:-1] = _first_stage_variances(spec)
        diagonals = spec.shocks.to_blocks(variances[None])[:, 0]
        side = diagonals.shape[1]
        # The fewest whole degrees of freedom with a finite mean, which is then the scale matrix.
        dists["shock_cov"] = InverseWishart.dist(
            side + 2, (diagonals[..., None] * np.eye(side)).reshape(spec.shocks.shape)
        )
    return dists


def _spread(x: np.ndarray, constants: np.ndarray) -> np.ndarray:
    """Return the root mean square of what `constants` leave unexplained of each column, or else of all of it."""
    size = np.sqrt(np.mean(x**2, axis=0))
    rest = np.sqrt(np.mean((x - constants @ np.linalg.lstsq(constants, x)[0]) ** 2, axis=0))
    return np.where(rest > 1e-8 * size, rest, size)


def _coefficient_sd(x: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """Let a typical change in a column move utility by 5, and the constants offset any column's level."""
    sd = 5 / _spread(x, x[:, constant])
    levels = np.linalg.lstsq(x[:, constant], x[:, ~constant])[0]
    sd[constant] = np.sqrt(10**2 + ((levels * sd[~constant]) ** 2).sum(axis=1))
    return sd


def _first_stage_variances(spec: SalesSpecification) -> np.ndarray:
    """Return the least squares residuals' variances by (column, product), with one pooled residual added."""
    stage = spec.first_stage
    assert stage is not None
    observed = stage.observed(spec.markets)
    squares = (observed - (stage.matrix(spec.markets) @ stage.estimate).reshape(observed.shape)) ** 2
    return (spec.cells(squares).sum(axis=0) + squares.mean(axis=1, keepdims=True)) / (
        spec.present.sum(axis=0) + 1
    )


def _paper(spec: SalesSpecification) -> dict[str, Any]:
    """Return the priors of section 2.4, or with shocks those of section 4.

    The paper's prior on the shock covariance has one degree of freedom and is improper. This one has the
    same scale and the fewest whole degrees of freedom that make it proper.
    """
    dists, random = {"beta": pm.Normal.dist(0, 10 if spec.shocks else 1e5**0.5)}, len(spec.tastes)
    if random:
        dists["taste_cov"] = InverseWishart.dist(random + 2, (random + 2) * np.eye(random))
    if spec.first_stage:
        dists["first_stage"] = pm.Normal.dist(0, 1e5**0.5)
    if spec.shocks:
        dists["shock_cov"] = InverseWishart.dist(spec.shocks.shape[-1], np.eye(spec.shocks.shape[-1]))
    return dists
