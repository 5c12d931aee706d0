"""Named scenarios: a baseline, and what each of the others changes in it."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.equilibrium.arguments import (
    by_product,
    cost_array,
    read_costs,
    read_labels,
    read_owners,
    read_ownership,
    require_products,
)
from choicezoo.analysis.equilibrium.market import Market
from choicezoo.analysis.equilibrium.results import costs_of, equilibrium_of
from choicezoo.analysis.equilibrium.solver import MAX_MULTIPLE
from choicezoo.analysis.equilibrium.verbs import Supply
from choicezoo.data.errors import DataError, few, require_one_of

BASELINE = "baseline"
BASELINE_KEYS = ("market", "owners", "costs", "fixed", "like", "max_multiple")
CHANGE_KEYS = (*BASELINE_KEYS, "without", "cost_factor", "tax")
Plan = Mapping[str, Any]


def check_plans(scenarios: Any) -> None:
    """Refuse what is wrong with scenarios whatever the fit, so that nobody waits for a fit to learn of it."""
    if not isinstance(scenarios, Mapping) or BASELINE not in scenarios:
        raise DataError(
            f'scenarios needs one called "{BASELINE}", as in {{"{BASELINE}": {{"owners": ...}}, "Merger": {{...}}}}.'
        )
    for name, plan in scenarios.items():
        if not isinstance(plan, Mapping):
            raise DataError(f"The scenario {name!r} must be a table of keys, not {plan!r:.60}.")
        for key in plan:
            keys = BASELINE_KEYS if name == BASELINE else CHANGE_KEYS
            require_one_of(f"key in the scenario {name!r} called", key, keys)
    if "owners" not in scenarios[BASELINE]:
        raise DataError(f"The scenario {BASELINE!r} needs the key 'owners'.")


def with_tables_in(folder: Path, scenarios: Any) -> dict[str, Plan]:
    """Check a model file's scenarios. A market that names a file, from the model file's `folder`, is that table."""
    check_plans(scenarios)

    def located(plan: Plan) -> Plan:
        if (
            isinstance(market := plan.get("market"), str)
            and (path := folder / Path(market).expanduser()).is_file()
        ):
            return {**plan, "market": path}
        return plan

    return {name: located(plan) for name, plan in scenarios.items()}


class Baseline:
    """The market from which the scenarios depart.

    Attributes
    ----------
    implied
        The costs that its prices imply, for the products whose costs are not given. None if all of them are.
    equilibrium
        Its own. With implied costs alone, that has the market's prices.
    """

    def __init__(self, supply: Supply, plan: Plan, **options: Any) -> None:
        self._supply = supply
        self._plan = plan
        self._options = options
        self._market = market = self._market_of(plan)
        self._owners = read_owners(plan["owners"], market, supply.known)
        fixed = read_labels("fixed", plan.get("fixed"))
        ownership = read_ownership(market, self._owners, fixed)
        self._costs = read_costs(plan.get("costs", {}), market, supply.known)
        self.implied = None
        if unknown := [label for label in ownership.products if label not in self._costs]:
            self.implied = costs_of(market, ownership, plan.get("max_multiple", MAX_MULTIPLE), unknown)
            self._costs |= read_costs(self.implied, market, ())
        self.equilibrium = self._solve(market, self._owners, self._costs, plan)

    @property
    def cautions(self) -> list[str]:
        """Those of any implied costs, and of the equilibrium unless it only repeats their count of failures."""
        own = self.equilibrium.attrs["cautions"].splitlines()
        if self.implied is None:
            return own
        unsupported = int((~self.implied["supported"]).sum())
        repeats = 0 < unsupported == self.equilibrium.attrs["no_equilibrium"]
        return self.implied.attrs["cautions"].splitlines() + own[repeats:]

    def changed(self, changes: Plan) -> xr.Dataset:
        """Return the equilibrium of a scenario. It has the baseline's values for what it does not name."""
        plan = {**self._plan, **changes}
        market = self._market
        if changes.keys() & {"market", "like", "without"}:
            market = self._market_of(plan)
            _require_same_demand(market, self._market)
        known = self._supply.known | set(self._market.labels)
        owners = self._owners | read_owners(changes.get("owners", {}), market, known)
        costs = self._costs | read_costs(changes.get("costs", {}), market, known)
        factor = _amounts("cost_factor", changes.get("cost_factor", {}), market)
        tax = _amounts("tax", changes.get("tax", {}), market)
        costs = {label: cost * factor.get(label, 1) + tax.get(label, 0) for label, cost in costs.items()}
        return self._solve(market, owners, costs, plan)

    def _market_of(self, plan: Plan) -> Market:
        table = plan.get("market")
        if isinstance(table, list | dict):  # the rows or the columns of a table in a model file
            try:
                table = pd.DataFrame(table)
            except ValueError as error:
                raise DataError(f"Cannot read the market as a table: {error}.") from error
        return self._supply.market(
            table, without=plan.get("without", ()), like=plan.get("like"), **self._options
        )

    def _solve(
        self, market: Market, owners: dict[str, str], costs: dict[str, xr.DataArray], plan: Plan
    ) -> xr.Dataset:
        gone = read_labels("without", plan.get("without"))
        fixed = [label for label in read_labels("fixed", plan.get("fixed")) if label not in gone]
        ownership = read_ownership(market, owners, fixed)
        array = cost_array(costs, ownership.products)
        return self._supply.with_cautions(
            equilibrium_of(market, ownership, array, plan.get("max_multiple", MAX_MULTIPLE))
        )


def _amounts(key: str, given: object, market: Market) -> dict[str, float]:
    """Read one number for all the products, or a number for each of some."""
    each = dict.fromkeys(market.labels, given) if isinstance(given, Real) else given
    amounts = by_product(key, each, 'one number, or a dict such as {"product": 0.1}')
    require_products(key, amounts, market, ())
    for label, amount in amounts.items():
        if isinstance(amount, bool) or not isinstance(amount, Real) or not np.isfinite(float(amount)):
            raise DataError(f"The {key} of {label!r} must be a number, and not {amount!r:.60}.")
    return amounts


def _require_same_demand(market: Market, baseline: Market) -> None:
    """Refuse a change that would be mixed up with one in the people or the shocks."""
    new, old = next(market.buyers()), next(baseline.buyers())
    if not (np.array_equal(new.coefficients, old.coefficients) and np.array_equal(new.weights, old.weights)):
        raise DataError("A scenario's market and the baseline's must be faced by the same people.")
    shocks = [
        pd.DataFrame(
            np.broadcast_to(buyers.shocks, one.assortment.offered.shape), columns=one.assortment.labels
        )
        for buyers, one in ((new, market), (old, baseline))
    ]
    moved = (shocks[0] - shocks[1]).abs().max().loc[lambda gap: gap > 1e-9]
    if len(moved):
        raise DataError(
            f"A scenario's market gives {few(moved.index)} other demand shocks than the baseline's does. "
            "Put the label of the baseline's market in its table, and keep any reference product."
        )
