"""`Fit`: a model with its posterior, and the verbs that every family shares."""

import html
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from choicezoo.analysis.arviz_compat import from_groups, groups_of
from choicezoo.analysis.checks import Check
from choicezoo.analysis.diagnosis import (
    Diagnosis,
    convergence_table,
)
from choicezoo.analysis.draws import interval_table
from choicezoo.analysis.endogeneity import EndogeneityTest
from choicezoo.analysis.loo import leave_one_out, plot_pareto_k, quiet_loo
from choicezoo.analysis.plots import Plot, plot_chains, plot_intervals
from choicezoo.analysis.predictive_plot import REPLICATES, plot_predictive, predictive_views
from choicezoo.analysis.sales.loyalty import Loyalty
from choicezoo.analysis.units import units_of
from choicezoo.data.errors import DataError
from choicezoo.data.options import DEFAULT, given
from choicezoo.data.seeds import Seed
from choicezoo.fits.arviz_groups import arviz_groups
from choicezoo.fits.equilibrium_verbs import EquilibriumVerbs
from choicezoo.fits.length import Length
from choicezoo.fits.people_verbs import PeopleVerbs
from choicezoo.fits.reporting import write_report
from choicezoo.fits.running import Running
from choicezoo.fits.sampling import Means, refuse_means_of_plain_models, usable_cores
from choicezoo.fits.simulator_verb import SimulatorVerb
from choicezoo.fits.what_if_verbs import WhatIfVerbs
from choicezoo.samplers.routes import route_for
from choicezoo.samplers.runtime.interrupts import deferred_interrupt
from choicezoo.samplers.runtime.progress import ChainBars, progress_bars
from choicezoo.samplers.shared.route import route_of
from choicezoo.storage.files import write_whole

if TYPE_CHECKING:
    from distributed import Client


MOST_TRACES = 8


class Fit(WhatIfVerbs, PeopleVerbs, EquilibriumVerbs, SimulatorVerb):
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

        Parameters
        ----------
        var_names
            By default the variables that are read most. Name others, such as ``"first_stage"``.
        prob
            The probability of the intervals.
        """
        draws = self._parameters(var_names)
        chains = convergence_table(draws) if self._by_hand else self._chains.table
        return (
            interval_table(draws, prob).join(chains[["r_hat", "ess_bulk"]]).rename_axis(columns=self._warning)
        )

    def diagnose(self) -> Diagnosis:
        """Judge the chains and the model. Print the result for a verdict, or read its `table`."""
        return self._diagnosis

    def check(self, *, draws: int = DEFAULT, random_seed: Seed = DEFAULT, **options: Any) -> Check:
        """Compare the data with replicates from the posterior. Shocks and people are drawn afresh.

        Parameters
        ----------
        draws : int, optional
            About how many replicates to simulate: by default 1,000 for sales, 200 for cells, and otherwise 400.
        random_seed : optional
            Fixes them.
        """
        options |= given(draws=draws, random_seed=random_seed)
        return replace((self._by_hand or self._analysis).check(**options), warning=self._warn())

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

    def loo(self, *, by: str = DEFAULT, draws: int | None = DEFAULT, **options: Any) -> Any:
        """Estimate predictive accuracy by leaving out one market, task or cell at a time.

        `az.compare` takes the result.
        A market's shocks and consumers are integrated out, and its prices are given, so that models with and
        without instruments can be compared. A task is predicted from its person's other tasks.

        Parameters
        ----------
        by : {"task", "person"}, default "task"
            For individual choices. A person is predicted from the other people alone, with their tastes integrated out.
        draws : int or None, optional
            About how many posterior draws to use, or None for all. The default is 400, except for cells.
        """
        options |= given(by=by, draws=draws)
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

    def loyalty(
        self, *, heavy: int | None = None, draws: int = 400, random_seed: Seed = None, **options: Any
    ) -> Loyalty:
        """Infer penetration, heavy use and brand switching from aggregate sales.

        A panel model gives them for its own consumers. The other models simulate a panel from their population.

        Parameters
        ----------
        heavy
            In how many markets a heavy user buys: by default a quarter of them.
        draws, random_seed
            For a simulated panel, as in `predict`.
        """
        options |= {"heavy": heavy, "draws": draws, "random_seed": random_seed}
        return replace(self._verb("loyalty")(**options), warning=self._warn())

    def plot_interactions(self) -> Plot:
        """Plot which pairs of a menu's items are substitutes and complements, with their class probabilities."""
        return self._verb("plot_interactions")(self._warning)

    def plot_loo(self, *, by: str = DEFAULT, draws: int | None = DEFAULT, **options: Any) -> Plot:
        """Plot each unit's Pareto k in `loo`.

        Parameters
        ----------
        by, draws : optional
            As in `loo`.
        """
        options |= given(by=by, draws=draws)
        return plot_pareto_k(
            quiet_loo(self._population_draws, self._analysis.log_likelihood(**options)), self._warning
        )

    def plot_estimates(self, var_names: str | Iterable[str] | None = None, *, prob: float = 0.95) -> Plot:
        """Plot the means and intervals of `summary`, with an axis for each unit.

        Parameters
        ----------
        var_names
            The variables, as in `summary`.
        prob
            The probability of the intervals.
        """
        names = self._names(var_names)
        units = units_of(self._posterior, names, self._spec)
        return plot_intervals(self.summary(names, prob=prob), units["axis"], warning=self._warning)

    def plot_chains(self, var_names: str | Iterable[str] | None = None) -> Plot:
        """Plot traces and ranks, by default of the eight parameters with the fewest effective draws.

        Parameters
        ----------
        var_names
            The variables to plot instead.
        """
        if var_names is not None:
            return plot_chains(self._parameters(var_names), warning=self._warning)
        return self._plot_slowest(MOST_TRACES)

    def _plot_slowest(self, count: int) -> Plot:
        slowest = self._chains.table["ess_bulk"].sort_values(na_position="first").index[:count]
        draws = self._parameters(self._population).sel(parameter=list(slowest))
        return plot_chains(draws, warning=self._warning)

    def plot_predictive(self, *, draws: int = REPLICATES, random_seed: Seed = None) -> Plot:
        """Let ArviZ draw how the data are distributed, over replicates such as those of `check`.

        Parameters
        ----------
        draws
            About how many replicates to draw.
        random_seed
            Fixes them.
        """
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
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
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
        scenarios
            As in `counterfactuals`. Each gets a section.
        """
        write_report(
            self,
            path,
            title=title,
            random_seed=random_seed,
            price=price,
            max_time=max_time,
            scenarios=scenarios,
        )
        return Path(path).expanduser()

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the draws, the model and its data to one netCDF file, which `choicezoo.load` and ArviZ open.

        An old file of that name is replaced only once the new one is whole. Of a model that you wrote or extended, only
        the draws are saved.

        Parameters
        ----------
        path
            The file.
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
        """Return a new fit whose chains go on from where these stopped.

        Parameters
        ----------
        draws
            How many more each chain makes.
        until
            With ``"converged"``, the chains then go on until the verdict passes.
        max_time, cores, progressbar, client
            As in `choicezoo.fit`.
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
