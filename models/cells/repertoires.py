"""The tables of the household panel model: section 5 of Stoltenberg."""

import numpy as np
import pandas as pd
from scipy import sparse

from choicezoo.data.errors import DataError
from choicezoo.data.labels import label_text
from choicezoo.data.panel import Offers, Panel

LOYALTY = ("1: rare", "2: low", "3: middle", "4: high", "5: main")
LOYALTY_CUTS = (0.1, 0.2, 0.35, 0.55)
# The weeks since a household last bought stand for its inventory.
RECENCY = ("1", "2", "3", "4", "5 or more")
WEEKS_PER_YEAR = 365.25 / 7
OWN_COLUMNS = (
    "act",
    "household",
    "week",
    "retailer",
    "brand",
    "chosen",
    "frequency",
    "recency",
    "sine",
    "cosine",
    "units",
)


class Repertoires:
    """Each household's retailers and brands, with its loyalty to them: the class of their share of its acts.

    A household chooses among the brands that it has bought, at the retailers at which it has bought.
    """

    def __init__(self, panel: Panel) -> None:
        if clash := set(panel.columns) & set(OWN_COLUMNS):
            raise DataError(
                f"The model needs the name {clash.pop()!r} for a column of its own. Rename yours."
            )
        self._panel = panel
        acts = panel._acts
        offers = panel._offers
        classes = []
        for key in ("retailer", "brand"):
            share = acts.groupby("household")[key].value_counts(normalize=True).sort_index()
            loyalty = pd.Categorical.from_codes(np.searchsorted(LOYALTY_CUTS, share), LOYALTY)
            classes.append(share.index.to_frame(index=False).assign(**{f"{key}_loyalty": loyalty}))
        self.pairs = classes[0].merge(classes[1], on="household")
        self._starts = np.searchsorted(self.pairs["household"], np.arange(len(panel.households) + 1))
        self._usual = offers.values.sum(axis=0) / np.maximum(offers.present.sum(axis=0), 1)[..., None]
        self.bought = np.zeros((len(offers.present), len(panel.households)), dtype=bool)
        self.bought[acts["week"], acts["household"]] = True
        self._frequency = np.log(self.bought.mean(axis=0))
        self.acts_per_week = np.bincount(acts["household"]) / self.bought.sum(axis=0)

    def options(self, household: np.ndarray, week: np.ndarray, offers: Offers) -> pd.DataFrame:
        """List what each occasion offers. `act` numbers the occasions, and retailers and brands are categories."""
        sizes = np.diff(self._starts)[household]
        act = np.repeat(np.arange(len(household)), sizes)
        rows = self.pairs.iloc[
            np.arange(len(act)) + np.repeat(self._starts[household] - (sizes.cumsum() - sizes), sizes)
        ]
        cell = week[act], rows["retailer"].to_numpy(), rows["brand"].to_numpy()
        named = {
            key: pd.Categorical.from_codes(rows[key], list(map(label_text, offers.labels[key])))
            for key in ("retailer", "brand")
        }
        mix = dict(zip(self._panel.columns, offers.values[cell].T))
        return rows.assign(act=act, week=week[act], **named, **mix)[offers.present[cell]].reset_index(
            drop=True
        )

    def by_retailer(self, options: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """Average each retailer's marketing mix over the household's brands. Also give each option's new row."""
        groups = options.groupby(["act", "retailer"], observed=True, sort=False)
        rules = dict.fromkeys(["week", "retailer_loyalty"], "first") | dict.fromkeys(
            self._panel.columns, "mean"
        )
        return groups.agg(
            rules | ({"chosen": "max"} if "chosen" in options else {})
        ).reset_index(), groups.ngroup().to_numpy()

    def weeks(self, offers: Offers) -> pd.DataFrame:
        """List every week's households, with the season and how far their repertoire's mix is from the usual.

        `last_` columns are the week before's. Offers other than the fitted ones follow those.
        """
        count = len(offers.present)
        households = len(self._frequency)
        cells = self.pairs["retailer"] * offers.present.shape[2] + self.pairs["brand"]
        member = sparse.csr_array(
            (np.ones(len(cells)), cells, self._starts), (households, offers.present[0].size)
        )
        on_sale = np.maximum(member @ offers.present.reshape(count, -1).T.astype(float), 1)
        weeks = offers.labels["week"]
        angle = (
            2
            * np.pi
            * (
                weeks.to_numpy() / WEEKS_PER_YEAR
                if weeks.dtype.kind == "i"
                else weeks.dayofyear.to_numpy() / 365.25
            )
        )
        table = {
            "week": np.repeat(np.arange(count), households),
            "frequency": np.tile(self._frequency, count),
        }
        table |= {
            "sine": np.repeat(np.sin(angle), households),
            "cosine": np.repeat(np.cos(angle), households),
        }
        fitted = self._panel._offers
        before = None if offers is fitted else self.weeks(fitted)[-households:]
        for name, excess in zip(self._panel.columns, np.moveaxis(offers.values - self._usual, -1, 0)):
            grid = (member @ (excess * offers.present).reshape(count, -1).T / on_sale).T
            table |= {
                name: grid.ravel(),
                f"last_{name}": np.vstack(
                    [np.zeros(households) if before is None else before[name], grid[:-1]]
                ).ravel(),
            }
        return pd.DataFrame(table)

    def recency(self) -> np.ndarray:
        """Return each household's class of `RECENCY` in each fitted week and the one after, from the last class."""
        found = [np.full(self.bought.shape[1], len(RECENCY) - 1)]
        for bought in self.bought:
            found.append(np.where(bought, 0, np.minimum(found[-1] + 1, len(RECENCY) - 1)))
        return np.array(found)
