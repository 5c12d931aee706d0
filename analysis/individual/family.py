"""The verbs of a `Fit`, for models of individual choices."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.checks import Check, beside, interval_coverage
from choicezoo.analysis.diagnosis import Diagnosis
from choicezoo.analysis.draws import Draws, PeopleDraws, interval_table
from choicezoo.analysis.individual import reporting, segments
from choicezoo.analysis.individual.forecast import ChoiceForecast
from choicezoo.analysis.individual.offers import Offers
from choicezoo.analysis.individual.person_likelihood import integrated_log_likelihood
from choicezoo.analysis.individual.preferences import Preferences
from choicezoo.analysis.individual.statistics import ChoiceStatistics
from choicezoo.analysis.individual.task_likelihood import of_answers, with_classes_summed
from choicezoo.analysis.individual.weighting import Weighting
from choicezoo.analysis.lift import require_same
from choicezoo.analysis.market import welfare
from choicezoo.analysis.market.scenario import Assortment, Scenario
from choicezoo.analysis.market.verbs import MarketVerbs
from choicezoo.analysis.nests import logsum_cautions
from choicezoo.analysis.plots import Plot
from choicezoo.analysis.predictive_plot import Outcomes, Views
from choicezoo.analysis.report.content import Options, Part
from choicezoo.data.choices import Choices
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.seeds import Seed, generator
from choicezoo.data.table import TableLike
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.rules.rule import ChoiceRule
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.models.segments.segmented import Segmented, normalised

# By default a forecast holds at most this many numbers: 200 MB.
LARGEST_FORECAST = 25_000_000
PEOPLE_DRAWS = 400
HEADLINE = ("beta", "scale", "taste_sd", "class_share", "component_share")
# Free variables that a summary shows in another form.
RESTATED = ("allocation_logit", "membership_contrast", "component_cov", "fixed_beta")
WEIGHTS_CAUTION = (
    "The weights look like a survey's. Each counts as that many repeats of a task, so the intervals are too narrow, "
    "above all if the weights average more than 1."
)
WEIGHTED_PEOPLE = (
    " Shares, values in money and checks describe the weighted population, but beta and taste_sd describe the "
    "sample. Put what the weights depend on in covariates=, so that the model knows how people differ."
)


class ChoiceAnalysis(MarketVerbs):
    """A model of individual choices with its posterior. `Fit` documents the methods."""

    spec: ChoiceSpecification
    DEFAULT_MARKET = "over all the fitted tasks"

    def __init__(self, spec: ChoiceSpecification, groups: Mapping[str, xr.Dataset]) -> None:
        self.spec = spec
        beyond_tastes = [name for name in spec.priors if name not in [*spec.tastes.variables(), *RESTATED]]
        self.headline = tuple(dict.fromkeys([*HEADLINE, *beyond_tastes, "allocation", "membership_effect"]))
        posterior = groups["posterior"]
        self.posterior = posterior[[name for name in spec.needed if name in posterior]]
        self._draws = PeopleDraws(self.posterior, groups.get("people"), ["taste"] if len(spec.tastes) else [])
        self._weighting = Weighting(spec, self._draws)

    def predict(
        self,
        table: Choices | TableLike | None = None,
        *,
        people: str = "known",
        like: Mapping[Any, Any] | None = None,
        draws: int | None = None,
        random_seed: Seed = None,
    ) -> ChoiceForecast:
        """Draw the probabilities of observed or imagined tasks."""
        offers = Offers(self.spec, table, people, like, self._weighting)
        rng = generator(random_seed)
        sample = self._sample(offers, draws)
        sets = offers.sets
        coords = {"task": np.arange(len(sets)), "alternative": sets.alternatives}
        shares = sample.stack((offers.shares(rng, draw) for draw in sample), coords, "share")
        return ChoiceForecast(shares, sets.offered, offers.weights, offers.labels, offers.chosen)

    def paired_shares(
        self,
        plan: Any,
        baseline: Any,
        *,
        people: str = "known",
        like: Mapping[Any, Any] | None = None,
        draws: int = 1000,
        random_seed: Seed = None,
    ) -> list[xr.DataArray]:
        """Return the shares of all the tasks under the plan and under the baseline, for the same people."""
        both = [Offers(self.spec, table, people, like, self._weighting) for table in (plan, baseline)]
        require_same("tasks", both[0].labels, both[1].labels)
        if both[0].faced_by != both[1].faced_by:
            raise DataError("The plan and its baseline= must name the same people, or both name none.")
        sample = self._draws.take(draws, with_people=both[0].needs_people)
        seed = generator(random_seed).integers(2**63)
        return [
            sample.stack(
                (
                    np.average(offers.shares(*pair), axis=0, weights=offers.weights)
                    for pair in sample.seeded(seed)
                ),
                {"product": offers.sets.alternatives},
                "share",
            )
            for offers in both
        ]

    def scenario(
        self,
        market: Any = None,
        *,
        draws: int | None = None,
        people: str = "known",
        like: Mapping[Any, Any] | None = None,
    ) -> Scenario:
        people = people if self._draws.has_people or market is not None else "new"
        offers = Offers(self.spec, market, people, like, self._weighting)
        return Scenario(offers.assortment, self._sample(offers, draws), offers.buyers)

    def populations(self, sample: Draws, at_mean: bool) -> Iterator[np.ndarray]:
        people = self.spec.people
        return welfare.populations(self._weighting.population, people.noise, sample, at_mean, people.typical)

    def row_weights(self, assortment: Assortment) -> np.ndarray:
        return self.spec.weights[self.spec.sets.task_of_row]

    def part_worths(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Summarise each person's random coefficients."""
        spec = self.spec
        if isinstance(spec, ClassSpecification):
            rng, sample = np.random.default_rng(0), self._draws.take(PEOPLE_DRAWS, with_people=True)
            coords = {"person": spec.tasks.people, "term": spec.terms}
            return interval_table(
                sample.stack((spec.people.fitted(rng, draw) for draw in sample), coords, "taste"), prob
            )
        if not len(spec.tastes):
            raise DataError(
                "Everyone has the same coefficients in this model. Fit mixed_logit for their own."
            )
        return interval_table(self._draws.with_people()["taste"], prob)

    def preferences(self) -> Preferences:
        """Return what gives importance, scores and reach."""
        return Preferences(
            self.spec, self._draws.take(PEOPLE_DRAWS, with_people=True), self._weighting.people
        )

    def segments(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Summarise each person's probabilities."""
        sample = self._draws.take(PEOPLE_DRAWS, with_people=True)
        return interval_table(segments.membership_draws(self._segmented, sample), prob)

    def plot_segments(self, prob: float, warning: str | None) -> Plot:
        """Plot the segments' profiles."""
        return segments.plot_profiles(segments.profiles(self._segmented, self.posterior, prob), warning)

    @property
    def _segmented(self) -> Segmented:
        if not isinstance(self.spec, Segmented):
            raise DataError(
                "This model has no segments. Fit latent_class_logit, or mixed_logit with components=."
            )
        return self.spec

    def outcomes(self) -> np.ndarray:
        """Return what the likelihood is of, which fits must share to be compared."""
        return self.spec.outcomes

    def log_likelihood(self, *, by: str = "task", draws: int | None = 400) -> xr.DataArray:
        """Return each task's log likelihood given its person's tastes, or each person's with those integrated out."""
        require_one_of("unit to leave out", by, ["task", "person"])
        spec = self.spec
        offers = Offers(self.spec, None)
        rng = np.random.default_rng(0)
        sample = self._draws.take(draws, with_people=True)
        tasks = np.arange(len(spec.tasks))
        if by == "person" and len(spec.tastes):
            return sample.stack(
                integrated_log_likelihood(spec, sample), {"person": spec.tasks.people}, "choice"
            )
        if by == "person" and isinstance(spec, ClassSpecification):
            totals = (normalised(spec.joint_logs(draw))[1] for draw in sample)
            return sample.stack(totals, {"person": spec.tasks.people}, "choice")
        if isinstance(spec, ClassSpecification):
            logs = [with_classes_summed(spec, draw) for draw in sample]
        else:
            everyone = (offers.buyers(rng, draw) for draw in sample)
            logs = [of_answers(spec, offers.assortment.utilities(buyers), buyers.rule) for buyers in everyone]
        if by == "person":
            return sample.stack(
                np.add.reduceat(logs, spec.tasks.starts[:-1], axis=1), {"person": spec.tasks.people}, "choice"
            )
        found = sample.stack(logs, {"task": tasks}, "choice")
        copies = spec.sets.offered.sum(axis=1) > 1
        if self._weighting.are_counts and spec.weights.sum() * len(sample) <= LARGEST_FORECAST:
            found, copies = found / spec.weights, copies * spec.weights  # one choice is left out at a time
        return found.isel(task=np.repeat(tasks, copies.astype(int)))

    def replicates(self, rng: np.random.Generator, sample: Draws) -> Iterator[np.ndarray]:
        """Let new people face the fitted tasks. Yield the weight with which each (task, alternative) won."""
        spec = self.spec
        for utility, rule in self._new_utilities(rng, sample):
            if spec.response:
                yield spec.counts_of(spec.response.first(spec.response.draw(rng, utility, spec.depth)))
            elif self._weighting.are_counts:
                yield rng.multinomial(spec.weights.astype(np.int64), rule.probabilities(utility))
            else:
                yield spec.counts_of(rule.choose(rng, utility))

    def _new_utilities(
        self, rng: np.random.Generator, sample: Draws
    ) -> Iterator[tuple[np.ndarray, ChoiceRule]]:
        offers = Offers(self.spec, None, "new", weighting=self._weighting)
        for draw in sample:
            buyers = offers.buyers(rng, draw)
            yield offers.assortment.utilities(buyers), buyers.rule

    def replicate(self, rng: np.random.Generator, sample: Draws) -> tuple[xr.Dataset, xr.Dataset]:
        """Return the observed choices, and those of new people. Weighted tasks are counts, as in the model."""
        spec = self.spec
        coords: dict[str, Any] = {"task": np.arange(len(spec.tasks))}
        if (spec.weights == 1).all():
            observed, found = spec.chosen, [counts.argmax(axis=1) for counts in self.replicates(rng, sample)]
        else:
            coords["alternative"] = spec.sets.alternatives
            observed, found = spec.counts_of(spec.chosen), list(self.replicates(rng, sample))
        return beside(observed, sample.stack(found, coords, "choice"))

    def check(self, *, draws: int = 400, random_seed: Seed = None) -> Check:
        """Compare the choices with those of new people who face the same tasks."""
        rng = generator(random_seed)
        statistics = ChoiceStatistics(self.spec, self._weighting)
        sample = Draws(self.posterior, draws)
        replicates = list(map(statistics, self.replicates(rng, sample)))
        observed = statistics.of_data()
        replicated = xr.Dataset()
        for name, (dim, _) in replicates[0].items():
            replicated[name] = sample.stack(
                (found[name][1] for found in replicates), {dim: statistics.coords[dim]}, name
            )
        if response := self.spec.response:
            answers = (
                response.draw(rng, utility, self.spec.depth)
                for utility, _ in self._new_utilities(rng, sample)
            )
            coords = {"alternative": self.spec.sets.alternatives}
            observed[response.checked] = xr.DataArray(response.statistic(self.spec.choices._response), coords)
            replicated[response.checked] = sample.stack(
                map(response.statistic, answers), coords, response.checked
            )
        covered = np.concatenate(
            [interval_coverage(replicated[name], observed[name], 0.9) for name in replicated]
        )
        return Check(observed, replicated, float(covered.mean()), covered="statistics")

    def add_cautions(self, diagnosis: Diagnosis, stats: xr.Dataset) -> Diagnosis:
        """Add what the data cannot show."""
        spec = self.spec
        cautions = []
        lowest = spec.packed.x.min(axis=1)
        highest = spec.packed.x.max(axis=1)
        if one_sided := [
            term for term, low, high in zip(spec.terms, lowest, highest) if low == 0 or high == 0
        ]:
            cautions.append(
                f"The chosen alternative always has the least, or always the most, of {few(one_sided)}, "
                "so the prior drives its size."
            )
        counts = np.bincount(spec.chosen, minlength=len(spec.sets.alternatives))
        if spec.design.is_constant.any() and not counts.all() and not spec.response:
            unchosen = few(name for name, count in zip(spec.sets.alternatives, counts) if not count)
            cautions.append(f"Nobody chose {unchosen}, so the prior drives the terms that set it apart.")
        if spec.people_differ and len(spec.tasks) == len(spec.tasks.people) and not spec.response:
            cautions.append(
                "Everyone made one choice, which says little about how tastes vary. If some made more, name person=."
            )
        if self._weighting.is_survey and np.ptp(spec.weights) > 0:
            cautions.append(WEIGHTS_CAUTION + WEIGHTED_PEOPLE * bool(len(spec.tastes)))
        cautions += logsum_cautions(spec, self.posterior)
        if isinstance(spec, Segmented) and self._draws.has_people:
            cautions += segments.empty_cautions(spec, self._draws.take(PEOPLE_DRAWS // 10, with_people=True))
        return replace(diagnosis, cautions=cautions)

    @property
    def fitted_products(self) -> list[str]:
        return self.spec.sets.alternatives

    @property
    def outside_option(self) -> str | None:
        if self.spec.choices._anchors is not None:
            return "the anchor"
        return None if self.spec.sets.none is None else "the option of choosing none"

    def report_parts(self, options: Options) -> list[Part]:
        """List the family's own parts of a report."""
        return reporting.parts(self, options)

    def views(self, outcomes: Outcomes) -> Views:
        """Return the distributions in a data set that `Fit.plot_predictive` shows."""
        return reporting.views(self.spec, outcomes)

    def _sample(self, offers: Offers, draws: int | None) -> Draws:
        usual = int(np.clip(LARGEST_FORECAST // offers.sets.offered.size, 20, 1000))
        return self._draws.take(usual if draws is None else draws, with_people=offers.needs_people)
