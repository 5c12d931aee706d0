"""The priors of a model of sales: the defaults of all its parts, with the user's in their place."""

from typing import TYPE_CHECKING

import numpy as np
import pymc as pm

from choicezoo.data.errors import DataError, require_one_of
from choicezoo.models.core.default_priors import replace_priors, taste_priors
from choicezoo.models.core.priors import Prior, Priors

if TYPE_CHECKING:
    from choicezoo.models.sales.specification import SalesSpecification


def priors_of(spec: "SalesSpecification", given: str | Priors | None) -> dict[str, Prior]:
    """Return the prior of each free variable of the population."""
    if isinstance(given, str):
        require_one_of("set of priors", given, ["paper"])
        if spec.mixture:
            raise DataError('The paper has no mixture, so priors="paper" does not combine with components=.')
        given = spec.shocks.paper_priors() or given
    x = spec.markets.x
    defaults = taste_priors(x, spec.design.is_constant, spec.tastes, least_spread=_size_if_rare(x))
    if spec.demographics:
        defaults |= spec.demographics.priors(_spreads(spec, defaults["taste_sd"]))
    if spec.mixture:
        defaults |= spec.mixture.priors(_spreads(spec, defaults.pop("taste_sd")))
        defaults.pop("taste_corr", None)
    if spec.nesting:
        defaults |= spec.nesting.priors()
    if spec.first_stage:
        defaults["first_stage"] = pm.Normal.dist(0, spec.first_stage.prior_sd)
    priors = replace_priors(spec, defaults | spec.shocks.default_priors(), given)
    if spec.mixture:
        spec.mixture.require_symmetric(priors)
    return priors


def _spreads(spec: "SalesSpecification", taste_sd: object) -> np.ndarray:
    return Prior.read("taste_sd", taste_sd, (len(spec.tastes),)).broadcast()[1]


def _size_if_rare(x: np.ndarray) -> np.ndarray:
    """Return the typical size of each column where it is not zero, or 0 if that is so in most rows.

    A rare promotion's standard deviation is small only because it is rare. A spread of tastes scaled by that would let
    a promoted product win a third of all consumers, whatever its usual share.
    """
    present = np.count_nonzero(x, axis=0)
    return np.where(present < len(x) / 2, np.sqrt((x**2).sum(axis=0) / np.maximum(present, 1)), 0)
