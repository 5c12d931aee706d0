"""Find purchase histories for a fit: the sampler's, the stored choices', or those of a simulated panel."""

import numpy as np
import xarray as xr

from choicezoo.analysis.draws import Draws
from choicezoo.analysis.sales.demand import Demand
from choicezoo.models.sales.purchases import HISTORY_DIMS, count_histories, history_coords

SIMULATED_CONSUMERS = 2000
OWN_PANEL = "the panel's own consumers"


def find_histories(
    demand: Demand,
    posterior: xr.Dataset,
    stored: xr.Dataset | None,
    draws: int,
    rng: np.random.Generator,
) -> tuple[xr.Dataset, str]:
    """Return the counts of `count_histories` by chain and draw, and whose they are."""
    if stored is not None:
        return stored, OWN_PANEL
    spec = demand.spec
    sample = Draws(posterior, draws)
    products = len(spec.markets.products)
    if spec.panel and "choice" in posterior:
        counts = [count_histories(draw["choice"], products) for draw in sample]
        source = OWN_PANEL
    else:
        counts = [
            count_histories(demand.choices(rng, draw, SIMULATED_CONSUMERS), products) for draw in sample
        ]
        source = (
            f"{SIMULATED_CONSUMERS:,} simulated consumers who keep their tastes and choose in every market"
        )
    coords = history_coords(spec.markets)
    arrays = {
        name: sample.stack((found[name] for found in counts), {dim: coords[dim] for dim in dims}, name)
        for name, dims in HISTORY_DIMS.items()
    }
    return xr.Dataset(arrays), source
