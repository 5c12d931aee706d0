"""The verbs of a `Fit`, for a logit of cells."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from choicezoo.analysis.cells import reporting
from choicezoo.analysis.cells.forecast import CellForecast, equal_groups
from choicezoo.analysis.cells.rows import Rows
from choicezoo.analysis.checks import Check, beside, interval_coverage
from choicezoo.analysis.diagnosis import Diagnosis
from choicezoo.analysis.draws import SAMPLE_DIMS, Draws
from choicezoo.analysis.loo import FEWEST_DRAWS
from choicezoo.analysis.market.scenario import Assortment, Buyers, Scenario
from choicezoo.analysis.market.verbs import MarketVerbs
from choicezoo.analysis.predictive_plot import Outcomes, Views
from choicezoo.analysis.report.content import Options, Part
from choicezoo.data.errors import few
from choicezoo.data.layout import encode
from choicezoo.data.seeds import Seed, generator
from choicezoo.models.cells.clusters import score_products
from choicezoo.models.cells.distributions import draw_set_counts
from choicezoo.models.cells.likelihood import Block
from choicezoo.models.cells.specification import CellSpecification
from choicezoo.models.core.arrays import Draw

# By default a result holds at most this many numbers: 200 MB.
LARGEST_RESULT = 25_000_000
MOST_LEVELS = 60
# The ratio of a clustered error to a posterior standard deviation that earns a caution.
MUCH_WIDER = 1.5


class CellAnalysis(MarketVerbs):
    """A logit of cells with its posterior. `Fit` documents the methods."""

    headline = ("beta",)
    spec: CellSpecification
    DEFAULT_MARKET = "over all the fitted rows"

    def __init__(self, spec: CellSpecification, groups: Mapping[str, xr.Dataset]) -> None:
        self.spec = spec
        self.posterior = groups["posterior"][spec.needed]

    def predict(
        self,
        table: Any = None,
        *,
        like: Mapping[Any, Any] | None = None,
        draws: int | None = None,
        random_seed: Seed = None,
    ) -> CellForecast:
        """Draw the probabilities of cells or of a table's rows."""
        rows = Rows(self.spec, self.spec.design, table, like)
        sample = self._sample(draws, len(rows.sets))
        return CellForecast(
            sample.stack(
                (rows.probabilities(draw["beta"], rows.offset(draw)) for draw in sample),
                {"row": np.arange(len(rows.sets))},
                "share",
            ),
            rows,
        )

    def scenario(
        self, market: Any = None, *, draws: int | None = None, like: Mapping[Any, Any] | None = None
    ) -> Scenario:
        rows = Rows(self.spec, self.spec.design, market, like)
        assortment, weights = rows.assortment()

        def buyers(rng: np.random.Generator, draw: Draw) -> Buyers:
            offset = assortment.grid(rows.offset(draw)[:, None])[..., 0] if self.spec.offset else 0.0
            return Buyers(draw["beta"][None], weights, self.spec.rule(draw), offset)

        return Scenario(assortment, self._sample(draws, assortment.offered.size), buyers)

    def paired_shares(
        self,
        plan: Any,
        baseline: Any,
        *,
        like: Mapping[Any, Any] | None = None,
        draws: int = 1000,
        random_seed: Seed = None,
    ) -> list[xr.DataArray]:
        """Return the shares of all the trials under the plan and under the baseline."""

        def shares(scenario: Scenario) -> xr.DataArray:
            offers = scenario.assortment
            found = (buyers.weights @ offers.probabilities(buyers) for buyers in scenario.each(random_seed))
            return scenario.sample.stack(found, {"product": offers.labels}, "share")

        return [shares(self.scenario(table, draws=draws, like=like)) for table in (plan, baseline)]

    def replicate(self, rng: np.random.Generator, sample: Draws) -> tuple[xr.Dataset, xr.Dataset]:
        """Return the cells' counts, and replicates of them."""
        observed = np.rint(self.spec.counts.successes).astype(np.int64)
        found = (counts.astype(np.int64) for counts in self._replicates(rng, sample))
        return beside(observed, sample.stack(found, {"cell": np.arange(len(observed))}, "successes"))

    def row_weights(self, assortment: Assortment) -> np.ndarray:
        return self.spec.counts.trials * self.spec.counts.copies

    def outcomes(self) -> np.ndarray:
        """Return what the likelihood is of, which fits must share to be compared."""
        return np.array(self.spec.counts.by_cell)

    def log_likelihood(self, *, draws: int | None = None) -> xr.DataArray:
        """Return the log likelihood of each cell, or of each choice set that has two kinds of alternative."""
        sets = self.spec.counts.sets
        sample = self._sample(draws, sets[-1] + 1)
        kept = np.flatnonzero(np.bincount(sets) > self.spec.cells.is_multinomial)
        cells = (
            np.concatenate([block.log_likelihoods(draw["beta"]) for block in self._blocks(draw)])
            for draw in sample
        )
        unit = "set" if self.spec.cells.is_multinomial else "cell"
        return sample.stack((np.bincount(sets, values)[kept] for values in cells), {unit: kept}, "successes")

    def check(self, *, draws: int = 200, random_seed: Seed = None) -> Check:
        """Compare the rate of ones by each column's levels, or by its tenths, with that of replicates."""
        counts = self.spec.counts
        rng = generator(random_seed)
        sample = Draws(self.posterior, draws)
        trials = counts.trials * counts.copies
        groups = {str(name): self._groups(str(name), trials) for name in counts.rows}

        def rates(successes: np.ndarray) -> list[np.ndarray]:
            return [
                np.bincount(group, successes) / np.bincount(group, trials) for _, group in groups.values()
            ]

        replicates = list(map(rates, self._replicates(rng, sample)))
        observed = xr.Dataset()
        replicated = xr.Dataset()
        for number, ((name, (labels, _)), values) in enumerate(zip(groups.items(), rates(counts.successes))):
            coords = {f"level_{number}": labels}
            title = f"rate by {name}"
            observed[title] = xr.DataArray(values, coords)
            replicated[title] = sample.stack((found[number] for found in replicates), coords, title)
        covered = np.concatenate(
            [interval_coverage(replicated[name], observed[name], 0.9) for name in observed]
        )
        return Check(observed, replicated, float(covered.mean()), covered="rates")

    def add_cautions(self, diagnosis: Diagnosis, stats: xr.Dataset) -> Diagnosis:
        """Add what the design had to work around, and the terms whose estimate would be infinite without a prior."""
        spec = self.spec
        counts = self.spec.counts
        used = self.spec.design.x != 0
        ones = counts.successes @ used
        trials = counts.trials @ used
        cautions = list(spec.notes)
        if pure := [
            term
            for term, flag in zip(spec.terms, ((ones == 0) | (ones == trials)) & spec.design.is_constant)
            if flag
        ]:
            cautions.append(
                f"The data are separated: the rows of {few(pure)} are all alike, so the prior drives its size."
            )
        spread = self.posterior["beta"].std(("chain", "draw")).to_numpy()
        if spec.priors["beta"].family == "Normal":
            loose = [
                term
                for term, flag in zip(spec.terms, spread > 0.3 * spec.priors["beta"].broadcast()[1])
                if flag and term not in pure
            ]
            if loose:
                cautions.append(f"The prior drives {few(loose)}: the data may be separated, or too few.")
        return replace(diagnosis, cautions=[*cautions, *self._cluster_cautions()])

    @property
    def fitted_products(self) -> list[str]:
        name = self.spec.cells._alternative
        return list(self.spec.cells._table.coded(name)[1]) if name else []

    @property
    def outside_option(self) -> str | None:
        return None if self.spec.cells.is_multinomial else "the outcome 0"

    def report_parts(self, options: Options) -> list[Part]:
        """List the family's own parts of a report."""
        return reporting.parts(self, options)

    def views(self, outcomes: Outcomes) -> Views:
        """Return the distributions in a data set that `Fit.plot_predictive` shows."""
        return reporting.views(self.spec, outcomes)

    def _replicates(self, rng: np.random.Generator, sample: Draws) -> Iterator[np.ndarray]:
        spec = self.spec
        counts = spec.counts
        rows = Rows(spec, spec.design, None)
        starts = np.flatnonzero(np.diff(counts.sets, prepend=-1))
        for draw in sample:
            p = rows.probabilities(draw["beta"], rows.offset(draw))
            if spec.cells.is_multinomial:
                yield draw_set_counts(rng, p * counts.copies, counts.trials, starts)
            else:
                yield rng.binomial(np.rint(counts.trials * counts.copies).astype(np.int64), p)

    def _blocks(self, draw: Draw) -> list[Block]:
        return self.spec.blocks_with(self.spec.offset(draw) if self.spec.offset else None)

    def _cluster_cautions(self) -> list[str]:
        """Compare the posterior's spread with the errors that allow for clusters."""
        spec = self.spec
        if not spec.counts.tally:
            return []
        column = spec.cells._cluster
        if spec.offset:
            return [f"With an offset, it was not checked whether the rows of one {column} are independent."]
        if spec.counts.tally.cluster.max() < len(spec.terms):
            return [f"There are too few clusters to tell whether the rows of one {column} are independent."]
        beta = self.posterior["beta"].mean(SAMPLE_DIMS).to_numpy()
        information = sum(block.derivatives(beta)[2] for block in spec.blocks)
        # The prior's curvature keeps a separated term finite, as it does in the posterior.
        cov = np.linalg.inv(information + np.diag(spec.prior_sd() ** -2))
        ratio = np.sqrt((cov @ score_products(spec, spec.design.x, beta) @ cov).diagonal() / cov.diagonal())
        wider = [spec.terms[k] for k in np.argsort(-ratio) if ratio[k] > MUCH_WIDER]
        if not wider:
            return []
        return [
            f"The rows of one {column} are not independent. Clustered errors are up to {ratio.max():.1f} times the "
            f"posterior's standard deviations, for {few(wider)}, so its intervals are too narrow. Report the errors of "
            'cz.mle(model, covariance="robust"), or let tastes differ with mixed_logit.'
        ]

    def _sample(self, draws: int | None, size: int) -> Draws:
        return Draws(
            self.posterior,
            int(np.clip(LARGEST_RESULT // size, FEWEST_DRAWS, 1000)) if draws is None else draws,
        )

    def _groups(self, name: str, trials: np.ndarray) -> tuple[list[str], np.ndarray]:
        table = self.spec.cells._table
        if not table.is_numeric(name) or table.column(name).nunique() <= (
            MOST_LEVELS if name == self.spec.cells._period else 10
        ):
            labels, group = encode(table.labels(name), name, dates=True)
            return list(labels.astype(str)), group
        values = table.numbers(name)
        group = equal_groups(values, trials, 10)
        return [
            f"{values[group == g].min():.6g} to {values[group == g].max():.6g}"
            for g in range(group.max() + 1)
        ], group
