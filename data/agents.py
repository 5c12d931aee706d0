"""The people who live in each market."""

import re

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, few
from choicezoo.data.labels import label_text, positions
from choicezoo.data.layout import encode
from choicezoo.data.overview import Overview, Shown
from choicezoo.data.table import Table, TableLike, require_names

PYBLP_WEIGHTS = "weights"
PYBLP_NODES = re.compile(r"nodes(\d+)")


class Agents(Shown):
    """A sample of each market's people with their demographics, such as rows of a census.

    Parameters
    ----------
    table
        A row for each person or kind of person in each market. pyblp's agent data can be given as they are: their
        columns ``nodes0``, ``nodes1`` and so on then hold each agent's standard normal tastes.
    market
        The column that labels the market, as the sales do.
    weight
        The column that says for how many people a row stands. Only the proportions within a market count. By default
        it is a column called ``weights``, and without one all rows count alike.

    Raises
    ------
    DataError
        If a weight is missing or negative, or all of a market's are zero.

    Examples
    --------
    >>> import pandas as pd
    >>> import choicezoo as cz
    >>> census = pd.DataFrame({"city": ["A", "A", "B"], "income": [2.1, 5.4, 3.3], "homes": [600, 400, 900]})
    >>> cz.data.Agents(census, market="city", weight="homes")
    Agents(3 agents, 2 markets, weighted by homes)
    """

    _LABELS = ("market",)

    def __init__(self, table: TableLike, *, market: str, weight: str | None = None) -> None:
        require_names(market=market, weight=weight)
        self._rows = rows = Table(table, labels=[market])
        weight = weight or (PYBLP_WEIGHTS if rows.has(PYBLP_WEIGHTS) else None)
        self._columns = {"market": market, "weight": weight}
        self._markets, self._market_of_row = encode(rows.labels(market), "market", dates=True)
        weights = rows.numbers(weight) if weight else np.ones(len(rows))
        rows.refuse(weights < 0, f"The weight {weight!r} is negative", "Correct it, or remove the row.")
        self._totals = np.bincount(self._market_of_row, weights)
        if not self._totals.all():
            raise DataError(
                f"Every weight is zero in market {few(map(label_text, self._markets[self._totals == 0]))}. "
                "Give it some agents who count."
            )
        self._weights = weights / self._totals[self._market_of_row]

    @property
    def markets(self) -> pd.Index:
        """The market labels, in order."""
        return self._markets

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the rows."""
        return self._rows.frame.copy()

    def __repr__(self) -> str:
        weighted = f", weighted by {self._columns['weight']}" if self._columns["weight"] else ""
        return f"Agents({len(self._rows):,} agents, {len(self._markets):,} markets{weighted})"

    def _places(self, markets: pd.Index) -> np.ndarray:
        """Find markets among these, or refuse those that have no agents."""
        found = positions(markets, self._markets)
        if (found < 0).any():
            raise DataError(
                f"Market {few(map(label_text, markets[found < 0]))} has no agents. Add rows for it to the Agents, "
                f"whose markets are {few(map(label_text, self._markets))}."
            )
        return found

    def _node_columns(self) -> list[str]:
        """Name the columns of pyblp's nodes, in their order."""
        numbered = {name: PYBLP_NODES.fullmatch(str(name)) for name in self._rows.frame}
        return [name for _, name in sorted((int(own[1]), name) for name, own in numbered.items() if own)]

    def _overview(self) -> Overview:
        counts = {"agents": np.bincount(self._market_of_row), "weight": self._totals}
        return Overview(pd.DataFrame(counts, self._markets), self._rows, self._columns)
