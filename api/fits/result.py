"""`Fit`: a model with its posterior, and the verbs that every family shares."""

import html
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from choicezoo.analysis.arviz_compat import from_groups, groups_of
from choicezoo.analysis.cells.forecast import CellForecast
from choicezoo.analysis.checks import Check
from choicezoo.analysis.diagnosis import (
    Diagnosis,
    convergence_table,
)
from choicezoo.analysis.draws import interval_table
from choicezoo.analysis.endogeneity import EndogeneityTest
from choicezoo.analysis.forecasts import Forecast
from choicezoo.analysis.individual.estimated_shares import plot_shares
from choicezoo.analysis.individual.forecast import ChoiceForecast
from choicezoo.analysis.lift import lift_table
from choicezoo.analysis.loo import leave_one_out, plot_pareto_k, quiet_loo
from choicezoo.analysis.menu.forecast import MenuForecast
from choicezoo.analysis.plots import Plot, plot_chains, plot_intervals
from choicezoo.analysis.predictive_plot import REPLICATES, plot_predictive, predictive_views
from choicezoo.analysis.prices import PriceSearch
from choicezoo.analysis.sales.loyalty import Loyalty
from choicezoo.analysis.units import units_of
from choicezoo.data.errors import DataError
from choicezoo.data.seeds import Seed
from choicezoo.estimates.base import Estimates
from choicezoo.estimators import mle
from choicezoo.fits.arviz_groups import arviz_groups
from choicezoo.fits.length import Length
from choicezoo.fits.people_verbs import PeopleVerbs
from choicezoo.fits.reporting import write_report
from choicezoo.fits.running import Running
from choicezoo.fits.sampling import Means, refuse_means_of_plain_models, usable_cores
from choicezoo.samplers.routes import route_for
from choicezoo.samplers.runtime.interrupts import deferred_interrupt
from choicezoo.samplers.runtime.progress import ChainBars, progress_bars
from choicezoo.samplers.shared.route import route_of
from choicezoo.storage.files import write_whole

if TYPE_CHECKING:
    from distributed import Client


MOST_TRACES = 8


class Fit(PeopleVerbs):
    """A model and its posterior. `choicezoo.fit` returns one, and you can wrap your own `pm.sample()`.

    Results from chains that have not converged are marked ``NOT CONVERGED``. A model that no factory made
    has `summary`, `diagnose`, `check`, the plots and `report`.

    Parameters
    ----------
    model
        The model that was sampled.
    idata
        Its draws, in ArviZ's format.
    latent
        In a model that no factory made, the variables that belong to people or their choices. The verdict lists them
        apart, and `check` draws them afresh. By default they are told from their distributions and dimensions.
    """

    def summary(self, var_names: str | Iterable[str] | None = None, *, prob: float = 0.95) -> pd.DataFrame:
        """Return posterior means, standard deviations, central intervals, R-hat and bulk ESS.

        `var_names` defaults to the variables that are read most. Name others, such as ``"first_stage"``.
        """
        draws = self._parameters(var_names)
        chains = convergence_table(draws) if self._by_hand else self._chains.table
        return (
            interval_table(draws, prob).join(chains[["r_hat", "ess_bulk"]]).rename_axis(columns=self._warning)
        )

    def diagnose(self) -> Diagnosis:
        """Judge the chains and the model. Print the result for a verdict, or read its `table`."""
        return self._diagnosis

    def check(self, **options: Any) -> Check:
        """Compare the data with replicates from the posterior. Shocks and people are drawn afresh.

        Parameters
        ----------
        draws : int, optional
            About how many replicates to simulate.
        random_seed : optional
            Fixes them.
        """
        return replace((self._by_hand or self._analysis).check(**options), warning=self._warn())

    def predict(
        self, table: Any = None, **options: Any
    ) -> Forecast | ChoiceForecast | MenuForecast | CellForecast:
        """Predict shares, choices or baskets, with their uncertainty.

        Parameters
        ----------
        table
            Data to forecast and score, by default the fitted ones. Or a what-if table with the fitted columns.
            Shares of `Sales` include sampling noise. Fitted people are predicted from their own posterior, and others
            from the population. Tasks of a choice model that name no person are faced by everyone.
        people : {"known", "new"}, optional
            For individual choices, ``"new"`` replaces the fitted people by others from the population.
        shocks : {"given_prices", "new", "fitted", "zero"}, optional
            For sales. ``"given_prices"``, the default for `Sales`, draws shocks given the price residuals,
            which is right for prices that sellers set. ``"new"``, the default for a what-if, draws them
            regardless of prices. ``"fitted"`` keeps each fitted market's own.
        like : dict, optional
            Maps an entrant to the fitted product whose coefficients it takes. In sales, an entrant's shock is
            independent of all others, with that product's standard deviation or else the typical one.
        baskets : list of lists of items, optional
            For menus, baskets whose exact probabilities you want.
        draws : int, optional
            About how many posterior draws to use.
        random_seed : optional
            Fixes the result. Use one seed for what-ifs that you will compare.
        """
        return replace(self._analysis.predict(table, **options), warning=self._warn())

    def lift(self, plan: Any, *, baseline: Any = None, prob: float = 0.95, **options: Any) -> pd.DataFrame:
        """Return how a plan changes each product's share, as a difference and in percent, with central intervals.

        Both tables meet the same people and shocks, so an unchanged offer changes nothing. Shares are of all the
        tables' tasks or markets together.

        Parameters
        ----------
        plan, baseline
            What-if tables with the same tasks or markets, or one each. The baseline defaults to the fitted data.
        people, shocks, like, draws, random_seed : optional
            As in `predict`. Shocks are ``"new"`` by default.
        """
        shares = self._verb("paired_shares")(plan, baseline, **options)
        return lift_table(shares[0], shares[1], prob).rename_axis(columns=self._warn())

    def to_arviz(self, *, draws: int | None = None, keep: Iterable[str] = (), random_seed: Seed = 0) -> Any:
        """Return evenly spaced draws with every group that ArviZ reads.

        The groups are posterior, sample_stats, observed_data, log_likelihood, log_prior, prior and
        posterior_predictive. The log likelihood is that of `loo`, and the predictive draws are those of `check`,
        with new people and shocks.

        Parameters
        ----------
        draws
            About how many. The default is 1,000, or fewer if the arrays would not fit in memory. Where people's or
            markets' own variables were stored for only some draws, there are at most those.
        keep
            Stored variables of people or markets, such as ``"taste"``, to put in the posterior too.
        random_seed
            Fixes the prior and predictive draws.
        """
        self._warn()
        return from_groups(arviz_groups(self, draws, keep, random_seed))

    def elasticities(self, column: str, **options: Any) -> xr.DataArray:
        """Return d log share / d log column, with dimensions (chain, draw, share_of, change_in).

        Parameters
        ----------
        column
            A numeric column of the formula. Its transforms and interactions are followed.
        market : optional
            A table of one market or task, with a row for each product. For sales it may be a fitted market's label,
            which brings that market's shocks; the default has average values and no shocks. For individual choices
            it may be tasks with their people; the default is all the fitted tasks.
        people, like : optional
            As in `predict`.
        person : optional
            For menus, one fitted person. By default all of them together.
        menu : DataFrame or path, optional
            For menus, a row for each item on offer. By default all items, at their average values.
        mean_shares : bool, optional
            For menus, give the elasticities of the posterior mean shares: one matrix, with no draws.
        draws, random_seed : optional
            As in `predict`. For sales every draw is used by default.
        """
        return self._marked(self._verb("elasticities")(column, **options))

    def diversion(self, column: str | None = None, **options: Any) -> xr.DataArray:
        """Return where a product's lost buyers go, with dimensions (chain, draw, lost_by, gained_by).

        They are lost because it is withdrawn, or because its `column` changes a little. The options are those of
        `elasticities`.
        """
        return self._marked(self._verb("diversion")(column, **options))

    def willingness_to_pay(self, column: str = "price", **options: Any) -> pd.DataFrame:
        """Value one more unit of each term in the units of `column`: posterior medians and central intervals.

        Where people differ, there is a row for each quartile of the population. Means are not given, because a
        ratio has none if its denominator can be zero. `versus=` names a term, or an item, whose value is subtracted
        from the others', and `at_mean=True` asks for one person with the mean tastes. `prob` and `draws` are as usual.
        If utility is not linear in the column, money is valued by its slope `at` one value: by default the mean.
        """
        return self._verb("willingness_to_pay")(column, **options).rename_axis(columns=self._warn())

    def consumer_surplus(self, market: Any = None, **options: Any) -> xr.DataArray:
        """Return draws of what a `market` is worth to the average person on one occasion, beyond the outside option.

        Parameters
        ----------
        market, people, like, draws, random_seed : optional
            As in `elasticities`.
        baseline : optional
            Another market, whose worth to the same people is subtracted.
        column : str, default "price"
            The column that holds prices. If its coefficient can be positive, the result is the median person's.
        """
        return self._marked(self._verb("consumer_surplus")(market, **options))

    def loo(self, **options: Any) -> Any:
        """Estimate predictive accuracy by leaving out one market, task or cell at a time.

        `az.compare` takes the result.
        A market's shocks and consumers are integrated out, and its prices are given, so that models with and
        without instruments can be compared. A task is predicted from its person's other tasks.

        Parameters
        ----------
        by : {"task", "person"}, optional
            For individual choices. A person is predicted from the other people alone, with their tastes integrated out.
        draws : int or None, optional
            About how many posterior draws to use, or all.
        """
        self._warn()
        return leave_one_out(self._population_draws, self._analysis.log_likelihood(**options))

    def log_marginal_likelihood(self) -> float:
        """Return the harmonic mean estimate of section 5 in Musalem, Bradlow and Raju. Prefer `loo`.

        It is the log probability of the counts, and of any endogenous columns, in both demand systems.
        """
        estimate = self._verb("harmonic_mean")()
        self._warn()
        warnings.warn(
            "A harmonic mean can have infinite variance, and in a run of any feasible length it is usually far too "
            "high. Compare models with loo().",
            stacklevel=2,
        )
        return estimate

    def test_endogeneity(self) -> EndogeneityTest:
        """Judge whether the columns with instruments move with the demand shocks, and in which direction."""
        return replace(self._verb("test_endogeneity")(), warning=self._warn())

    def regime_probabilities(self) -> pd.DataFrame:
        """Return each market's probability of each regime, given all the data."""
        return self._verb("regime_probabilities")().rename_axis(columns=self._warn() or "regime")

    def plot_regimes(self) -> Plot:
        """Plot `regime_probabilities` over time."""
        return self._verb("plot_regimes")(self._warning)

    def loyalty(self, **options: Any) -> Loyalty:
        """Infer penetration, heavy use and brand switching from aggregate sales.

        A panel model gives them for its own consumers. The other models simulate a panel from their population.

        Parameters
        ----------
        heavy : int, optional
            In how many markets a heavy user buys: by default a quarter of them.
        draws, random_seed : optional
            For a simulated panel, as in `predict`.
        """
        return replace(self._verb("loyalty")(**options), warning=self._warn())

    def optimize_prices(self, grid: Mapping[Any, Iterable[float]], **options: Any) -> PriceSearch:
        """Find the most profitable prices, with the uncertainty of profit.

        Parameters
        ----------
        grid
            For each of your products, items or bundles, the prices to try. Every combination is evaluated.
        costs : dict, optional
            Their unit costs, by default 0.
        rivals : dict, optional
            New prices for other items, to which yours respond.
        bundles : dict, optional
            For menus, named lists of items that are sold only together.
        column : str, default "price"
            The column that holds prices.
        market, menu, people, like, draws, random_seed : optional
            As in `elasticities`.
        """
        return replace(self._verb("optimize_prices")(grid, **options), warning=self._warn())

    def plot_shares(
        self, table: Any, *, estimates: Estimates | None = None, prob: float = 0.95, **options: Any
    ) -> Plot:
        """Plot a what-if's plug-in, stochastic and Bayesian shares together.

        `estimates` default to this model's maximum likelihood ones. The other options go to `predict`.
        """
        estimates = estimates or mle(self.model)
        forecast = self.predict(table, **options)
        shared = {key: value for key, value in options.items() if key in ("like", "random_seed")}
        points = (
            estimates.predict(table, method=method, **shared)["share"] for method in ("plug_in", "sobol")
        )
        return plot_shares(forecast.summary(prob=prob), next(points), next(points), self._warning)

    def plot_interactions(self) -> Plot:
        """Plot which pairs of a menu's items are substitutes and complements, with their class probabilities."""
        return self._verb("plot_interactions")(self._warning)

    def plot_loo(self, **options: Any) -> Plot:
        """Plot each unit's Pareto k in `loo`."""
        return plot_pareto_k(
            quiet_loo(self._population_draws, self._analysis.log_likelihood(**options)), self._warning
        )

    def plot_estimates(self, var_names: str | Iterable[str] | None = None, *, prob: float = 0.95) -> Plot:
        """Plot the means and intervals of `summary`, with an axis for each unit."""
        names = self._names(var_names)
        units = units_of(self._posterior, names, self._spec)
        return plot_intervals(self.summary(names, prob=prob), units["axis"], warning=self._warning)

    def plot_chains(self, var_names: str | Iterable[str] | None = None) -> Plot:
        """Plot traces and ranks, by default of the eight parameters with the fewest effective draws."""
        if var_names is not None:
            return plot_chains(self._parameters(var_names), warning=self._warning)
        return self._plot_slowest(MOST_TRACES)

    def _plot_slowest(self, count: int) -> Plot:
        slowest = self._chains.table["ess_bulk"].sort_values(na_position="first").index[:count]
        draws = self._parameters(self._population).sel(parameter=list(slowest))
        return plot_chains(draws, warning=self._warning)

    def plot_predictive(self, *, draws: int = REPLICATES, random_seed: Seed = None) -> Plot:
        """Let ArviZ draw how the data are distributed, over about `draws` replicates such as those of `check`."""
        views = predictive_views(self._by_hand or self._analysis, draws, random_seed)
        return plot_predictive(views, self._warning)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        random_seed: Seed = 0,
        price: str | None = None,
        max_time: float | None = None,
    ) -> Path:
        """Write one self-contained HTML page, and return its path. A section that cannot be made says why.

        Parameters
        ----------
        path, title
            The file, and the page's heading.
        random_seed
            Fixes the simulations, for any given number of draws.
        price
            The column that holds prices. The default is ``"price"``, or the only column with that in its name.
        max_time
            The seconds of work at which to aim: by default a tenth of the fit's, and at least 10. Simulations that
            would take longer use fewer draws, or are left out. ``math.inf`` gives each all that it usually takes.
        """
        write_report(self, path, title=title, random_seed=random_seed, price=price, max_time=max_time)
        return Path(path).expanduser()

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the draws, the model and its data to one netCDF file, which `choicezoo.load` and ArviZ open.

        An old file of that name is replaced only once the new one is whole. Of a model that you wrote or extended, only
        the draws are saved.
        """
        write_whole(path, self._encoded())
        return Path(path).expanduser()

    def extend(
        self,
        draws: int,
        *,
        until: str | None = None,
        max_time: float | None = None,
        cores: int | None = None,
        progressbar: bool = True,
        client: "Client | None" = None,
    ) -> "Fit":
        """Return a new fit whose chains go on from where these stopped, for `draws` more each.

        With ``until="converged"`` they then go on until the verdict passes. The options are as in `choicezoo.fit`.
        """
        length = Length(draws, self._posterior.sizes["chain"], until, max_time)
        if self._run is None or self._origin is None or self._origin.fingerprint() != self._fingerprint:
            raise DataError(
                "Only a fit by the tuned sampler of cz.fit can be extended, and only with its model unchanged."
            )
        if route_of(self._origin, self._run.names) is not route_for(self._origin.specification):
            refuse_means_of_plain_models(client=client)
        with deferred_interrupt(length.deadline()) as interrupt:
            with progress_bars(progressbar and client is None) as display:
                bars = ChainBars(display, length.chains, interrupt)
                means = Means(cores=usable_cores(cores), client=client, bars=bars, interrupt=interrupt)
                # The seed is only for chains that must tune again: a state brings its own generator.
                running = Running(Fit, length, self._run.seed, means)
                fit = running.extend(self._origin, self._run, groups_of(self.idata))
            fit._warn()
        return fit

    def __repr__(self) -> str:
        return f"{self._title}: {self._size}\n{self._chains.verdict}"

    def _repr_html_(self) -> str:
        return f"<pre style='white-space: pre-wrap'>{html.escape(repr(self))}</pre>{self.summary().round(3).to_html()}"
