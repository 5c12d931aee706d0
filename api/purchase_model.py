"""`PurchaseModel`: when, where and what households buy, as in section 5 of Stoltenberg."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from choicezoo.analysis.measures import fit_measures
from choicezoo.data.cells import Cells
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.labels import positions
from choicezoo.data.panel import KEYS, Offers, Panel
from choicezoo.data.table import TableLike
from choicezoo.estimates.base import Estimates
from choicezoo.estimates.cells import CellEstimates
from choicezoo.estimators import mle, quasi_analytic
from choicezoo.models.cells.cell_logit import cell_logit
from choicezoo.models.cells.repertoires import LOYALTY, RECENCY, Repertoires
from choicezoo.samplers.cells.volume import estimate_volume, expected_units

if TYPE_CHECKING:
    from distributed import Client


PARTS = {"where": ["retailer"], "what": ["brand"], "where and what": ["retailer", "brand"]}
BINS_FOR_THE_CLOSED_FORM = 4


class PurchaseModel:
    """Logits of whether a household buys in a week, at which retailer and which brand, and a model of volume.

    The choices depend on constants, classes of loyalty, whose coefficients rise, and the marketing mix. Buying at all
    depends on the household's frequency, the weeks since it last bought, the season, and this and last week's mix.

    Parameters
    ----------
    panel
        The data.
    estimator
        ``"exact"`` for maximum likelihood with weekly totals held, or ``"quasi_analytic"`` for the paper's recipe,
        which cuts each continuous column into four bins and stacks a row for each week.
    combined
        Whether one logit chooses the retailer and the brand together, or one chooses each.
    signs
        The signs of the marketing mix: by default negative for a column called price.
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
        client: "Client | None" = None,
    ) -> None:
        if not isinstance(panel, Panel):
            raise DataError(f"The first argument must be a cz.data.Panel, not a {type(panel).__name__}.")
        require_one_of("estimator", estimator, ["exact", "quasi_analytic"])
        self._panel = panel
        self._homes = Repertoires(panel)
        self._combined = combined
        self._exact = estimator == "exact"
        self._client = client
        if self._exact and (idle := ~self._homes.bought.any(axis=1)).any():
            raise DataError(
                f"Nobody bought in week {few(panel._offers.labels['week'][idle])}. Remove it from the offers."
            )
        self._signs = (
            {name: "negative" for name in panel.columns if name.casefold() == "price"}
            if signs is None
            else signs
        )
        self.estimates: dict[str, Any] = {part: self._estimate(part, table) for part, table in self._tables()}
        if "units" in (acts := panel._acts) and (acts["units"] > 1).any():
            x = np.column_stack([np.ones(len(acts)), panel._offers.values[*(acts[key] for key in KEYS)]])
            self.estimates["volume"] = Estimates._of(
                None, estimate_volume(x, acts["units"].to_numpy(), ["Intercept", *panel.columns])
            )

    def measures(self) -> pd.DataFrame:
        """Return each logit's `fit_measures` on the fitted year: the paper's Table 5."""
        found = {}
        for part, table in self._tables():
            groups = table[[key for key in KEYS if key in table]]
            found[part] = fit_measures(table["chosen"], self._shares(part, table), groups=groups)
        return pd.DataFrame(found)

    def predict(self, plan: TableLike) -> pd.DataFrame:
        """Predict the fitted households' purchase `acts`, and `units`, by week, retailer and brand.

        `plan` is a table of offers, whose weeks are taken to follow the fitted ones and each other.
        """
        offers = Offers(plan, self._panel._names, self._panel.columns, self._panel._offers)
        acts = np.zeros(offers.present.shape)
        for week, (rows, expected) in enumerate(self._expected_acts(offers)):
            np.add.at(acts[week], (rows["retailer"].cat.codes, rows["brand"].cat.codes), expected)
        found = {"acts": acts} | ({"units": acts} if "units" in self._panel._acts else {})
        if "volume" in self.estimates:
            beta = self.estimates["volume"].params.to_numpy()
            found["units"] = acts * expected_units(beta[0] + offers.values @ beta[1:])
        index = pd.MultiIndex.from_product(offers.labels.values())
        return pd.DataFrame({name: values.ravel() for name, values in found.items()}, index)[
            offers.present.ravel()
        ]

    def validate(self, later: Panel) -> pd.Series:
        """Score the prediction of a later panel's purchases under its offers: the paper's Table 6.

        The rows are the fitted households' repertoires in every week. The last entry is the part of the later acts
        that lies outside them, which the model cannot predict.
        """
        fitted = self._panel._offers
        acts = later._acts
        if later.columns != self._panel.columns or not all(
            later._offers.labels[key].equals(fitted.labels[key]) for key in KEYS[1:]
        ):
            raise DataError("The later panel must have the fitted one's retailers, brands and columns.")
        size = fitted.present[0].size
        household = positions(later.households, self._panel.households)[acts["household"]]
        keys = household * size + acts["retailer"] * fitted.present.shape[2] + acts["brand"]
        parts = []
        for week, (rows, expected) in enumerate(self._expected_acts(later._offers)):
            cell = (
                rows["retailer"].cat.codes.to_numpy(dtype=int) * fitted.present.shape[2]
                + rows["brand"].cat.codes.to_numpy()
            )
            parts.append(
                (
                    np.isin(rows["household"] * size + cell, keys[acts["week"] == week]),
                    expected,
                    week * size + cell,
                )
            )
        observed, expected, group = map(np.concatenate, zip(*parts))
        found = fit_measures(observed, expected, groups=group)
        found["aggregate", "acts outside the repertoires"] = 1 - observed.sum() / len(
            acts.drop_duplicates(["household", *KEYS])
        )
        return found

    def __repr__(self) -> str:
        return f"PurchaseModel of {self._panel!r}: {', '.join(self.estimates)}"

    def _tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        homes = self._homes
        acts = self._panel._acts
        offers = self._panel._offers
        recency = pd.Categorical.from_codes(homes.recency()[:-1].ravel(), RECENCY)
        yield "when", homes.weeks(offers).assign(recency=recency, chosen=homes.bought.ravel())
        options = homes.options(acts["household"].to_numpy(), acts["week"].to_numpy(), offers)
        there, that = (
            options[key].cat.codes.to_numpy() == acts[key].to_numpy()[options["act"]] for key in KEYS[1:]
        )
        options["chosen"] = there & that
        if self._combined:
            yield "where and what", options
        else:
            yield from {"where": homes.by_retailer(options)[0], "what": options[there]}.items()

    def _estimate(self, part: str, table: pd.DataFrame) -> CellEstimates:
        mix = self._panel.columns
        factors = PARTS.get(part, [])
        if part == "when":
            continuous = ["frequency", *mix, *(f"last_{name}" for name in mix)]
            factors = ["recency"]
            order = []
            options: dict[str, Any] = {"period": "week"}
        else:
            order = [
                [f"{key}_loyalty[{level}]" for level in LOYALTY if (table[f"{key}_loyalty"] == level).any()]
                for key in factors
            ]
            continuous = mix
            factors = [*factors, *(f"{key}_loyalty" for key in factors)]
            options = {"task": "act"}
        terms = [*factors, *continuous, *(["sine", "cosine"] if part == "when" else [])]
        varied = [
            name
            for name in continuous
            if not self._exact and table[name].nunique() > BINS_FOR_THE_CLOSED_FORM
        ]
        bins = dict.fromkeys(varied, BINS_FOR_THE_CLOSED_FORM)
        cells = Cells(table, outcome="chosen", by=terms, bins=bins, **options)
        model = cell_logit(
            cells,
            " + ".join(name if name.isidentifier() else f"`{name}`" for name in terms),
            signs=self._signs,
            order=order,
        )
        if self._exact:
            return mle(model, period_totals=part == "when", client=self._client)  # type: ignore[return-value]
        return quasi_analytic(model, period_weight=1.0 * (part == "when"))

    def _shares(self, part: str, table: pd.DataFrame) -> np.ndarray:
        return self.estimates[part].predict(table)["share"].to_numpy()

    def _expected_acts(self, offers: Offers) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
        """Go through the weeks, carrying each household's chances of each class of recency along."""
        homes = self._homes
        everyone = np.arange(len(self._panel.households))
        state = np.eye(len(RECENCY))[homes.recency()[-1]].T
        for week, table in homes.weeks(offers).groupby("week"):
            buys = state * self._shares(
                "when", pd.concat([table.drop(columns="week").assign(recency=name) for name in RECENCY])
            ).reshape(state.shape)
            waits = state - buys
            rows = homes.options(everyone, np.full(len(everyone), week), offers)
            state = np.vstack([buys.sum(axis=0), waits[:-2], waits[-2:].sum(axis=0)])
            if self._combined:
                choice = self._shares("where and what", rows)
            else:
                retailers, place = homes.by_retailer(rows)
                choice = self._shares("where", retailers)[place] * self._shares(
                    "what", rows.assign(act=place)
                )
            yield rows, (state[0] * homes.acts_per_week)[rows["household"]] * choice
