"""Find the analysis that belongs to a model."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from choicezoo.analysis.cells.family import CellAnalysis
from choicezoo.analysis.individual.family import ChoiceAnalysis
from choicezoo.analysis.menu.family import MenuAnalysis
from choicezoo.analysis.sales.control_family import ControlAnalysis
from choicezoo.analysis.sales.family import SalesAnalysis
from choicezoo.models.cells.specification import CellSpecification
from choicezoo.models.core.origin import Origin
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.specification import SalesSpecification

FAMILIES: dict[type, Any] = {
    CellSpecification: CellAnalysis,
    ChoiceSpecification: ChoiceAnalysis,
    MenuSpecification: MenuAnalysis,
    ControlSpecification: ControlAnalysis,
    SalesSpecification: SalesAnalysis,
}


def family_of(spec: Any) -> Any:
    """Return the class of analysis for a specification."""
    return next(analysis for kind, analysis in FAMILIES.items() if isinstance(spec, kind))


def analysis_for(origin: Origin, groups: Mapping[str, xr.Dataset]) -> Any:
    """Pair a factory's model with its posterior."""
    return family_of(origin.specification)(origin.specification, groups)
