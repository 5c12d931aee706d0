"""Costs and equilibrium prices for any family with logit shares. `Fit` documents the arguments."""

import sys
from collections.abc import Iterable
from typing import Any, TypeVar

import xarray as xr

from choicezoo.analysis.draws import spaced
from choicezoo.analysis.equilibrium import cautions
from choicezoo.analysis.equilibrium.arguments import (
    Costs,
    Owners,
    cost_array,
    read_costs,
    read_labels,
    read_owners,
    read_ownership,
)
from choicezoo.analysis.equilibrium.market import Market
from choicezoo.analysis.equilibrium.results import costs_of, equilibrium_of
from choicezoo.analysis.market.verbs import MarketVerbs
from choicezoo.data.seeds import Seed, generator

Result = TypeVar("Result", xr.DataArray, xr.Dataset)


class Supply:
    """The firms' side of a family's markets, whose prices are in `column`. All its markets meet the same people."""

    def __init__(self, analysis: MarketVerbs, column: str, random_seed: Seed) -> None:
        self._analysis = analysis
        self._column = analysis.spec.design.numeric_column(column)
        self._seed = int(generator(random_seed).integers(2**63))
        self.known = set(analysis.fitted_products)

    def market(self, market: Any, *, without: Iterable[Any] = (), **options: Any) -> Market:
        """Read a market. The `options` are those of the family's `scenario`."""
        scenario = self._analysis.scenario(market, **options)
        return Market(scenario, self._column, self._seed, read_labels("without", without))

    def costs(
        self, market: Any, owners: Owners, fixed: Iterable[Any], max_multiple: float, **options: Any
    ) -> xr.DataArray:
        """Return the costs that a market's prices imply."""
        offer = self.market(market, **options)
        ownership = read_ownership(offer, read_owners(owners, offer, self.known), read_labels("fixed", fixed))
        return self.with_cautions(costs_of(offer, ownership, max_multiple, ownership.products))

    def equilibrium(
        self,
        market: Any,
        costs: Costs,
        owners: Owners,
        fixed: Iterable[Any],
        max_multiple: float,
        **options: Any,
    ) -> xr.Dataset:
        """Return a market's equilibrium. Costs that come by draw are met by their own draws of demand."""
        every: dict[str, Any] = {"draws": sys.maxsize} if _is_by_draw(costs) else {}
        offer = self.market(market, **options | every)
        ownership = read_ownership(offer, read_owners(owners, offer, self.known), read_labels("fixed", fixed))
        array = cost_array(read_costs(costs, offer, self.known), ownership.products)
        if array.ndim > 1:
            array = spaced(array.to_dataset(name="cost"), options.get("draws"))["cost"]
        return self.with_cautions(equilibrium_of(offer, ownership, array, max_multiple))

    def with_cautions(self, result: Result) -> Result:
        """Add those that hold for the whole model."""
        notes = [result.attrs["cautions"], cautions.OFFSET if self._analysis.spec.offset else ""]
        return result.assign_attrs(cautions="\n".join(filter(None, notes)))


def _is_by_draw(costs: Costs) -> bool:
    parts = [value for _, value in costs.items()] if hasattr(costs, "items") else [costs]
    return any(isinstance(part, xr.DataArray) and "draw" in part.dims for part in parts)
