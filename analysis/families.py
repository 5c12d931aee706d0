"""Find the analysis that belongs to a model."""

from collections.abc import Mapping

import xarray as xr

from choicezoo.analysis.aggregate.family import SalesAnalysis
from choicezoo.analysis.menu.family import MenuAnalysis
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.specification import Origin


def analysis_for(origin: Origin, groups: Mapping[str, xr.Dataset]) -> SalesAnalysis | MenuAnalysis:
    """Pair a factory's model with its posterior."""
    spec = origin.specification
    return MenuAnalysis(spec, groups) if isinstance(spec, MenuSpecification) else SalesAnalysis(spec, groups)
