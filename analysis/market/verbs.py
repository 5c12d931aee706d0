"""The verbs that every family with logit shares has."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import Draws
from choicezoo.analysis.market import pricing, substitution, welfare
from choicezoo.analysis.market.scenario import Assortment, Scenario, money_weights_at
from choicezoo.analysis.prices import PriceGrid, PriceSearch
from choicezoo.data.seeds import Seed
from choicezoo.models.core.specification import Specification


class MarketVerbs:
    """A family supplies `spec`, `posterior` and `scenario`. `Fit` documents the methods."""

    spec: Specification
    posterior: xr.Dataset
    DEFAULT_MARKET: str

    def scenario(self, market: Any = None, *, draws: int | None = None) -> Scenario:
        """Return what `market=` and the family's other options describe."""
        raise NotImplementedError

    def populations(self, sample: Draws, at_mean: bool) -> Iterator[np.ndarray]:
        """Yield the coefficients of many new people for each draw, or of one who has the mean tastes."""
        return welfare.populations(self.spec.tastes.members, len(self.spec.tastes), sample, at_mean)

    @property
    def outside_option(self) -> str | None:
        """The option that has no attributes, in words, if there is one."""
        return None

    @property
    def fitted_products(self) -> list[str]:
        """The labels of all that was ever on offer."""
        return []

    def row_weights(self, assortment: Assortment) -> np.ndarray:
        """Return how often each row of the default market counts."""
        return np.ones(len(assortment.rows))

    def elasticities(self, column: str, *, random_seed: Seed = None, **options: Any) -> xr.DataArray:
        """Return the elasticities of shares with respect to a column."""
        return substitution.elasticities(self.scenario(**options), column, random_seed)

    def diversion(
        self, column: str | None = None, *, random_seed: Seed = None, **options: Any
    ) -> xr.DataArray:
        """Return diversion ratios."""
        return substitution.diversion(self.scenario(**options), column, random_seed)

    def willingness_to_pay(
        self,
        column: str = "price",
        *,
        versus: str | None = None,
        at_mean: bool = False,
        at: float | None = None,
        prob: float = 0.95,
        draws: int = 1000,
    ) -> pd.DataFrame:
        """Value each term in money."""
        assortment = self.scenario(draws=1).assortment
        money = money_weights_at(assortment.design, assortment.rows, column, at, self.row_weights(assortment))
        people = self.populations(Draws(self.posterior, draws), at_mean)
        return welfare.willingness_to_pay(assortment.design, money, column, people, prob, versus)

    def consumer_surplus(
        self,
        market: Any = None,
        *,
        baseline: Any = None,
        column: str = "price",
        random_seed: Seed = None,
        **options: Any,
    ) -> xr.DataArray:
        """Return the surplus per person and occasion, or its change."""
        before = None if baseline is None else self.scenario(baseline, **options)
        return welfare.consumer_surplus(self.scenario(market, **options), before, column, random_seed)

    def optimize_prices(
        self,
        grid: Mapping[Any, Iterable[float]],
        *,
        column: str = "price",
        costs: Mapping[Any, float] | None = None,
        rivals: Mapping[Any, float] | None = None,
        draws: int = 200,
        random_seed: Seed = None,
        **options: Any,
    ) -> PriceSearch:
        """Search a grid of prices."""
        scenario = self.scenario(draws=draws, **options)
        search = PriceGrid(
            scenario.assortment.labels[: scenario.assortment.products], grid, costs or {}, rivals or {}
        )
        return pricing.search_prices(scenario, search, column, random_seed)
