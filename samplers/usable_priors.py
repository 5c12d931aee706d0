"""Which priors the tuned samplers can take. A model with any other goes to PyMC's samplers."""

from typing import Any

import pymc as pm

from choicezoo.models.core.origin import Origin
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.sales.consumers import ConsumerSpecification
from choicezoo.models.sales.specification import SalesSpecification

MATRICES = {
    "taste_corr": "LKJ",
    "error_corr": "LKJ",
    "taste_cov": "InverseWishart",
    "shock_cov": "InverseWishart",
}
# What the Gibbs cycles assume of the other variables: Normal, unless listed.
CONJUGATE = {"taste_sd": "HalfNormal", "class_scale": "LogNormal"}


def unusable_prior(origin: Origin) -> str | None:
    """Name a variable whose prior the model's cycle cannot use, if there is one."""
    spec = origin.specification
    return next((name for name in spec.priors if not _is_usable(spec, origin.model, name)), None)


def _is_usable(spec: Any, model: pm.Model, name: str) -> bool:
    prior = spec.priors[name]
    if name in MATRICES:
        of_menus = isinstance(spec, MenuSpecification) and (name, prior.family) == (
            "taste_corr",
            "InverseWishartCorr",
        )
        return of_menus or (
            prior.family == MATRICES[name] and (prior.parameters[0] == prior.parameters[0].flat[0]).all()
        )
    if isinstance(spec, ConsumerSpecification) or not isinstance(spec, SalesSpecification):
        return prior.family == CONJUGATE.get(name, "Normal")
    transform = model.rvs_to_transforms[model[name]]
    if name in ("taste_sd", "residual_sd", "shock_scale"):
        return isinstance(transform, type(pm.distributions.transforms.log))
    # The factory has checked the priors on intervals.
    return name in ("shock_ar", "regime_stay") or transform is None or prior.family == "Normal"
