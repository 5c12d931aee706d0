"""Read who owns what, which prices are fixed, and what each product costs."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS
from choicezoo.analysis.equilibrium.game import NO_OWNER, Firms
from choicezoo.analysis.equilibrium.market import Market
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.labels import label_text

Owners: TypeAlias = Mapping[Any, Any] | pd.Series | str
Costs: TypeAlias = xr.DataArray | Mapping[Any, Any] | pd.Series | float


class Ownership(NamedTuple):
    """The `firms` of a market, the `products` that have an owner, and the names of their `owners`."""

    firms: Firms
    products: list[str]
    owners: list[str]

    @property
    def is_owned(self) -> np.ndarray:
        """Mark the `products` among all of the market's."""
        return self.firms.owner != NO_OWNER

    @property
    def coords(self) -> dict[str, Any]:
        """The labels of a result's products."""
        return {"product": self.products, "owner": ("product", self.owners)}


def read_ownership(market: Market, owners: Mapping[str, str], fixed: Collection[str]) -> Ownership:
    """Number the firms, or refuse a market in which no price could be best."""
    for label in fixed:
        require_one_of("product to hold fixed called", label, market.named(market.offered))
    is_owned = market.offered & np.isin(market.labels, list(owners))
    free = market.offered & ~np.isin(market.labels, list(fixed))
    if orphans := market.named(free & ~is_owned):
        raise DataError(
            f"owners= names no owner for {few(map(repr, orphans), 10)}. Give every product one, or list it in fixed= "
            "to hold its price."
        )
    if not is_owned.any():
        raise DataError("No product on offer has an owner. Name at least one in owners=.")
    if numb := market.named(free & ~market.responds):
        raise DataError(
            f"No term of the formula moves with the {market.column} of {few(map(repr, numb))}, so no price is best. "
            "List such products in fixed=."
        )
    products = market.named(is_owned)
    names = [owners[label] for label in products]
    if not market.has_outside and len(set(names)) == 1 and np.array_equal(free, market.offered):
        raise DataError(
            f"{names[0]!r} owns every product and there is no outside good, so its profit grows without limit as it "
            "raises prices. Give it a rival, list a product in fixed=, or fit data in which people can buy nothing."
        )
    owner = np.full(len(is_owned), NO_OWNER)
    owner[is_owned] = pd.factorize(np.array(names))[0]
    return Ownership(Firms(owner, free), products, names)


def read_owners(owners: Owners, market: Market, known: Collection[str]) -> dict[str, str]:
    """Return the owner of each product that has one. They may include `known` products that this market lacks."""
    if isinstance(owners, str):
        return _owners_in_column(market, owners)
    given = by_product("owners", owners, 'a dict such as {"product": "firm"}, or a column of the market')
    for label, firm in given.items():
        if not pd.api.types.is_scalar(firm):
            raise DataError(f"owners= maps each product to one firm, so {label!r} cannot have {firm!r:.60}.")
    require_products("owners", given, market, known)
    return {label: label_text(firm) for label, firm in given.items() if pd.notna(firm) and label_text(firm)}


def read_labels(argument: str, labels: object) -> list[str]:
    """Spell one label, or several."""
    if isinstance(labels, Mapping | pd.DataFrame):
        raise DataError(f"{argument}= lists products by name. Put their prices in the table of market=.")
    several = labels if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
    return [label_text(_bare(label)) for label in several if label is not None]


def read_costs(costs: Costs, market: Market, known: Collection[str]) -> dict[str, xr.DataArray]:
    """Return each product's cost as one number, or by (chain, draw). An array's other products are ignored."""
    if isinstance(costs, xr.DataArray) and "product" in costs.dims:
        labels = costs["product"].to_numpy()
        given = by_product("costs", pd.Series(range(len(labels)), labels), "")
        return {label: _cost(label, costs.isel(product=place)) for label, place in given.items()}
    if isinstance(costs, Real | xr.DataArray):
        return {label: _cost(label, costs) for label in market.labels}
    given = by_product("costs", costs, 'the result of fit.costs, or a dict such as {"product": 1.5}')
    require_products("costs", [label for label in given if np.ndim(given[label]) == 0], market, known)
    return {label: _cost(label, cost) for label, cost in given.items()}


def cost_array(costs: Mapping[str, xr.DataArray], products: list[str]) -> xr.DataArray:
    """Lay these products' costs side by side, with the products as the last dimension."""
    if lacking := [label for label in products if label not in costs]:
        raise DataError(
            f"costs= has no cost for {few(map(repr, lacking), 10)}. Every product that has an owner needs one."
        )
    try:
        aligned = xr.align(*(costs[label] for label in products), join="exact")
    except ValueError as error:
        raise DataError("The costs of different products must be for the same draws.") from error
    return (
        xr.concat(xr.broadcast(*aligned), "product").assign_coords(product=products).transpose(..., "product")
    )


def by_product(argument: str, given: object, expected: str) -> dict[str, Any]:
    """Spell the keys of a dict or a Series as products' labels."""
    if not isinstance(given, Mapping | pd.Series):
        raise DataError(f"{argument}= takes {expected}, and not {given!r:.60}.")
    labels = pd.Index([label_text(label) for label, _ in given.items()])
    if labels.has_duplicates:
        raise DataError(f"{argument}= names {few(map(repr, labels[labels.duplicated()].unique()))} twice.")
    return dict(zip(labels, (value for _, value in given.items())))


def require_products(argument: str, labels: Iterable[str], market: Market, known: Collection[str]) -> None:
    """Refuse a name that is neither in the market nor `known`, because it is probably misspelt."""
    for label in labels:
        if label not in known:
            require_one_of(f"product for {argument}= called", label, market.labels)


def _owners_in_column(market: Market, column: str) -> dict[str, str]:
    assortment = market.assortment
    firms = assortment.rows.column(column)
    pairs = pd.Series(firms.to_numpy(), np.array(market.labels)[assortment.cells[1]]).dropna().map(label_text)
    pairs = pairs[pairs != ""]
    if len(shared := pairs.groupby(level=0).nunique().loc[lambda counts: counts > 1]):
        raise DataError(f"Column {column!r} gives {few(map(repr, shared.index))} more than one owner.")
    return pairs.to_dict()


def _cost(label: str, cost: object) -> xr.DataArray:
    """Check one product's cost. Draws that `Fit.costs` has marked as not supported become NaN."""
    if isinstance(cost, bool) or not isinstance(cost, Real | xr.DataArray):
        raise DataError(
            f"The cost of {label!r} must be a number, or draws from fit.costs, and not {cost!r:.60}."
        )
    array = cost.reset_coords(drop=True) if isinstance(cost, xr.DataArray) else xr.DataArray(cost)
    if array.ndim and set(array.dims) != set(SAMPLE_DIMS):
        raise DataError(
            f"Draws of costs need the dimensions chain, draw and product, and not {few(array.dims)}."
        )
    supported = getattr(cost, "supported", xr.DataArray(True)).reset_coords(drop=True)
    if array.dtype.kind not in "fiu" or (supported & ~np.isfinite(array)).any():
        raise DataError(f"The cost of {label!r} is missing or infinite, or is not a number.")
    return array.where(supported).transpose(*SAMPLE_DIMS) if array.ndim else array


def _bare(label: object) -> object:
    return label.item() if isinstance(label, xr.DataArray) else label
