"""The verbs of a `Fit` that say what people would choose, and what that is worth."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from choicezoo.analysis.cells.forecast import CellForecast
from choicezoo.analysis.forecasts import Forecast
from choicezoo.analysis.individual.estimated_shares import plot_shares
from choicezoo.analysis.individual.forecast import ChoiceForecast
from choicezoo.analysis.lift import lift_table
from choicezoo.analysis.menu.forecast import MenuForecast
from choicezoo.analysis.plots import Plot
from choicezoo.analysis.prices import PriceSearch
from choicezoo.data.options import DEFAULT, given
from choicezoo.data.seeds import Seed
from choicezoo.estimates.base import Estimates
from choicezoo.estimators import mle
from choicezoo.fits.fitted import Fitted


class WhatIfVerbs(Fitted):
    """Each passes on only the options that were given, so a family refuses those of the others."""

    def predict(
        self,
        table: Any = None,
        *,
        people: str = DEFAULT,
        shocks: str | None = DEFAULT,
        like: Mapping[Any, Any] | None = DEFAULT,
        baskets: Iterable[Iterable[object]] = DEFAULT,
        draws: int | None = DEFAULT,
        random_seed: Seed = DEFAULT,
        **options: Any,
    ) -> Forecast | ChoiceForecast | MenuForecast | CellForecast:
        """Predict shares, choices or baskets, with their uncertainty.

        Parameters
        ----------
        table
            Data to forecast and score, by default the fitted ones. Or a what-if table with the fitted columns.
            Shares of `Sales` include sampling noise. Fitted people are predicted from their own posterior, and others
            from the population. For individual choices, a table that names no people gives averages over everyone.
        people : {"known", "new"}, default "known"
            For individual choices, ``"new"`` replaces the fitted people by others from the population.
        shocks : {"given_prices", "new", "fitted", "zero"}, optional
            For sales. ``"given_prices"``, the default for `Sales`, draws shocks given the price residuals,
            which is right for prices that sellers set. ``"new"``, the default for a what-if, draws them
            regardless of prices. ``"fitted"`` keeps each fitted market's own.
        like : dict, optional
            Maps an entrant to the fitted product whose coefficients it takes. In sales, an entrant's shock is
            independent of all others, with that product's standard deviation or else the typical one. Not for menus.
        baskets : list of lists of items, optional
            For menus, baskets whose exact probabilities you want.
        draws : int, optional
            About how many posterior draws to use: by default 1,000 for sales, 200 for menus, and otherwise a number
            that suits the table's size.
        random_seed : optional
            Fixes the result. Use one seed for what-ifs that you will compare.
        """
        options |= given(people=people, shocks=shocks, like=like, baskets=baskets)
        options |= given(draws=draws, random_seed=random_seed)
        return replace(self._analysis.predict(table, **options), warning=self._warn())

    def lift(
        self,
        plan: Any,
        *,
        baseline: Any = None,
        prob: float = 0.95,
        people: str = DEFAULT,
        shocks: str = DEFAULT,
        like: Mapping[Any, Any] | None = DEFAULT,
        draws: int = DEFAULT,
        random_seed: Seed = DEFAULT,
        **options: Any,
    ) -> pd.DataFrame:
        """Return how a plan changes each product's share, as a difference and in percent, with central intervals.

        Both tables meet the same people and shocks, so an unchanged offer changes nothing. Shares are of all the
        tables' tasks or markets together.

        Parameters
        ----------
        plan, baseline
            What-if tables with the same tasks or markets, or one each. The baseline defaults to the fitted data.
        prob
            The probability of the intervals.
        people, shocks, like, random_seed : optional
            As in `predict`. Shocks are ``"new"`` by default.
        draws : int, optional
            About how many posterior draws to use: by default 1,000, or 200 for menus.
        """
        options |= given(people=people, shocks=shocks, like=like, draws=draws, random_seed=random_seed)
        shares = self._verb("paired_shares")(plan, baseline, **options)
        return lift_table(shares[0], shares[1], prob).rename_axis(columns=self._warn())

    def elasticities(
        self,
        column: str,
        *,
        market: Any = DEFAULT,
        people: str = DEFAULT,
        like: Mapping[Any, Any] | None = DEFAULT,
        person: object = DEFAULT,
        menu: Any = DEFAULT,
        mean_shares: bool = DEFAULT,
        draws: int | None = DEFAULT,
        random_seed: Seed = DEFAULT,
        **options: Any,
    ) -> xr.DataArray:
        """Return d log share / d log column, with dimensions (chain, draw, share_of, change_in).

        Parameters
        ----------
        column
            A numeric column of the formula. Its transforms and interactions are followed.
        market : optional
            A table of one market or task, with a row for each product. For sales it may be a fitted market's label,
            which brings that market's shocks; the default has average values and no shocks. For individual choices
            it may be tasks with their people; the default is all the fitted tasks. Not for menus.
        people, like, random_seed : optional
            As in `predict`.
        person : optional
            For menus, one fitted person. By default all of them together.
        menu : DataFrame or path, optional
            For menus, a row for each item on offer. By default all items, at their average values.
        mean_shares : bool, default False
            For menus, give the elasticities of the posterior mean shares: one matrix, with no draws.
        draws : int, optional
            About how many posterior draws to use: by default all for sales, 100 for menus, and otherwise a number that
            suits the table's size.
        """
        options |= given(market=market, people=people, like=like, draws=draws, random_seed=random_seed)
        options |= given(person=person, menu=menu, mean_shares=mean_shares)
        return self._marked(self._verb("elasticities")(column, **options))

    def diversion(
        self,
        column: str | None = None,
        *,
        market: Any = DEFAULT,
        people: str = DEFAULT,
        like: Mapping[Any, Any] | None = DEFAULT,
        draws: int | None = DEFAULT,
        random_seed: Seed = DEFAULT,
        **options: Any,
    ) -> xr.DataArray:
        """Return where a product's lost buyers go, with dimensions (chain, draw, lost_by, gained_by).

        Parameters
        ----------
        column
            The buyers are lost because the product's value in this column changes a little. By default they are lost
            because it is withdrawn.
        market, people, like, draws, random_seed : optional
            As in `elasticities`.
        """
        options |= given(market=market, people=people, like=like, draws=draws, random_seed=random_seed)
        return self._marked(self._verb("diversion")(column, **options))

    def willingness_to_pay(
        self,
        column: str = "price",
        *,
        versus: str | None = None,
        at_mean: bool = False,
        at: float | None = None,
        prob: float = 0.95,
        draws: int = 1000,
        **options: Any,
    ) -> pd.DataFrame:
        """Value one more unit of each term in money: posterior medians and central intervals.

        Where people differ, there is a row for each quartile of the population. Means are not given, because a
        ratio has none if its denominator can be zero.

        Parameters
        ----------
        column
            The column that holds prices, in whose units the values are.
        versus
            A term, or an item, whose value is subtracted from the others'.
        at_mean
            Whether to give the values of one person who has the mean tastes.
        at
            If utility is not linear in price, the price at which its slope is taken: by default the mean.
        prob
            The probability of the intervals.
        draws
            About how many posterior draws to use.
        """
        options |= {"versus": versus, "at_mean": at_mean, "at": at, "prob": prob, "draws": draws}
        return self._verb("willingness_to_pay")(column, **options).rename_axis(columns=self._warn())

    def consumer_surplus(
        self,
        market: Any = None,
        *,
        baseline: Any = None,
        column: str = "price",
        people: str = DEFAULT,
        like: Mapping[Any, Any] | None = DEFAULT,
        draws: int | None = DEFAULT,
        random_seed: Seed = DEFAULT,
        **options: Any,
    ) -> xr.DataArray:
        """Return draws of what a `market` is worth to the average person on one occasion, beyond the outside option.

        Parameters
        ----------
        market, people, like, draws, random_seed : optional
            As in `elasticities`.
        baseline
            Another market, whose worth to the same people is subtracted.
        column
            The column that holds prices. If its coefficient can be positive, the result is the median person's.
        """
        options |= given(people=people, like=like, draws=draws, random_seed=random_seed)
        surplus = self._verb("consumer_surplus")(market, baseline=baseline, column=column, **options)
        return self._marked(surplus)

    def optimize_prices(
        self,
        grid: Mapping[Any, Iterable[float]],
        *,
        costs: Mapping[Any, float] | None = None,
        rivals: Mapping[Any, float] | None = None,
        column: str = "price",
        bundles: Mapping[str, Iterable[object]] | None = DEFAULT,
        market: Any = DEFAULT,
        menu: Any = DEFAULT,
        people: str = DEFAULT,
        like: Mapping[Any, Any] | None = DEFAULT,
        draws: int = DEFAULT,
        random_seed: Seed = DEFAULT,
        **options: Any,
    ) -> PriceSearch:
        """Find the most profitable prices, with the uncertainty of profit.

        Parameters
        ----------
        grid
            For each of your products, items or bundles, the prices to try. Every combination is evaluated.
        costs
            Their unit costs, by default 0.
        rivals
            New prices for other items, to which yours respond.
        column
            The column that holds prices.
        bundles : dict, optional
            For menus, named lists of items that are sold only together.
        market, menu, people, like, random_seed : optional
            As in `elasticities`.
        draws : int, optional
            About how many posterior draws to use: by default 200, or 40 for menus.
        """
        options |= {"costs": costs, "rivals": rivals, "column": column}
        options |= given(bundles=bundles, market=market, menu=menu, people=people, like=like)
        options |= given(draws=draws, random_seed=random_seed)
        return replace(self._verb("optimize_prices")(grid, **options), warning=self._warn())

    def plot_shares(
        self,
        table: Any,
        *,
        estimates: Estimates | None = None,
        prob: float = 0.95,
        people: str = DEFAULT,
        shocks: str | None = DEFAULT,
        like: Mapping[Any, Any] | None = DEFAULT,
        draws: int | None = DEFAULT,
        random_seed: Seed = DEFAULT,
        **options: Any,
    ) -> Plot:
        """Plot a what-if's plug-in, stochastic and Bayesian shares together.

        Parameters
        ----------
        table
            The what-if table.
        estimates
            The point estimates behind the first two: by default this model's maximum likelihood ones.
        prob
            The probability of the Bayesian intervals.
        people, shocks, like, draws, random_seed : optional
            As in `predict`.
        """
        estimates = estimates or mle(self.model)
        shared = given(like=like, random_seed=random_seed)
        forecast = self.predict(table, people=people, shocks=shocks, draws=draws, **shared, **options)
        points = (
            estimates.predict(table, method=method, **shared)["share"] for method in ("plug_in", "sobol")
        )
        return plot_shares(forecast.summary(prob=prob), next(points), next(points), self._warning)
