"""`PurchaseModel`: when, where and what households buy, as in section 5 of Stoltenberg."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from choicezoo.analysis.draws import tail_probabilities
from choicezoo.analysis.measures import fit_measures
from choicezoo.data.errors import DataError, few, require_count, require_one_of
from choicezoo.data.labels import positions
from choicezoo.data.panel import KEYS, Offers, Panel
from choicezoo.data.seeds import Seed, generator
from choicezoo.data.table import TableLike
from choicezoo.estimates.base import Estimates
from choicezoo.models.cells.repertoires import Repertoires
from choicezoo.purchases.choosing import Choosing
from choicezoo.purchases.parts import Estimator
from choicezoo.purchases.timing import Timing
from choicezoo.samplers.cells.volume import estimate_volume, expected_units

if TYPE_CHECKING:
    from distributed import Client

Betas = Mapping[str, np.ndarray]


class PurchaseModel:
    """Logits of whether a household buys in a week, at which retailer and which brand, and a model of volume.

    The choice of brand depends on constants, classes of loyalty, whose coefficients rise, and the marketing mix. Buying
    at all depends on the household's frequency, the weeks since it last bought, the season, and the inclusive value of
    this and last week's offers.

    Parameters
    ----------
    panel
        The data.
    estimator
        ``"exact"`` for maximum likelihood with weekly totals held. ``"quasi_analytic"`` for the paper's recipe, which
        cuts each continuous column into four bins, stacks a row for each week, and corrects the intercept of "when".
        ``"penalised"`` for its numerical rival, which estimates "when" by `penalised_least_squares`.
    combined
        Whether one logit chooses the retailer and the brand together, or one chooses each.
    signs
        The signs of the marketing mix: by default negative for a column called price.
    epsilon, prevalence
        For the paper's recipe, as in `quasi_analytic`. The prevalence is the part of all households that buy in an
        average week: by default the panel's.
    client
        A Dask client for the exact estimator's passes.

    Attributes
    ----------
    estimates : dict
        The `Estimates` of ``"when"``, of ``"where"`` and ``"what"`` or ``"where and what"``, and of any ``"volume"``.
    """

    def __init__(
        self,
        panel: Panel,
        *,
        estimator: str = "exact",
        combined: bool = True,
        signs: Mapping[str, str] | None = None,
        epsilon: float | None = None,
        prevalence: float | None = None,
        client: "Client | None" = None,
    ) -> None:
        if not isinstance(panel, Panel):
            raise DataError(f"The first argument must be a cz.data.Panel, not a {type(panel).__name__}.")
        estimate = Estimator(estimator, epsilon, prevalence, client)
        self._panel = panel
        self._homes = homes = Repertoires(panel)
        if estimator == "exact" and (idle := ~homes.bought.any(axis=1)).any():
            raise DataError(
                f"Nobody bought in week {few(panel._offers.labels['week'][idle])}. Remove it from the offers."
            )
        if signs is None:
            signs = {name: "negative" for name in panel.columns if name.casefold() == "price"}
        self._choosing = Choosing(panel, homes, estimate, combined=combined, signs=signs)
        self._timing = Timing(panel, homes, self._choosing, estimate)
        self._parts = {"when": self._timing.part, **self._choosing.parts}
        self.estimates: dict[str, Any] = {name: part.estimates for name, part in self._parts.items()}
        self._betas = {name: part.beta for name, part in self._parts.items()}
        if "units" in (acts := panel._acts) and (acts["units"] > 1).any():
            x = np.column_stack([np.ones(len(acts)), panel._offers.values[*(acts[key] for key in KEYS)]])
            volume = estimate_volume(x, acts["units"].to_numpy(), ["Intercept", *panel.columns])
            self.estimates["volume"] = Estimates._of(None, volume)
            self._betas["volume"] = volume.params

    def measures(self) -> pd.DataFrame:
        """Return each logit's `fit_measures` on the fitted year: the paper's Table 5."""
        found = {}
        for part, table in {"when": self._timing.table(), **self._choosing.tables()}.items():
            table = table.reset_index(drop=True)
            groups = table[[key for key in KEYS if key in table]]
            found[part] = fit_measures(
                table["chosen"], self.estimates[part].predict(table)["share"], groups=groups
            )
        return pd.DataFrame(found)

    def predict(
        self,
        plan: TableLike,
        *,
        by: str | Iterable[str] = KEYS,
        prob: float | None = None,
        draws: int = 200,
        random_seed: Seed = None,
    ) -> pd.DataFrame:
        """Predict the fitted households' purchase `acts`, and `units`.

        Parameters
        ----------
        plan
            A table of offers, whose weeks are taken to follow the fitted ones and each other.
        by
            Which of ``"week"``, ``"retailer"`` and ``"brand"`` to keep apart. The rest are added up.
        prob
            Give, say, 0.95 for central prediction intervals, in the columns `acts_lower`, `acts_upper` and so on.
            They allow for the error in the estimates, for good and bad weeks, and for chance in households' choices.
        draws, random_seed
            The number of simulations behind the intervals, and what fixes them.
        """
        keys = [by] if isinstance(by, str) else list(by)
        for key in keys or ["(nothing)"]:
            require_one_of("key for by= called", key, KEYS)
        offers = Offers(plan, self._panel._names, self._panel.columns, self._panel._offers)
        self._warn_of_idle_columns()
        index = pd.MultiIndex.from_product(offers.labels.values())[offers.present.ravel()]
        names = ["acts", "units"] if "units" in self._panel._acts else ["acts"]

        def added_up(acts: np.ndarray, units: np.ndarray) -> pd.DataFrame:
            table = pd.DataFrame({"acts": acts, "units": units}, index)[names]
            return table.groupby(level=[KEYS.index(key) for key in keys], sort=False).sum()

        acts, per_act = self._sales(offers, self._betas, np.zeros(len(offers.present)))
        table = added_up(acts, acts * per_act)
        if prob is None:
            return table
        levels = tail_probabilities(prob)
        require_count("draws", draws, minimum=16)
        simulated = [
            added_up(*sales).to_numpy() for sales in self._simulate(offers, draws, generator(random_seed))
        ]
        lower, upper = np.quantile(simulated, levels, axis=0)
        for place, name in enumerate(names):
            table[f"{name}_lower"] = lower[:, place]
            table[f"{name}_upper"] = upper[:, place]
        return table[sorted(table.columns)]

    def validate(self, later: Panel) -> pd.Series:
        """Score the prediction of a later panel's purchases under its offers: the paper's Table 6.

        The rows are the fitted households' repertoires in every week. The last entry is the part of the later acts
        that lies outside them, which the model cannot predict.

        Parameters
        ----------
        later
            The later panel, with the fitted one's retailers, brands and columns.
        """
        fitted = self._panel._offers
        acts = later._acts
        offers = later._offers
        if later.columns != self._panel.columns or not all(
            offers.labels[key].equals(fitted.labels[key]) for key in KEYS[1:]
        ):
            raise DataError("The later panel must have the fitted one's retailers, brands and columns.")
        size = fitted.present[0].size
        cell = self._choosing.nests.cell
        pair_keys = self._homes.pairs["household"].to_numpy() * size + cell
        household = positions(later.households, self._panel.households)[acts["household"]]
        act_keys = household * size + acts["retailer"] * fitted.present.shape[2] + acts["brand"]
        parts = []
        for week, expected in enumerate(
            self._timing.acts(self._betas, offers, np.zeros(len(offers.present)))
        ):
            on_sale = offers.present[week].ravel()[cell]
            taken = np.isin(pair_keys, act_keys[acts["week"] == week])
            parts.append((taken[on_sale], expected[on_sale], week * size + cell[on_sale]))
        observed, expected, group = map(np.concatenate, zip(*parts))
        found = fit_measures(observed, expected, groups=group)
        distinct = len(acts.drop_duplicates(["household", *KEYS]))
        found["aggregate", "acts outside the repertoires"] = 1 - observed.sum() / distinct
        return found

    def __repr__(self) -> str:
        return f"PurchaseModel of {self._panel!r}: {', '.join(self.estimates)}"

    def _sales(self, offers: Offers, betas: Betas, shocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each offer's expected acts, and the units that one of them buys."""
        cell = self._choosing.nests.cell
        weeks = self._timing.acts(betas, offers, shocks)
        acts = np.concatenate([np.bincount(cell, week, offers.present[0].size) for week in weeks])
        acts = acts[offers.present.ravel()]
        if "volume" not in betas:
            return acts, np.ones(len(acts))
        fitted = self._panel._offers.values[self._panel._offers.present]
        # The rate is exponential in the mix, so it would explode far from the data.
        values = np.clip(offers.values[offers.present], fitted.min(axis=0), fitted.max(axis=0))
        return acts, expected_units(betas["volume"][0] + values @ betas["volume"][1:])

    def _simulate(
        self, offers: Offers, draws: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each offer's acts and units. Both are counts of many small chances, and so taken to be Poisson."""
        drawn = {name: part.draws(rng, draws) for name, part in self._parts.items()}
        if volume := self.estimates.get("volume"):
            drawn["volume"] = rng.multivariate_normal(volume.params, volume.cov, draws, method="cholesky")
        weekly_sd = self._timing.weekly_sd()
        for number in range(draws):
            betas = {name: values[number] for name, values in drawn.items()}
            expected, per_act = self._sales(offers, betas, rng.normal(0, weekly_sd, len(offers.present)))
            acts = rng.poisson(expected)
            yield acts, acts + rng.poisson(acts * (per_act - 1))

    def _warn_of_idle_columns(self) -> None:
        effects = self._choosing.preferences().mix * np.abs(self._panel._offers.values).max(axis=(0, 1, 2))
        if idle := [name for name, effect in zip(self._panel.columns, effects) if abs(effect) < 1e-9]:
            warnings.warn(
                f"The estimate for {few(idle)} is held at 0 by its sign, so no plan for it changes who buys what.",
                stacklevel=3,
            )
