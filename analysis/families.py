"""Find the analysis that belongs to a model."""

from collections.abc import Mapping

import xarray as xr

from choicezoo.analysis.aggregate.family import SalesAnalysis
from choicezoo.models.specification import Origin


def analysis_for(origin: Origin, groups: Mapping[str, xr.Dataset]) -> SalesAnalysis:
    """Pair a factory's model with its posterior."""
    return SalesAnalysis(origin.specification, groups)
