"""New consumers of a model of sales, each made from a few standard normal numbers."""

import numpy as np
from scipy import special

from choicezoo.models.core.arrays import Draw
from choicezoo.models.sales.specification import SalesSpecification


def noise_of(spec: SalesSpecification) -> int:
    """Count a person's numbers: one for each taste, then one that picks any component, and one that picks any agent."""
    return len(spec.tastes) + bool(spec.mixture) + bool(spec.demographics)


def members(spec: SalesSpecification, draw: Draw, z: np.ndarray) -> np.ndarray:
    """Return the (person, term) coefficients of people with these numbers."""
    covariates = None
    if people := spec.demographics:
        z, covariates = z[:, :-1], people.sample(special.ndtr(z[:, -1]))
        draw = {**draw, "covariate_effect": people.effects(draw)}
    if spec.mixture:
        return spec.mixture.members(
            draw, z, 0.0 if covariates is None else covariates @ draw["covariate_effect"]
        )
    return spec.tastes.members(draw, z, covariates)
