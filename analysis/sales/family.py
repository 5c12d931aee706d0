"""The verbs of a `Fit`, for models of aggregate sales."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from choicezoo.analysis.checks import Check, beside, interval_coverage
from choicezoo.analysis.diagnosis import Diagnosis, NumericalCaution
from choicezoo.analysis.draws import SAMPLE_DIMS, Draws, PeopleDraws
from choicezoo.analysis.endogeneity import EndogeneityTest, posterior_test
from choicezoo.analysis.forecasts import Forecast
from choicezoo.analysis.market import welfare
from choicezoo.analysis.market.scenario import Scenario
from choicezoo.analysis.market.verbs import MarketVerbs
from choicezoo.analysis.nests import logsum_cautions
from choicezoo.analysis.plots import Plot
from choicezoo.analysis.predictive_plot import Outcomes, Views
from choicezoo.analysis.report.content import Options, Part
from choicezoo.analysis.sales import reporting
from choicezoo.analysis.sales.cautions import constant_cautions, instrument_cautions, spread_cautions
from choicezoo.analysis.sales.demand import Demand
from choicezoo.analysis.sales.histories import find_histories
from choicezoo.analysis.sales.likelihood import MarketLikelihood
from choicezoo.analysis.sales.loyalty import Loyalty
from choicezoo.analysis.sales.node_error import FINER, LARGEST_NODE_ERROR, NODE_CHECK_DRAWS, node_error
from choicezoo.analysis.sales.paired import PairedDemand
from choicezoo.analysis.sales.people import members, noise_of
from choicezoo.analysis.sales.regimes import plot_regimes, smoothed_regimes
from choicezoo.analysis.sales.scenarios import market_scenario, read_markets
from choicezoo.analysis.sales.statistics import MOST_LISTED_PRODUCTS, SalesStatistics
from choicezoo.data.errors import DataError, few
from choicezoo.data.labels import as_times, is_text
from choicezoo.data.sales import Sales
from choicezoo.data.seeds import Seed, generator
from choicezoo.data.table import TableLike
from choicezoo.data.threads import in_threads
from choicezoo.models.sales.consumers import ConsumerSpecification
from choicezoo.models.sales.integration import FollowingIntegration, Integration
from choicezoo.models.sales.specification import SalesSpecification

STRUCTURE = ("logsum", "allocation", "component_share", "component_mean", "component_sd")
IMPORTANCE_SAMPLES = 64
MOST_NODES_FOR_ONE_MARKET = 2048


class SalesAnalysis(MarketVerbs):
    """A model of aggregate sales with its posterior. `Fit` documents the methods."""

    DEFAULT_MARKET = "in a market with average values and no shocks"
    spec: SalesSpecification

    def __init__(self, spec: SalesSpecification, groups: Mapping[str, xr.Dataset]) -> None:
        self.spec = spec
        self.headline = (
            "beta",
            "taste_sd",
            "taste_corr",
            "covariate_effect",
            *STRUCTURE,
            *spec.shocks.headline,
        )
        self._groups = groups
        posterior = groups["posterior"]
        own = posterior[[name for name in spec.needed if name in posterior]]
        # A control function's verbs use the draws for which the markets' shocks were kept.
        self.posterior = PeopleDraws(
            own, groups.get(spec.thinned_group), spec.thinned_variables
        ).with_people()
        self._has_many_products = len(spec.products) > MOST_LISTED_PRODUCTS

    def predict(
        self,
        table: Sales | TableLike | None = None,
        *,
        shocks: str | None = None,
        like: Mapping[Any, Any] | None = None,
        draws: int = 1000,
        random_seed: Seed = None,
    ) -> Forecast:
        """Draw the shares of observed or imagined markets."""
        spec = self.spec
        rng = generator(random_seed)
        sample = Draws(self.posterior, draws)
        table = spec.sales if table is None else table
        sales = table if isinstance(table, Sales) else None
        like = spec.read_like(like)
        markets = read_markets(spec, table, like)
        demand = Demand(spec, markets, shocks or ("given_prices" if sales else "new"), like)
        sizes = None if sales is None or sales.market_size is None else sales.market_size.to_numpy()
        shares = [
            demand.shares(rng, draw) if sizes is None else demand.sampled_shares(rng, draw, sizes)
            for draw in sample
        ]
        coords = {"market": markets.labels, "product": markets.options}
        offered = xr.DataArray(markets.offered, coords)
        observed = None
        if sales:
            observed = xr.DataArray(markets.with_outside(sales.shares, 1.0), coords).where(offered)
        return Forecast(sample.stack(shares, coords, "share"), offered, observed)

    def paired_shares(
        self,
        plan: Any,
        baseline: Any,
        *,
        shocks: str = "new",
        like: Mapping[Any, Any] | None = None,
        draws: int = 1000,
        random_seed: Seed = None,
    ) -> list[xr.DataArray]:
        """Return the shares of all the markets under the plan and under the baseline, with the same shocks."""
        spec = self.spec
        like = spec.read_like(like)
        new, old = (
            read_markets(spec, spec.sales if table is None else table, like) for table in (plan, baseline)
        )
        demand = PairedDemand(spec, new, old, shocks, like)
        sample = Draws(self.posterior, draws)
        found = zip(*(demand.shares(*pair) for pair in sample.seeded(random_seed)))
        return [sample.stack(own, {"product": one.options}, "share") for own, one in zip(found, (new, old))]

    def replicate(self, rng: np.random.Generator, sample: Draws) -> tuple[xr.Dataset, xr.Dataset]:
        """Return the units or exact shares, and those of new consumers under new shocks, at the observed prices."""
        spec = self.spec
        observed = spec.markets.spread(spec.counts)
        sizes = observed.sum(axis=1)
        demand = Demand(spec, spec.markets, "given_prices")
        found = (
            demand.shares(rng, draw)
            if spec.exact
            else sizes[:, None] * demand.sampled_shares(rng, draw, sizes)
            for draw in sample
        )
        coords = {"market": spec.markets.labels, "product": spec.markets.options}
        return beside(observed, sample.stack(found, coords, self._outcome))

    @property
    def _outcome(self) -> str:
        return "share" if self.spec.exact else "units"

    def check(self, *, draws: int = 1000, random_seed: Seed = None) -> Check:
        """Compare the sales with replicates whose shocks are drawn afresh."""
        return self._check(self.predict(draws=draws, random_seed=random_seed))

    def scenario(
        self, market: Any = None, *, draws: int | None = None, like: Mapping[Any, Any] | None = None
    ) -> Scenario:
        if market is None and self._has_many_products:  # they never shared a market
            market = self.spec.markets.labels[-1]
        return market_scenario(
            self.spec,
            Draws(self.posterior, draws),
            market,
            self.spec.read_like(like),
        )

    def populations(self, sample: Draws, at_mean: bool) -> Iterator[np.ndarray]:
        return welfare.populations(partial(members, self.spec), noise_of(self.spec), sample, at_mean)

    def outcomes(self) -> np.ndarray:
        """Return what the likelihood is of, which fits must share to be compared."""
        return self.spec.counts

    def log_likelihood(self, *, draws: int | None = 400) -> xr.DataArray:
        """Return each market's log likelihood given its prices, with shocks and consumers integrated out."""
        if not self.spec.has_separate_markets:
            raise DataError(
                "With households=, or with an absorbed effect that belongs to one market, a market cannot be left out "
                "of the likelihood. Compare such models on held-out markets, with fit.predict(sales).accuracy()."
            )
        sample = Draws(self.posterior, draws)
        likelihood = MarketLikelihood(self.spec, IMPORTANCE_SAMPLES)
        rule = _rule_for_one_market(self.spec)
        return sample.stack(
            in_threads(partial(likelihood, integration=rule), sample),
            {"market": self.spec.markets.labels},
            self._outcome,
        )

    def loyalty(self, *, heavy: int | None = None, draws: int = 400, random_seed: Seed = None) -> Loyalty:
        """Summarise purchase histories."""
        stored = self._groups.get("latent_summaries")
        rng = generator(random_seed)
        histories, source = find_histories(
            Demand(self.spec, self.spec.markets, "fitted"), self.posterior, stored, draws, rng
        )
        return Loyalty.of(histories, heavy, not is_text(as_times(self.spec.markets.labels)), source)

    def test_endogeneity(self) -> EndogeneityTest:
        """Judge whether the endogenous columns move with the shocks."""
        return posterior_test(self._groups["posterior"])

    def regime_probabilities(self) -> pd.DataFrame:
        """Return each market's smoothed probability of each regime."""
        return smoothed_regimes(self.spec, self.posterior)

    def plot_regimes(self, warning: str | None) -> Plot:
        """Plot the smoothed probabilities over time."""
        return plot_regimes(self.regime_probabilities(), warning)

    def harmonic_mean(self) -> float:
        """Return the log of equation 16 in Musalem, Bradlow and Raju, which serves both systems."""
        if "data_logp" not in self._groups.get("sample_stats", ()):
            raise DataError(
                "The harmonic mean needs the likelihood of individual choices, which cz.fit stores for "
                "independent_samples_logit and consumer_panel_logit. Use loo()."
            )
        values = self._groups["sample_stats"]["data_logp"].to_numpy()
        return float(
            self.spec.markets.log_orderings(self.spec.counts).sum()
            - special.logsumexp(-values, b=1 / values.size)
        )

    @cached_property
    def node_error(self) -> float | None:
        """The error of the integral over tastes, if the likelihood has one."""
        spec = self.spec
        if not len(spec.tastes) or isinstance(spec, ConsumerSpecification):
            return None
        if spec.integration.given and not spec.households:
            return None
        return node_error(self.spec, Draws(self.posterior, NODE_CHECK_DRAWS))

    def add_cautions(self, diagnosis: Diagnosis, stats: xr.Dataset) -> Diagnosis:
        """Add what is known about the instruments, the nodes and the data."""
        spec = self.spec
        cautions = instrument_cautions(spec) + constant_cautions(spec) + spread_cautions(spec, self.posterior)
        error = self.node_error
        if error is not None and not error <= LARGEST_NODE_ERROR:
            count = (spec.households or spec).integration.count
            text = (
                f"{count} nodes are too few: {FINER} times as many change the log likelihood by {error:.2g} from "
                f"draw to draw, where {LARGEST_NODE_ERROR} is harmless. Refit with nodes={FINER * count}."
            )
            cautions.append(NumericalCaution(text))
        if failures := int(stats["failed_inversions"].sum()) if "failed_inversions" in stats else 0:
            text = (
                f"The share equation could not be solved at {failures} proposed points, which were rejected. "
                "Tastes may be too widely spread: try a tighter prior on their spread."
            )
            cautions.append(NumericalCaution(text))
        cautions += self._sign_cautions() + logsum_cautions(spec, self.posterior)
        if absorbed := spec.design.absorbed:
            cautions.append(
                f"The constants absorb the mean effect of {few(absorbed)}, so only the prior tells its beta from "
                "theirs. Its spread, and all answers about the fitted products' prices, are not affected."
            )
        sold = np.bincount(spec.markets.slot_option, spec.counts)
        if unsold := [option for option, total in zip(spec.markets.options, sold) if not total]:
            cautions.append(
                f"Nobody chose {few(unsold)}, so the prior drives the terms that belong to it alone."
            )
        strength = spec.first_stage.strength.copy() if spec.first_stage else None
        return replace(diagnosis, cautions=cautions, instruments=strength, node_error=error)

    @property
    def fitted_products(self) -> list[str]:
        return self.spec.markets.products

    @property
    def outside_option(self) -> str | None:
        return "buying none of the products" if self.spec.sales.reference is None else None

    def report_parts(self, options: Options) -> list[Part]:
        """List the family's own parts of a report."""
        return reporting.parts(self, options)

    def views(self, outcomes: Outcomes) -> Views:
        """Return the distributions in a data set that `Fit.plot_predictive` shows."""
        return reporting.views(self.spec, outcomes)

    def _check(self, forecast: Forecast) -> Check:
        assert forecast.observed is not None
        statistics = SalesStatistics(self.spec)
        counts = self.spec.all_counts
        coords = statistics.coords
        sample = Draws(forecast.shares.to_dataset())
        replicates = [statistics(draw["share"] * counts.sum(axis=1, keepdims=True)) for draw in sample]
        observed = xr.Dataset(
            {name: (list(coords), values) for name, values in statistics(counts).items()}, coords
        )
        replicated = {
            name: sample.stack((found[name] for found in replicates), coords, name) for name in replicates[0]
        }
        coverage = interval_coverage(forecast.shares, forecast.observed, 0.9).mean()
        return Check(observed, xr.Dataset(replicated), float(coverage))

    def _sign_cautions(self) -> list[str]:
        """Spot products bought mostly by the tail of a normal coefficient, whose sign is not the mean's."""
        spec = self.spec
        cautions = []
        for position in spec.tastes.positions[~spec.tastes.lognormal]:
            term = spec.design.terms[position]
            beta = self.posterior["beta"].isel(term=position)
            if term not in spec.design.numeric_columns or abs(beta.mean()) < 2 * beta.std():
                continue
            if (spec.markets.layout.table.numbers(term) < 0).any():
                continue
            try:
                means = self.elasticities(term, draws=NODE_CHECK_DRAWS).mean(SAMPLE_DIMS).to_pandas()
            except DataError:  # the formula jumps there
                continue
            if against := [name for name in means if means.loc[name, name] * float(beta.mean()) < 0]:
                sign, other = ("negative", "positive") if beta.mean() < 0 else ("positive", "negative")
                cautions.append(
                    f"The mean coefficient of {term} is {sign}, yet the own elasticity is {other} for "
                    f"{few(against)}, whose buyers come from the far tail of its normal distribution. "
                    f"If that cannot be, use aggregate_logit or control_function_logit with signs={ {term: sign} }."
                )
        return cautions


def _rule_for_one_market(spec: SalesSpecification) -> Integration:
    """A fine rule is for the sum over markets, whose errors add up. One market's likelihood needs far fewer nodes."""
    if (
        isinstance(spec.integration, FollowingIntegration)
        and spec.integration.count > MOST_NODES_FOR_ONE_MARKET
    ):
        return spec.following(MOST_NODES_FOR_ONE_MARKET)
    return spec.integration
