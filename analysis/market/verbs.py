"""The verbs that every family with logit shares has."""

import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, Draws
from choicezoo.analysis.market import pricing, substitution, welfare
from choicezoo.analysis.market.scenario import Assortment, Scenario, money_weights_at
from choicezoo.analysis.prices import PriceGrid, PriceSearch
from choicezoo.analysis.report import Section, table_section
from choicezoo.data.errors import DataError
from choicezoo.data.seeds import Seed
from choicezoo.models.core.specification import Specification

MOST_TABULATED = 25


class MarketVerbs:
    """A family supplies `spec`, `posterior` and `scenario`. `Fit` documents the methods."""

    spec: Specification
    posterior: xr.Dataset
    DEFAULT_MARKET: str

    def scenario(self, market: Any = None, *, draws: int | None = None) -> Scenario:
        """Return what `market=` and the family's other options describe."""
        raise NotImplementedError

    def members(self, draw: Mapping[str, np.ndarray], points: np.ndarray) -> np.ndarray:
        """Return the coefficients of new people at these standard normal points."""
        return self.spec.tastes.members(draw, points)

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
        people = welfare.populations(
            self.members, len(self.spec.tastes), Draws(self.posterior, draws), at_mean
        )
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

    def market_sections(self, random_seed: Seed) -> list[Section]:
        """Return the parts of a report on substitution, and on willingness to pay if a column is called price."""
        scenario = self.scenario(draws=200)
        sections = []
        assortment = scenario.assortment
        where = f"posterior means, {self.DEFAULT_MARKET}."

        def means(draws: xr.DataArray) -> pd.DataFrame:
            return pd.DataFrame(draws.mean(SAMPLE_DIMS).to_pandas())

        def elasticities(column: str) -> pd.DataFrame:
            return means(substitution.elasticities(scenario, column, random_seed))

        small = len(assortment.labels) <= MOST_TABULATED
        for column in assortment.design.numeric_columns if small else ():
            if len(np.unique(assortment.rows.numbers(column))) > 2 and self._varies_by_product(
                scenario, column
            ):
                text = f"The percentage change in the row's share when the column's {column} rises by 1%: {where}"
                sections.append(
                    table_section(f"Elasticities: {column}", text, partial(elasticities, column), 2)
                )
        if small and len(assortment.labels) > 2:
            text = f"The part of the row's buyers who would take the column's option if theirs were withdrawn: {where}"
            sections.append(
                Section(
                    "Diversion",
                    text,
                    [means(substitution.diversion(scenario, None, random_seed))],
                    decimals=2,
                )
            )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", welfare.SignWarning)
            try:
                table = self.willingness_to_pay(draws=400)
            except DataError:  # there is no slope in price to divide by
                return sections
        text = (
            "For one more unit of each term, in the units of price, at its mean: "
            "posterior medians with central 95% intervals."
        )
        notes = [str(found.message) for found in caught if found.category is welfare.SignWarning]
        return [*sections, Section("Willingness to pay", "\n".join([text, *notes]), [table])]

    @staticmethod
    def _varies_by_product(scenario: Scenario, column: str) -> bool:
        """Tell a product's attribute from a trait of the person or the market."""
        assortment = scenario.assortment
        return assortment.products == 1 or bool(
            pd.Series(assortment.rows.numbers(column)).groupby(assortment.cells[0]).nunique().max() > 1
        )
