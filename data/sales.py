"""Aggregate sales: how much of each product sold in each market."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few, require_count, unknown
from choicezoo.data.gaps import with_gaps_filled
from choicezoo.data.labels import as_times, is_text, label_text, positions, typed_labels
from choicezoo.data.layout import Layout
from choicezoo.data.overview import Overview, Shown
from choicezoo.data.table import Table, TableLike, require_names

# Shares printed to three decimals can miss a total of 1 by this much for each product.
ROUNDING = 5e-4


class Sales(Shown):
    """Sales by market and product, from a table with one row for each product on offer in each market.

    Parameters
    ----------
    table
        A table of pandas, polars or Arrow, which is never changed, or the path of a file.
    market, product
        The columns that label a row. A market is a week, a store, or any set of consumers who face one
        offer. A product without a row in a market was not offered there.
    units, share
        The column of units sold, or that of shares of the market as fractions. Give one of the two.
    market_size
        The column of consumers in each market, or one number for all. Those who buy nothing choose the
        outside good. Sizes and units need not be whole.
    reference
        The product against which the others are measured when there is no outside good. Units without a
        market size have none, and their reference defaults to the best seller that every market offers.
    exclude_markets
        Markets to leave out. Summaries and reports list them.

    Raises
    ------
    DataError
        If the table cannot be read as sales. Nothing is dropped or repaired.
    """

    _LABELS = ("market", "product")

    def __init__(
        self,
        table: TableLike,
        *,
        market: str,
        product: str,
        units: str | None = None,
        share: str | None = None,
        market_size: str | float | None = None,
        reference: object = None,
        exclude_markets: Iterable[object] = (),
    ) -> None:
        require_names(market=market, product=product, units=units, share=share, market_size=market_size)
        if (units is None) == (share is None):
            raise DataError(
                "Name the column of units sold with units=, or that of shares with share=, not both."
            )
        single = isinstance(exclude_markets, str) or not isinstance(exclude_markets, Iterable)
        self._excluded: list[object] = [exclude_markets] if single else list(exclude_markets)
        rows = _without_markets(Table(table, labels=[market, product]), market, self._excluded)
        rows = with_gaps_filled(rows, option=product, available=None, kept=[units, share, market_size])
        self._layout = Layout(rows, market=market, product=product)
        self._options = {"units": units, "share": share, "market_size": market_size}
        sold = self._layout.grid(self._non_negative(units or share or ""))
        self._size = self._read_size(market_size)
        if share is None:
            self._shares = self._shares_from_units(sold, has_reference=reference is not None)
        else:
            self._shares = self._checked_shares(sold, share, has_reference=reference is not None)
        has_outside_good = reference is None and (share is not None or market_size is not None)
        self._reference = None if has_outside_good else self._choose_reference(reference, sold)
        self._units = (
            sold if share is None else None if self._size is None else self._shares * self._size[:, None]
        )

    @property
    def markets(self) -> pd.Index:
        """The market labels, in order. Whole numbers and unambiguous dates have their own type."""
        return self._layout.markets

    @property
    def products(self) -> pd.Index:
        """The product labels, in order."""
        return self._layout.products

    @property
    def reference(self) -> object:
        """The reference product, or None if there is an outside good."""
        return self._reference

    @property
    def shares(self) -> pd.DataFrame:
        """Shares of the market, with markets as rows. NaN marks a product that was not offered."""
        return self._labelled(self._shares)

    @property
    def units(self) -> pd.DataFrame | None:
        """Units sold, laid out like `shares`. None if only shares are known."""
        return None if self._units is None else self._labelled(self._units)

    @property
    def market_size(self) -> pd.Series | None:
        """Consumers in each market. None if only shares are known."""
        return None if self._size is None else pd.Series(self._size, index=self.markets, copy=True)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the rows in use, for instance to edit into a what-if table."""
        frame = self._layout.table.frame.copy()
        layout = self._layout
        if self.markets.dtype.kind == "i":  # a file's labels were read as text
            frame[layout.table.column(layout.market).name] = self.markets[layout.market_of_row]
        return frame

    def split(self, first: int) -> tuple["Sales", "Sales"]:
        """Split into the `first` markets and the later ones, to fit on one and forecast the other.

        Parameters
        ----------
        first
            How many markets go to the first part.
        """
        require_count("first", first)
        if first >= len(self.markets):
            raise DataError(
                f"There are {len(self.markets)} markets, so splitting at {first} leaves none over."
            )
        if is_text(as_times(self.markets)):
            raise DataError(
                f"The markets ({few(self.markets, 3)}) are neither whole numbers nor dates that read one way "
                "only, so their order is unknown. Write dates as YYYY-MM-DD, or number the markets."
            )
        early = self._layout.market_of_row < first
        parts = self._with_rows(self.to_frame()[early]), self._with_rows(self.to_frame()[~early])
        parts[0]._excluded = parts[1]._excluded = self._excluded
        return parts

    def _overview(self) -> Overview:
        names = {"count": "markets", "min": "lowest share", "median": "median share", "max": "highest share"}
        layout = self._layout
        roles = {"market": layout.market, "product": layout.product}
        roles |= {role: name for role, name in self._options.items() if isinstance(name, str)}
        left_out = [f"The excluded markets {few(self._excluded, 10)}."] if self._excluded else []
        note = "There is an outside good, so a formula's first factor keeps all its levels."
        base = None if self._reference is None else label_text(self._reference)
        options = self.shares.agg(list(names)).rename(names).T
        return Overview(options, layout.table, roles, "product", left_out, [] if base else [note], base)

    def __repr__(self) -> str:
        baseline = "an outside good" if self._reference is None else f"reference product {self._reference!r}"
        parts = [f"{len(self.markets)} markets", f"{len(self.products)} products", baseline]
        if self._size is not None:
            parts.append(f"median market size {np.median(self._size):,.0f}")
        if absent := (~self._layout.offered).sum():
            parts.append(f"{absent} cells not offered")
        if self._excluded:
            parts.append(f"excluded markets: {few(self._excluded, 10)}")
        return f"Sales({', '.join(parts)})"

    def _with_rows(self, table: TableLike) -> "Sales":
        """Read another table that has the same columns."""
        names = {"market": self._layout.market, "product": self._layout.product}
        return Sales(table, **names, **self._options, reference=self._reference)  # type: ignore[arg-type]

    def _labelled(self, grid: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(np.where(self._layout.offered, grid, np.nan), self.markets, self.products)

    def _refuse_markets(self, bad: np.ndarray, problem: str, fix: str) -> None:
        if bad.any():
            raise DataError(
                f"{problem} in {self._layout.market} {few(map(label_text, self.markets[bad]))}. {fix}"
            )

    def _non_negative(self, column: str) -> np.ndarray:
        values = self._layout.table.numbers(column)
        self._layout.table.refuse(
            values < 0, f"Column {column!r} is negative", "Net returns out, or drop the row."
        )
        return values

    def _read_size(self, market_size: str | float | None) -> np.ndarray | None:
        if market_size is None:
            return None
        if isinstance(market_size, str):
            size = self._layout.per_market(market_size)
        else:
            size = np.full(len(self.markets), float(market_size))
        bad = ~(np.isfinite(size) & (size > 0))
        self._refuse_markets(bad, f"The market size {market_size!r} is not positive", "Count the consumers.")
        return size

    def _shares_from_units(self, units: np.ndarray, *, has_reference: bool) -> np.ndarray:
        total = units.sum(axis=1)
        name = self._options["market_size"]
        if self._size is None:
            self._refuse_markets(
                total == 0, "Nothing was sold", "Give a market_size=, or exclude such markets."
            )
            self._size = total
            return units / total[:, None]
        sold_out = np.isclose(total, self._size, rtol=1e-9, atol=0)
        self._refuse_markets(
            (total > self._size) & ~sold_out,
            f"The market size {name!r} is below the total units",
            "It must count every potential purchase, made or not.",
        )
        if has_reference:
            self._refuse_markets(
                ~sold_out,
                f"With a reference product everyone buys, but the units fall short of {name!r}",
                "Remove reference= to have an outside good, or market_size= to have none.",
            )
        elif sold_out.all():
            raise DataError(
                f"The units add up to {name!r} in every market, so there is no outside good. "
                "Name a reference product with reference=, or give a larger market_size=."
            )
        return units / self._size[:, None]

    def _checked_shares(self, shares: np.ndarray, column: str, *, has_reference: bool) -> np.ndarray:
        total = shares.sum(axis=1)
        slack = np.minimum(ROUNDING * self._layout.offered.sum(axis=1), 0.02)
        self._refuse_markets(
            total > 1 + (slack if has_reference or (total > 1 - slack).all() else 1e-9),
            f"Column {column!r} sums to more than 1 (up to {total.max():.4g})",
            "If it holds percentages, divide it by 100. If it then sums to 1, name a product as reference=.",
        )
        if has_reference:
            self._refuse_markets(
                total < 1 - slack,
                f"With a reference product everyone buys, but column {column!r} sums to less than 1",
                "Remove reference= to let the rest be an outside good.",
            )
        # Rounded shares scatter on both sides of 1. Totals that all stay below it leave a small outside share.
        elif (total > 1 - slack).all() and total.max() > 1 - 1e-9:
            raise DataError(
                f"Column {column!r} sums to 1 in every market, so there is no outside good. Name a reference "
                "product with reference=, or give units= and a market_size= that counts those who buy nothing."
            )
        return shares

    def _choose_reference(self, reference: object, sold: np.ndarray) -> object:
        everywhere = self._layout.offered.all(axis=0)
        if len(self.products) < 2:
            raise DataError("One product and no outside good leave no choice. Give a market_size=.")
        if reference is None:
            if not everywhere.any():
                raise DataError(
                    "No product is in every market, so none can be the reference. Give a market_size=."
                )
            return self.products.tolist()[np.argmax(np.where(everywhere, sold.sum(axis=0), -1))]
        (position,) = positions([reference], self.products)
        if position < 0:
            raise unknown("product", reference, self.products)
        self._refuse_markets(
            ~self._layout.offered[:, position],
            f"The reference product {reference!r} is not offered",
            "Choose one that every market offers.",
        )
        return self.products.tolist()[position]


def _without_markets(table: Table, market: str, excluded: list[object]) -> Table:
    if not excluded:
        return table
    codes, texts = pd.factorize(table.labels(market))
    typed = typed_labels(list(texts), dates=True)
    found = np.maximum(positions(excluded, texts), positions(excluded, typed))
    if (found < 0).any():
        raise unknown(f"{market} to exclude called", excluded[np.argmin(found)], texts)
    return table.take(~np.isin(codes, found))
