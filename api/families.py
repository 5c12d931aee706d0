"""The names by which files refer to factories and distributions. Nothing else in a file is ever called."""

from collections.abc import Callable
from typing import Any

import pymc as pm

from choicezoo import data, models

FACTORIES: dict[str, tuple[Any, Callable[..., pm.Model]]] = {
    factory.__name__: (container, factory)
    for container, factories in {
        data.Choices: [models.mnl, models.mixed_logit],
        data.Sales: [
            models.aggregate_logit,
            models.independent_samples_logit,
            models.consumer_panel_logit,
            models.control_function_logit,
        ],
        data.Menus: [models.menu_choice, models.menu_probit, models.menu_cross_price],
        data.Cells: [models.cell_logit],
    }.items()
    for factory in factories  # type: ignore[attr-defined]
}
DISTRIBUTIONS = {
    family.__name__: family
    for family in (
        *(pm.Normal, pm.StudentT, pm.Cauchy, pm.Laplace, pm.Beta, pm.Uniform),
        *(
            pm.HalfNormal,
            pm.HalfStudentT,
            pm.HalfCauchy,
            pm.Exponential,
            pm.Gamma,
            pm.InverseGamma,
            pm.LogNormal,
        ),
        *(models.LKJ, models.InverseWishart, models.InverseWishartCorr),
    )
}
