"""Put a specification's priors into a PyMC model."""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError
from choicezoo.models.core.dependence import can_change, parameters
from choicezoo.models.core.priors import Prior
from choicezoo.models.core.specification import Specification
from choicezoo.models.core.variables import Support, Variable
from choicezoo.models.distributions.signs import signed_normal


def add_priors(model: pm.Model, spec: Specification) -> dict[str, TensorVariable]:
    """Add the population's free and derived variables to `model`, which must be the current context."""
    declared = spec.variables
    values = {name: _add_free(model, name, declared[name], prior) for name, prior in spec.priors.items()}
    for name, value in spec.derived(values).items():
        values[name] = pm.Deterministic(name, value, dims=declared[name].dims)
    return values


def _add_free(model: pm.Model, name: str, variable: Variable, prior: Prior) -> TensorVariable:
    if variable.signs is not None and variable.signs.any():
        if prior.family != "Normal":
            raise DataError(
                f"The prior of {name} must be Normal. It is cut off at zero, so that its signs hold."
            )
        mean, sd = prior.expressions()
        return signed_normal(name, mean, sd, variable.signs, variable.dims)
    support = variable.support
    if support.is_bounded and not _stays_within(prior, support):
        raise DataError(
            f"The prior of {name} must be a Uniform or Beta within its range, as {support.example} is."
        )
    if support.is_bounded and can_change(model, parameters(prior.dist)) and prior.family == "Uniform":
        raise DataError(
            f"The ends of the prior of {name} must be numbers, so that it stays within its range."
        )
    added = model.register_rv(prior.dist, name, dims=variable.dims or None)
    if support.is_positive and model.rvs_to_transforms[added] is None:
        raise DataError(f"The prior of {name} must keep it positive, as {support.example} does.")
    return added


def _stays_within(prior: Prior, support: Support) -> bool:
    if prior.family not in ("Uniform", "Beta"):
        return False
    lower, upper = prior.interval()
    return bool(np.all(lower >= support.lower) and np.all(upper <= support.upper))
