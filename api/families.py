"""One row for each factory. Files name a factory by its row, and nothing else in a file is ever called."""

from collections.abc import Callable
from dataclasses import dataclass

import pymc as pm

from choicezoo import data, models
from choicezoo.analysis.cells.family import CellAnalysis
from choicezoo.analysis.individual.family import ChoiceAnalysis
from choicezoo.analysis.menu.family import MenuAnalysis
from choicezoo.analysis.sales.family import SalesAnalysis
from choicezoo.data.errors import DataError
from choicezoo.estimates.base import Estimates
from choicezoo.estimates.cells import CellEstimates
from choicezoo.estimates.general import estimate_choices
from choicezoo.estimates.sales import SalesEstimates
from choicezoo.models.core.specification import Specification


@dataclass(frozen=True)
class Family:
    """A `factory`, the class of its `data`, the `analysis` that gives its fits their verbs, and any `estimator`.

    The estimator is that of `choicezoo.mle`. It takes the model, and its options as keywords.
    """

    factory: Callable[..., pm.Model]
    data: type[data.Choices | data.Sales | data.Menus | data.Cells]
    analysis: type
    estimator: Callable[..., Estimates] | None = None


FAMILIES = {
    family.factory.__name__: family
    for family in [
        Family(models.mnl, data.Choices, ChoiceAnalysis, estimate_choices),
        Family(models.latent_class_logit, data.Choices, ChoiceAnalysis, estimate_choices),
        Family(models.mixed_logit, data.Choices, ChoiceAnalysis),
        Family(models.aggregate_logit, data.Sales, SalesAnalysis, SalesEstimates._estimate),
        Family(models.independent_samples_logit, data.Sales, SalesAnalysis),
        Family(models.consumer_panel_logit, data.Sales, SalesAnalysis),
        Family(models.control_function_logit, data.Sales, SalesAnalysis, SalesEstimates._estimate),
        Family(models.menu_choice, data.Menus, MenuAnalysis),
        Family(models.menu_probit, data.Menus, MenuAnalysis),
        Family(models.menu_cross_price, data.Menus, MenuAnalysis),
        Family(models.cell_logit, data.Cells, CellAnalysis, CellEstimates._estimate),
    ]
}


def family_of(spec: Specification) -> Family:
    """Return the row of a specification's factory, or refuse one that has none."""
    if spec.factory not in FAMILIES:
        raise DataError(
            f"There is no family for the factory {spec.factory}. List it in choicezoo.families.FAMILIES."
        )
    return FAMILIES[spec.factory]
