"""The verbs of a `Fit`, for models of menus."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from choicezoo.analysis.checks import Check, beside, interval_coverage
from choicezoo.analysis.diagnosis import Diagnosis
from choicezoo.analysis.draws import SAMPLE_DIMS, Draws, PeopleDraws
from choicezoo.analysis.lift import require_same
from choicezoo.analysis.market import welfare
from choicezoo.analysis.market.scenario import money_weights_at
from choicezoo.analysis.menu import reporting
from choicezoo.analysis.menu.elasticities import item_elasticities
from choicezoo.analysis.menu.forecast import MenuForecast
from choicezoo.analysis.menu.interaction_plot import plot_interactions
from choicezoo.analysis.menu.predictor import (
    Offer,
    is_dense,
    item_probabilities,
    log_probabilities,
    people_of,
    simulate,
    simulate_many,
)
from choicezoo.analysis.menu.pricing import search_prices
from choicezoo.analysis.menu.scenarios import BaseMenu
from choicezoo.analysis.plots import Plot
from choicezoo.analysis.predictive_plot import Outcomes, Views
from choicezoo.analysis.prices import PriceSearch
from choicezoo.analysis.report.content import Options, Part
from choicezoo.data.errors import DataError, few, require_one_of, unknown
from choicezoo.data.labels import label_text, positions
from choicezoo.data.menus import Menus
from choicezoo.data.seeds import Seed, generator
from choicezoo.data.table import Table, TableLike
from choicezoo.data.tasks import Tasks
from choicezoo.models.core.arrays import Draw
from choicezoo.models.menu.baskets import MOST_SUMMED_ITEMS
from choicezoo.models.menu.specification import MenuSpecification

BASKETS_PER_DRAW = 3


class MenuAnalysis:
    """A model of menus with its posterior. `Fit` documents the methods."""

    outside_option = "the empty basket"
    headline = (
        "beta",
        "taste_sd",
        "class_mean",
        "class_probability",
        "interaction_scale",
        "group_interaction",
    )

    def __init__(self, spec: MenuSpecification, groups: Mapping[str, xr.Dataset]) -> None:
        self.spec = spec
        posterior = groups["posterior"]
        self.posterior = posterior[
            [
                name
                for name in spec.needed
                if name in posterior and name not in ("latent_utility", "normal_taste")
            ]
        ]
        needed = ["taste"] if len(spec.tastes) else []
        if spec.interactions == "heterogeneous":
            needed.append("person_interaction")
        self._draws = PeopleDraws(self.posterior, groups.get("people"), needed)

    def predict(
        self,
        table: Menus | TableLike | None = None,
        *,
        baskets: Iterable[Iterable[object]] = (),
        draws: int = 200,
        random_seed: Seed = None,
    ) -> MenuForecast:
        """Predict items and baskets, for known people from their own posterior."""
        rng = generator(random_seed)
        tasks, chosen = self._read(table)
        known = positions(tasks.people, self.spec.tasks.people)
        offers = self._offers(tasks, known)
        asked = dict(map(self._basket, baskets))
        if asked:
            self._require_sums("A basket's probability")
        scored = [np.tile(basket, (len(tasks), 1)) for basket in asked.values()] + (
            [] if chosen is None else [chosen]
        )
        sample = self._draws.take(draws, with_people=bool((known >= 0).any()))
        chances = []
        logs = []
        simulated = []
        for draw in sample:
            offer = offers(rng, draw)
            chances.append(item_probabilities(rng, offer))
            logs.append(log_probabilities(rng, offer, scored) if scored else np.empty((0, len(tasks))))
            simulated += [found.astype(bool) for found in simulate_many(rng, offer, BASKETS_PER_DRAW)]
        coords = {"task": np.arange(len(tasks)), "item": self.spec.items}
        labels = {
            name: ("task", tasks.index.get_level_values(level))
            for level, name in enumerate(["person", "task_label"])
        }
        names = [*asked] if chosen is None else [*asked, "(observed)"]
        log = sample.stack(logs, {"basket": names, "task": coords["task"]}, "basket").assign_coords(labels)

        def grid(values: np.ndarray) -> xr.DataArray:
            return xr.DataArray(np.where(tasks.offered, values, np.nan), coords).assign_coords(labels)

        return MenuForecast(
            sample.stack(chances, coords, "probability").assign_coords(labels),
            xr.apply_ufunc(np.exp, log.isel(basket=slice(len(asked)))) if asked else None,
            grid(_most_frequent(rng, np.array(simulated))),
            None if chosen is None else grid(chosen),
            None if chosen is None else log.isel(basket=-1, drop=True),
        )

    def paired_shares(
        self, plan: Any, baseline: Any, *, draws: int = 200, random_seed: Seed = None
    ) -> list[xr.DataArray]:
        """Return the part of all the menus in which each item is taken, under the plan and under the baseline."""
        both = [self._read(table)[0] for table in (plan, baseline)]
        require_same("tasks", both[0].index, both[1].index)
        known = positions(both[1].people, self.spec.tasks.people)
        sample = self._draws.take(draws, with_people=bool((known >= 0).any()))
        seed = generator(random_seed).integers(2**63)

        def shares(tasks: Tasks) -> xr.DataArray:
            offers = self._offers(tasks, known)
            chances = (
                item_probabilities(rng, offers(rng, draw)).mean(axis=0) for rng, draw in sample.seeded(seed)
            )
            return sample.stack(chances, {"product": self.spec.items}, "share")[
                ..., tasks.offered.any(axis=0)
            ]

        return list(map(shares, both))

    def replicate(self, rng: np.random.Generator, sample: Draws) -> tuple[xr.Dataset, xr.Dataset]:
        """Return the observed baskets, and those of new people."""
        coords = {"task": np.arange(len(self.spec.tasks)), "item": self.spec.items}
        found = (baskets.astype(np.int8) for baskets in self._new_baskets(rng, sample))
        return beside(self.spec.baskets.astype(np.int8), sample.stack(found, coords, "basket"))

    def outcomes(self) -> np.ndarray:
        """Return what the likelihood is of, which fits must share to be compared."""
        return self.spec.baskets

    def log_likelihood(self, *, draws: int | None = 400) -> xr.DataArray:
        """Return each task's log likelihood, given its person's parameters."""
        spec = self.spec
        rng = np.random.default_rng(0)
        sample = self._draws.take(draws, with_people=True)
        self._require_sums("LOO")
        offers = self._offers(spec.tasks, np.arange(len(spec.tasks.people)))
        logs = (log_probabilities(rng, offers(rng, draw), [spec.baskets])[0] for draw in sample)
        found = sample.stack(logs, {"task": np.arange(len(spec.tasks))}, "basket")
        return found.isel(task=spec.tasks.offered.any(axis=1))  # an empty menu holds no choice

    def check(self, *, draws: int = 400, random_seed: Seed = None) -> Check:
        """Compare the baskets with those of new people who face the same menus."""
        spec = self.spec
        rng = generator(random_seed)
        sample = self._draws.take(draws, with_people=False)
        largest = min(int(spec.baskets.sum(axis=1).max()), 8)
        coords = {
            "size": [*map(str, range(largest)), f"{largest} or more"],
            "item": spec.items,
            "pair": spec.pairs.all_labels,
        }
        names = dict(zip(coords, ["number of baskets by size", "count of the item", "count of the pair"]))

        def counts(baskets: np.ndarray) -> dict[str, np.ndarray]:
            sizes = np.bincount(np.minimum(baskets.sum(axis=1), largest).astype(int), minlength=largest + 1)
            return {
                "size": sizes,
                "item": baskets.sum(axis=0),
                "pair": (baskets.T @ baskets)[np.tril_indices(len(spec.items), -1)],
            }

        replicates = list(map(counts, self._new_baskets(rng, sample)))
        observed = xr.Dataset(
            {names[dim]: (dim, values) for dim, values in counts(spec.baskets).items()}, coords
        )
        replicated = xr.Dataset(
            {
                name: sample.stack((found[dim] for found in replicates), {dim: coords[dim]}, name)
                for dim, name in names.items()
            }
        )
        coverage = interval_coverage(replicated[names["pair"]], observed[names["pair"]], 0.9).mean()
        return Check(observed, replicated, float(coverage), covered="pair counts")

    def elasticities(
        self,
        column: str,
        *,
        person: object = None,
        menu: TableLike | None = None,
        mean_shares: bool = False,
        draws: int = 100,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Return the elasticities of items' chances, for one fitted person or for all together."""
        people = self.spec.tasks.people
        who = np.arange(len(people)) if person is None else positions([person], people)
        if who[0] < 0:
            raise unknown("fitted person", person, people)
        return item_elasticities(
            BaseMenu(self.spec, column, menu),
            self._draws.take(draws, with_people=True),
            who,
            generator(random_seed),
            mean_shares=mean_shares,
        )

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
        """Value each term in money. An item's constant is its worth when it is taken alone."""
        spec = self.spec
        money = money_weights_at(spec.design, spec.tasks.table, column, at, np.ones(len(spec.tasks.table)))
        money = np.pad(money, (0, len(spec.terms) - len(money)))
        people = welfare.populations(
            spec.tastes.members, len(spec.tastes), Draws(self.posterior, draws), at_mean
        )
        return welfare.willingness_to_pay(spec.design, money, column, people, prob, versus)

    def optimize_prices(
        self,
        grid: Mapping[Any, Iterable[float]],
        *,
        column: str = "price",
        menu: TableLike | None = None,
        costs: Mapping[Any, float] | None = None,
        rivals: Mapping[Any, float] | None = None,
        bundles: Mapping[str, Iterable[object]] | None = None,
        draws: int = 40,
        random_seed: Seed = None,
    ) -> PriceSearch:
        """Search a grid of prices."""
        arguments = (
            BaseMenu(self.spec, column, menu),
            self._draws.take(draws, with_people=True),
            generator(random_seed),
        )
        return search_prices(*arguments, grid, costs=costs or {}, rivals=rivals or {}, bundles=bundles or {})

    def plot_interactions(self, warning: str | None) -> Plot:
        """Plot which pairs are substitutes and which are complements."""
        spec = self.spec
        if spec.interactions == "none":
            raise DataError("This model has no interactions to plot. Fit menu_choice with some.")
        draws = self.posterior["interaction"].transpose(*SAMPLE_DIMS, ...).to_numpy()
        chances = np.stack([draws < 0, draws > 0], axis=-1)
        if spec.interactions == "heterogeneous":
            values = {
                str(name): array.to_numpy() for name, array in self.posterior.items() if name in spec.priors
            }
            chances = spec.class_probabilities(values)[..., spec.pairs.group, ::2]
        mean = spec.pairs.spread(draws.mean(axis=(0, 1)))
        chances = spec.pairs.spread(chances.mean(axis=(0, 1)).T).T
        return plot_interactions(spec.items, mean, chances, spec.interactions == "homogeneous", warning)

    def add_cautions(self, diagnosis: Diagnosis, stats: xr.Dataset) -> Diagnosis:
        """Add what the data cannot show."""
        spec = self.spec
        cautions = []
        taken = spec.baskets.sum(axis=0)
        offered = spec.tasks.offered.astype(float)
        if extreme := [
            item for item, count, most in zip(spec.items, taken, offered.sum(axis=0)) if count in (0, most)
        ]:
            cautions.append(
                f"{few(extreme)} was chosen never or always, so the prior drives the terms that belong to it alone."
            )
        together = (offered.T @ offered)[*spec.pairs.items]
        unseen = [
            name
            for name, count in zip(spec.pairs.groups, np.bincount(spec.pairs.group, together))
            if not count
        ]
        if unseen and spec.interactions != "none":
            cautions.append(
                f"{few(unseen)} were never offered together, so their interaction is the prior's."
            )
        return replace(diagnosis, cautions=cautions)

    def report_parts(self, options: Options) -> list[Part]:
        """List the family's own parts of a report."""
        return reporting.parts(self, options)

    def views(self, outcomes: Outcomes) -> Views:
        """Return the distributions in a data set that `Fit.plot_predictive` shows."""
        return reporting.views(self.spec, outcomes)

    def _new_baskets(self, rng: np.random.Generator, sample: Draws) -> Iterator[np.ndarray]:
        spec = self.spec
        offers = self._offers(spec.tasks, np.full(len(spec.tasks.people), -1))
        return (simulate(rng, offers(rng, draw)) for draw in sample)

    def _require_sums(self, what: str) -> None:
        if self.spec.interactions != "none" and self.spec.pairs.largest_component > MOST_SUMMED_ITEMS:
            raise DataError(
                f"{what} needs the sum over all baskets, so at most {MOST_SUMMED_ITEMS} items that interact. "
                "predict still gives items' probabilities and hit rates."
            )

    def _read(self, table: Menus | TableLike | None) -> tuple[Tasks, np.ndarray | None]:
        table = self.spec.menus if table is None else table
        if isinstance(table, Menus):
            tasks = Tasks(table._tasks.all_rows, **table._tasks.columns, options=self.spec.items)  # type: ignore[arg-type]
            return tasks, tasks.chosen(str(table._columns["chosen"])).astype(float)
        columns: dict[str, Any] = dict(self.spec.tasks.columns)
        rows = Table(table, labels=[columns["person"], columns["task"], columns["option"]])
        columns["available"] = (
            columns["available"] if columns["available"] and rows.has(columns["available"]) else None
        )
        return Tasks(rows, **columns, options=self.spec.items), None

    def _basket(self, items: Iterable[object]) -> tuple[str, np.ndarray]:
        names = [label_text(item) for item in ([items] if isinstance(items, str) else items)]
        for name in names:
            require_one_of("fitted item", name, self.spec.items)
        return " + ".join(names) or "(nothing)", np.isin(self.spec.items, names).astype(float)

    def _offers(self, tasks: Tasks, known: np.ndarray) -> Callable[[np.random.Generator, Draw], Offer]:
        """Return what gives these menus under a draw, to people at the `known` positions among the fitted ones."""
        spec = self.spec
        x = spec.x if tasks is spec.tasks else spec.matrix(tasks)
        offset = spec.offset_of(tasks)

        def offer(rng: np.random.Generator, draw: Draw) -> Offer:
            coefficients, theta = people_of(spec, rng, draw, known)
            utility = np.einsum("mkq,mq->mk", x, coefficients[tasks.person]) + offset(draw)
            utility = np.where(tasks.offered, utility, -np.inf)
            return Offer(utility, theta, tasks.starts, draw.get("error_corr"), is_dense(spec))

        return offer


def _most_frequent(rng: np.random.Generator, baskets: np.ndarray) -> np.ndarray:
    """Return each task's most frequent basket among (draw, task, item). Random keys tell baskets apart."""
    weights = rng.integers(2**45, size=baskets.shape[-1])
    keys = np.array([draw @ weights for draw in baskets])
    return baskets[(keys == stats.mode(keys, axis=0).mode).argmax(axis=0), np.arange(baskets.shape[1])]
