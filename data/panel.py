"""A household panel: purchase acts, and what retailers offered each week."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few
from choicezoo.data.labels import as_times, is_text, label_text, positions
from choicezoo.data.layout import encode
from choicezoo.data.limits import require_filled_grid
from choicezoo.data.overview import Overview, Shown
from choicezoo.data.table import Table, TableLike, require_names

KEYS = ("week", "retailer", "brand")


class Offers:
    """The marketing mix as (week, retailer, brand, column) `values`, and which cells are `present`."""

    def __init__(
        self, table: TableLike, names: dict[str, str], columns: list[str], known: "Offers | None" = None
    ) -> None:
        rows = Table(table, labels=[names[key] for key in KEYS])
        self.labels = {}
        codes = []
        for key in KEYS:
            self.labels[key], code = encode(rows.labels(names[key]), key, dates=key == "week")
            if known and key != "week":
                code = locate(rows, names[key], known.labels[key], "the fitted offers")
                self.labels[key] = known.labels[key]
            codes.append(code)
        self.labels["week"] = as_times(self.labels["week"])
        if is_text(self.labels["week"]):
            raise DataError(
                f"The order of the weeks ({few(self.labels['week'], 3)}) is unknown. Number them, or write YYYY-MM-DD."
            )
        rows.refuse(
            pd.DataFrame(np.transpose(codes)).duplicated().to_numpy(),
            "An offer appears twice",
            "Keep one row for each.",
        )
        weeks, retailers, brands = map(len, self.labels.values())
        require_filled_grid(weeks * retailers, brands, len(rows), names["retailer"], names["brand"])
        self.present = np.zeros([len(labels) for labels in self.labels.values()], dtype=bool)
        self.values = np.zeros((*self.present.shape, len(columns)))
        self.present[*codes] = True
        self.values[*codes] = np.column_stack([rows.numbers(name) for name in columns])


def locate(rows: Table, column: str, among: pd.Index, where: str) -> np.ndarray:
    """Find each row's label among known ones, or refuse it."""
    labels, code = encode(rows.labels(column), column, dates=among.dtype.kind == "M")
    found = positions(as_times(labels) if among.dtype.kind == "M" else labels, among)
    if (found < 0).any():
        raise DataError(
            f"Column {column!r} has {few(map(label_text, labels[found < 0]))}, which {where} lack. Add or remove them."
        )
    return found[code]


class Panel(Shown):
    """Households' purchases in one category, with the prices and promotions that they faced.

    Parameters
    ----------
    purchases
        A row for each purchase act.
    offers
        A row for each brand at each retailer in each week in which it was on sale there.
    household, week, retailer, brand
        The columns of labels. `offers` has the last three. Weeks are whole numbers or dates.
    columns
        The numeric columns of `offers` that make up the marketing mix.
    units
        The column of `purchases` that says how many units an act bought.

    Raises
    ------
    DataError
        If the tables cannot be read as a panel. Nothing is dropped or repaired.
    """

    def __init__(
        self,
        purchases: TableLike,
        offers: TableLike,
        *,
        household: str,
        week: str,
        retailer: str,
        brand: str,
        columns: Iterable[str] = ("price", "promotion"),
        units: str | None = None,
    ) -> None:
        require_names(household=household, week=week, retailer=retailer, brand=brand, units=units)
        self._names = dict(zip(KEYS, (week, retailer, brand)))
        self.columns = [columns] if isinstance(columns, str) else list(columns)
        if not self.columns:
            raise DataError("columns= must name the marketing mix, such as price.")
        self._offers = Offers(offers, self._names, self.columns)
        rows = Table(purchases, labels=[household, week, retailer, brand])
        self.households, who = encode(rows.labels(household), "household", dates=False)
        codes = {key: locate(rows, self._names[key], self._offers.labels[key], "the offers") for key in KEYS}
        rows.refuse(
            ~self._offers.present[*codes.values()],
            "A purchase has no offer",
            "Add its week, retailer and brand to the offers.",
        )
        self._acts = pd.DataFrame({"household": who, **codes})
        if units is not None:
            self._acts["units"] = bought = rows.numbers(units)
            rows.refuse(
                (bought < 1) | (bought % 1 != 0),
                f"Column {units!r} is not a whole number of at least 1",
                "Count packs.",
            )
        self._acts = self._acts.sort_values(list(self._acts.columns), ignore_index=True)

    def _overview(self) -> Overview:
        offers = self._offers
        brands = offers.labels["brand"]
        counts = {"offers": offers.present.sum(axis=(0, 1))}
        counts["purchase acts"] = np.bincount(self._acts["brand"], minlength=len(brands))
        mix = pd.DataFrame(offers.values[offers.present], columns=self.columns)
        return Overview(pd.DataFrame(counts, brands), Table(mix), {})

    def __repr__(self) -> str:
        weeks, retailers, brands = self._offers.present.shape
        offers = f"{weeks} weeks, {retailers} retailers, {brands} brands"
        return f"Panel({len(self._acts):,} purchase acts, {len(self.households):,} households, {offers})"
