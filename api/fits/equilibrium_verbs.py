"""The verbs of a `Fit` that let firms set their prices against each other."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from choicezoo.analysis.equilibrium.arguments import Costs, Owners
from choicezoo.analysis.equilibrium.cautions import EquilibriumWarning
from choicezoo.analysis.equilibrium.counterfactuals import Counterfactuals, failure_mark
from choicezoo.analysis.equilibrium.plans import BASELINE, Baseline, check_plans
from choicezoo.analysis.equilibrium.solver import MAX_MULTIPLE
from choicezoo.analysis.equilibrium.verbs import Supply
from choicezoo.analysis.market.verbs import MarketVerbs
from choicezoo.data.errors import DataError
from choicezoo.data.options import DEFAULT, given
from choicezoo.data.seeds import Seed
from choicezoo.fits.fitted import Fitted
from choicezoo.models.core.origin import origin_of


class EquilibriumVerbs(Fitted):
    """Each firm has constant marginal costs, and sets its prices for the most profit, given its rivals' prices."""

    def costs(
        self,
        market: Any = None,
        *,
        owners: Owners,
        fixed: Iterable[Any] = (),
        price: str = "price",
        max_multiple: float = MAX_MULTIPLE,
        people: str = DEFAULT,
        like: Mapping[Any, Any] | None = DEFAULT,
        draws: int | None = DEFAULT,
        random_seed: Seed = 0,
    ) -> xr.DataArray:
        """Return the marginal costs that a market's prices imply, with dimensions (chain, draw, product).

        They solve ``share + (ownership * d share / d price)' (price - cost) = 0``. Negative ones are returned as they
        are, with a warning that counts them. The coordinate ``supported`` is false in a draw where the market's prices
        are still no equilibrium, and `equilibrium` gives no prices there.

        Parameters
        ----------
        market, owners, price, max_multiple, people, like, draws, random_seed
            As in `equilibrium`.
        fixed
            Products whose prices no firm has chosen. They have no owner, and get no cost.
        """
        options = given(people=people, like=like, draws=draws)
        costs = self._supply(price, random_seed).costs(market, owners, fixed, max_multiple, **options)
        _pass_on(costs.attrs["cautions"].splitlines())
        return self._marked(costs)

    def equilibrium(
        self,
        market: Any = None,
        *,
        costs: Costs,
        owners: Owners,
        fixed: Iterable[Any] = (),
        price: str = "price",
        max_multiple: float = MAX_MULTIPLE,
        people: str = DEFAULT,
        like: Mapping[Any, Any] | None = DEFAULT,
        draws: int | None = DEFAULT,
        random_seed: Seed = 0,
    ) -> xr.Dataset:
        """Find the prices that no firm wants to change, under each posterior draw.

        Parameters
        ----------
        market
            A table with a row for each product. For sales it may be a fitted market's label, which brings that market's
            shocks; the default has average values and no shocks. The search starts from its prices.
        costs
            The result of `costs`, changed as you like, whose draws are then used. Or a dict from products to numbers.
        owners
            A dict from products to firms, or the column of the market that names them.
        fixed
            Products that keep their prices. They need no owner.
        price
            The column that holds prices. The formula may use it or its logarithm, alone or in interactions.
        max_multiple
            The greatest multiple of a margin at which a firm must not gain. 1 accepts any local equilibrium.
        random_seed
            Fixes any simulated people and shocks. Keep it as it was for `costs`.
        people, like, draws : optional
            As in `predict`.

        Returns
        -------
        xarray.Dataset
            ``price``, ``share``, ``profit`` and ``cost`` by (chain, draw, product), for the products with an owner.
            The consumers' ``surplus`` and the ``concentration`` (HHI) by (chain, draw). Profit and surplus are per
            person and occasion. A draw without an equilibrium holds NaN, and its ``outcome`` says why.
        """
        options = given(people=people, like=like, draws=draws)
        found = self._supply(price, random_seed).equilibrium(
            market, costs, owners, fixed, max_multiple, **options
        )
        _pass_on(found.attrs["cautions"].splitlines())
        return _marked(found, self._warn())

    def counterfactuals(
        self,
        scenarios: Mapping[str, Mapping[str, Any]],
        *,
        price: str = "price",
        people: str = DEFAULT,
        draws: int | None = DEFAULT,
        random_seed: Seed = 0,
    ) -> Counterfactuals:
        """Compare the equilibria of named scenarios with that of a baseline. `report` takes the same `scenarios`.

        Parameters
        ----------
        scenarios
            The one called ``"baseline"`` has `owners`, and may have `market`, `costs`, `fixed`, `like` and
            `max_multiple`. Costs that it does not give are implied by its prices. Each other one has only what it
            changes: any of those, products to do `without`, a `cost_factor`, and a `tax` for each unit. The last two
            are one number, or a dict by product.
        price, random_seed, people, draws : optional
            As in `equilibrium`.
        """
        check_plans(scenarios)
        options = given(people=people, draws=draws)
        baseline = Baseline(self._supply(price, random_seed), scenarios[BASELINE], **options)
        warning = self._warn()
        changed = {name: baseline.changed(plan) for name, plan in scenarios.items() if name != BASELINE}
        marked = {name: _marked(equilibrium, warning) for name, equilibrium in changed.items()}
        found = Counterfactuals(_marked(baseline.equilibrium, warning), marked, warning)
        _pass_on(
            [*baseline.cautions, *(f"{name}: {line}" for name in changed for line in found.cautions(name))]
        )
        return found

    def _supply(self, price: str, random_seed: Seed) -> Supply:
        if not isinstance(self._analysis, MarketVerbs):
            raise DataError(
                f"A fit of {origin_of(self.model).specification.factory} has no costs or equilibrium, which need "
                "people who take one product at a time. For the best prices on a menu, use optimize_prices."
            )
        if not isinstance(price, str):
            raise DataError(f"price= must name the column that holds prices, and cannot be {price!r:.60}.")
        return Supply(self._analysis, price, random_seed)


def _pass_on(cautions: list[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, EquilibriumWarning, stacklevel=3)


def _marked(equilibrium: xr.Dataset, warning: str | None) -> xr.Dataset:
    """Mark each variable too, so that its table of intervals says what it rests on."""
    if not (mark := failure_mark(warning, equilibrium.attrs["no_equilibrium"], equilibrium["surplus"].size)):
        return equilibrium
    marked = {name: draws.assign_attrs(warning=mark) for name, draws in equilibrium.items()}
    return equilibrium.assign(marked).assign_attrs(warning=mark)
