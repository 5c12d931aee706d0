"""The priors of the aggregate family: defaults that follow the data's units, the paper's, and the user's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm

from choicezoo.data.errors import require_one_of
from choicezoo.models.core.default_priors import replace_priors, taste_priors
from choicezoo.models.core.priors import Prior
from choicezoo.models.distributions.covariances import InverseWishart

if TYPE_CHECKING:
    from choicezoo.models.sales.specification import SalesSpecification

TYPICAL_SHOCK_VARIANCE = 0.25


def resolve_priors(spec: SalesSpecification, given: str | Mapping[str, Any] | None) -> dict[str, Prior]:
    """Return the prior of each free population variable, in the model's order."""
    if isinstance(given, str):
        require_one_of("set of priors", given, ["paper"])
        given = _paper(spec)
    return replace_priors(spec, _defaults(spec), given)


def _defaults(spec: SalesSpecification) -> dict[str, Any]:
    dists = taste_priors(spec.markets.x, spec.design.is_constant, spec.tastes)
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
