"""A market's implied costs and its equilibrium, as labelled draws.

Each result's attribute ``cautions`` has a line for everything that its reader must know.
"""

from numbers import Real

import numpy as np
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS
from choicezoo.analysis.equilibrium import cautions, solver
from choicezoo.analysis.equilibrium.arguments import Ownership
from choicezoo.analysis.equilibrium.game import Consumers, Firms, Outcome
from choicezoo.analysis.equilibrium.market import Batch, Market
from choicezoo.analysis.market.scenario import money_weights
from choicezoo.analysis.market.welfare import STRADDLING, surplus_statistics
from choicezoo.data.errors import DataError, few

GREATEST_MULTIPLE = 1024


def costs_of(market: Market, ownership: Ownership, max_multiple: float, wanted: list[str]) -> xr.DataArray:
    """Return the `wanted` products' part of the costs at which the market's prices meet the first-order conditions."""
    _require_multiple(max_multiple)
    firms = ownership.firms
    if held := market.named(ownership.is_owned & ~firms.free):
        raise DataError(
            f"A fixed price says nothing about a cost, so {few(map(repr, held))} cannot be in both owners= and fixed=."
        )
    found = []
    for batch in market.batches():
        costs = solver.implied_costs(batch.consumers, batch.rule, firms)
        outcome = solver.solve(batch.consumers, batch.rule, firms, costs, max_multiple).outcome
        found.append((costs[:, ownership.is_owned], outcome, _rising(batch.consumers, firms)))
    costs, outcome, rising = map(np.concatenate, zip(*found))
    result = market.sample.stack(costs, {"product": ownership.products}, "cost")
    supported = (SAMPLE_DIMS, (outcome == Outcome.EQUILIBRIUM).reshape(result.shape[:2]))
    result = result.assign_coords(ownership.coords | {"supported": supported}).sel(product=wanted)
    notes = cautions.negative_costs(result.to_numpy().reshape(-1, len(wanted)), wanted)
    notes += cautions.unsupported_prices(outcome, rising, market.column)
    return result.assign_attrs(negative=int((result < 0).sum()), cautions="\n".join(notes))


def equilibrium_of(
    market: Market, ownership: Ownership, costs: xr.DataArray, max_multiple: float
) -> xr.Dataset:
    """Return the equilibrium at costs by product. Costs by (chain, draw, product) meet their own draws of demand."""
    _require_multiple(max_multiple)
    market = market.at(costs) if costs.ndim > 1 else market
    sample, firms, owned = market.sample, ownership.firms, ownership.is_owned
    cost = np.zeros((len(sample), len(owned)))
    cost[:, owned] = costs.to_numpy().reshape(-1, owned.sum())
    surplus = _Surplus(market)
    found = []
    for batch in market.batches():
        solution = solver.solve(batch.consumers, batch.rule, firms, cost[batch.draws], max_multiple)
        surplus.add(batch, solution.price)
        found.append((*solution, _rising(batch.consumers, firms)))
    price, share, outcome, rising = map(np.concatenate, zip(*found))

    by_product = {"price": price, "share": share, "profit": (price - cost) * share, "cost": cost}
    coords = {"product": ownership.products}
    result = xr.Dataset(
        {name: sample.stack(values[:, owned], coords, name) for name, values in by_product.items()}
    )
    result["surplus"] = surplus.draws()
    result["concentration"] = sample.stack(concentration(share, firms), {}, "concentration")
    names = np.array([kind.name.lower().replace("_", " ") for kind in Outcome])
    outcomes = (SAMPLE_DIMS, names[outcome].reshape(result["surplus"].shape))
    notes = cautions.no_equilibrium(outcome, rising, market.column)
    notes += cautions.only_local(outcome, rising, market.column, max_multiple)
    return result.assign_coords(ownership.coords | {"outcome": outcomes}).assign_attrs(
        no_equilibrium=int(np.count_nonzero(outcome)), cautions="\n".join(notes)
    )


def concentration(share: np.ndarray, firms: Firms) -> np.ndarray:
    """Return Herfindahl and Hirschman's index, from 0 to 10,000. Products without an owner count as a fringe."""
    percent = 100 * share @ firms.holdings.T / share.sum(axis=-1, keepdims=True)
    return (percent**2).sum(axis=-1)


class _Surplus:
    """Gathers the consumers' surplus batch by batch, or else the reason why the model has none."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._found: list[np.ndarray] = []
        self._refusal = ""
        try:
            self._money = money_weights(market.assortment, market.column)
        except DataError as error:
            self._refusal = str(error)
        if market.terms.log_slope is not None:  # even if all the prices, and so the slopes, start alike
            self._refusal = (
                f"A surplus needs one coefficient of {market.column!r}, and its logarithm gives none."
            )

    def add(self, batch: Batch, price: np.ndarray) -> None:
        if self._refusal:
            return
        consumers = batch.consumers
        utility = consumers.utility_at(np.where(np.isnan(price), consumers.price, price))
        try:
            gain = batch.rule.inclusive_value(utility)
        except DataError as error:
            self._refusal = str(error)
            return
        statistics = surplus_statistics(gain, batch.coefficients @ self._money, consumers.weights)
        statistics[:2, np.isnan(price[:, 0])] = np.nan
        self._found.append(statistics)

    def draws(self) -> xr.DataArray:
        sample = self._market.sample
        if self._refusal:
            return sample.stack(np.full(len(sample), np.nan), {}, "surplus").assign_attrs(
                missing=self._refusal
            )
        means, medians, wrong = np.concatenate(self._found, axis=1)
        values, statistic = (medians, "median") if wrong.mean() > STRADDLING else (means, "mean")
        origin = "the outside good" if self._market.has_outside else "an arbitrary level"
        return sample.stack(values, {}, "surplus").assign_attrs(statistic=statistic, measured_from=origin)


def _rising(consumers: Consumers, firms: Firms) -> np.ndarray:
    """Return each case's share of consumers who would like one of the free prices to be higher."""
    return (consumers.weights * ((consumers.slope_at(consumers.price) > 0) @ firms.free)).sum(axis=-1)


def _require_multiple(max_multiple: float) -> None:
    if (
        isinstance(max_multiple, bool)
        or not isinstance(max_multiple, Real)
        or not 1 <= max_multiple <= GREATEST_MULTIPLE
    ):
        raise DataError(
            f"max_multiple must be a number from 1 to {GREATEST_MULTIPLE:,}, and not {max_multiple!r}."
        )
