"""Find the analysis that belongs to a model."""

import xarray as xr

from choicezoo.analysis.aggregate.family import SalesAnalysis
from choicezoo.models.specification import Origin


def analysis_for(origin: Origin, posterior: xr.Dataset) -> SalesAnalysis:
    """Pair a factory's model with its posterior."""
    return SalesAnalysis(origin.specification, posterior)
