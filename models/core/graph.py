"""Put a specification's priors into a PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.data.errors import DataError
from choicezoo.models.distributions.signs import signed_normal

POSITIVE = ("taste_sd", "class_scale", "residual_sd", "shock_scale")
BOUNDED = {"shock_ar": "pm.Uniform.dist(-1, 1)", "regime_stay": "pm.Beta.dist(8, 2)"}


def add_priors(model: pm.Model, spec: Any, signs: Mapping[str, np.ndarray] | None = None) -> dict[str, Any]:
    """Add the population's free and derived variables to `model`, which must be the current context.

    `signs` cuts the normal priors of variables off at zero, as the specification's own signs do for `beta`.
    """
    values, signs = {}, {"beta": spec.tastes.signs, **(signs or {})}
    for name, prior in spec.priors.items():
        if name not in signs or not signs[name].any():
            values[name] = model.register_rv(prior.dist, name, dims=spec.dims[name] or None)
        elif prior.family == "Normal":
            values[name] = signed_normal(name, prior, signs[name], spec.dims[name])
        else:
            raise DataError(
                f"The prior of {name} must be Normal. It is cut off at zero, so that its signs hold."
            )
        if name in POSITIVE and model.rvs_to_transforms[values[name]] is None:
            raise DataError(f"The prior of {name} must keep it positive, as pm.HalfNormal.dist(1) does.")
    for name in BOUNDED.keys() & values.keys():
        bounds = (
            np.ravel(spec.priors[name].parameters) if spec.priors[name].family == "Uniform" else np.zeros(1)
        )
        if (
            spec.priors[name].family not in ("Uniform", "Beta")
            or bounds.max() > 1
            or bounds.min() < -(name == "shock_ar")
        ):
            raise DataError(
                f"The prior of {name} must be a Uniform or Beta within its range, as {BOUNDED[name]} is."
            )
    derived = spec.derived(values)
    return values | {
        name: pm.Deterministic(name, value, dims=spec.dims[name]) for name, value in derived.items()
    }
