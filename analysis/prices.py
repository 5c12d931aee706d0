"""A grid of prices to try, and the result of trying them."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, Draws, interval_table
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.files import fold
from choicezoo.data.labels import label_text

MOST_CANDIDATES = 20_000


@dataclass(frozen=True)
class PriceSearch:
    """Expected profit per person and occasion at each combination of prices. Without costs, profit is revenue.

    Attributes
    ----------
    prices, shares
        A row for each candidate: your prices, and the mean chance that each thing on offer is taken.
    profit
        Posterior draws by (chain, draw, candidate).
    warning
        Set if the fit has not converged.
    together
        With two or more bundles on a menu, a row for each candidate: the mean chance that each two are both taken.
    """

    prices: pd.DataFrame
    shares: pd.DataFrame
    profit: xr.DataArray
    warning: str | None = None
    together: pd.DataFrame | None = field(default=None, kw_only=True)

    @property
    def best(self) -> pd.Series:
        """The prices with the highest posterior mean profit."""
        return self.prices.iloc[int(np.argmax(self.profit.mean(SAMPLE_DIMS).to_numpy()))].rename(
            self.warning or "price"
        )

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Rank the candidates by mean profit, with its interval and the probability that each is the best.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        table = interval_table(self.profit, prob)
        table["p_best"] = (self.profit == self.profit.max("candidate")).mean(SAMPLE_DIMS).to_series()
        table.index = pd.MultiIndex.from_frame(self.prices)
        return table.sort_values("mean", ascending=False).rename_axis(columns=self.warning)

    def __repr__(self) -> str:
        return (
            f"The best of {len(self.prices):,} candidates, by profit per occasion:\n{self.summary().head()}"
        )


class PriceGrid:
    """The `candidates`: every combination of the prices to try for some of `names`. `rivals` has others' prices."""

    def __init__(
        self,
        names: list[str],
        grid: Mapping[Any, Iterable[float]],
        costs: Mapping[Any, float],
        rivals: Mapping[Any, float],
    ) -> None:
        own, fixed, unit_costs = (
            _by_name(kind, given, names)
            for kind, given in {"grid": grid, "rivals": rivals, "costs": costs}.items()
        )
        if not own or set(own) & set(fixed) or set(unit_costs) - set(own):
            raise DataError(
                "grid must give prices to try. costs can name only what it names, and rivals only the rest."
            )
        if (count := np.prod([float(len(values)) for values in own.values()])) > MOST_CANDIDATES:
            raise DataError(
                f"The grid has {count:,.0f} combinations. Search at most {MOST_CANDIDATES:,}, and then a finer grid."
            )
        self.candidates = pd.DataFrame(itertools.product(*own.values()), columns=list(own)).rename_axis(
            "candidate"
        )
        self.rivals = {name: price[0] for name, price in fixed.items()}
        self._margins = self.candidates.to_numpy() - [unit_costs.get(name, [0.0])[0] for name in own]

    def result(self, sample: Draws, shares: np.ndarray, labels: list[str]) -> PriceSearch:
        """Value the candidates, given their (draw, candidate, label) shares."""
        candidates = self.candidates
        profit = (shares[..., [labels.index(name) for name in candidates]] * self._margins).sum(axis=-1)
        return PriceSearch(
            candidates,
            pd.DataFrame(shares.mean(axis=0), candidates.index, labels),
            sample.stack(profit, {"candidate": candidates.index}, "profit"),
        )


def named_like_price(columns: Sequence[str]) -> str | None:
    """Return the column called price, or else the only one with that in its name."""
    found = [name for name in columns if fold(name) == "price"] or [
        name for name in columns if "price" in fold(name)
    ]
    return found[0] if len(found) == 1 else None


def _by_name(kind: str, given: Mapping[Any, Any], names: list[str]) -> dict[str, np.ndarray]:
    if not isinstance(given, Mapping):
        raise DataError(f"{kind} must be a dict from names to numbers, not {given!r}.")
    found = {}
    for name, values in given.items():
        require_one_of("product, item or bundle on offer called", label_text(name), names)
        numbers = pd.to_numeric(pd.Series(np.ravel(values)), errors="coerce").to_numpy(dtype=float)
        if not len(numbers) or not np.isfinite(numbers).all() or (kind != "grid" and len(numbers) > 1):
            raise DataError(
                f"{kind}[{name!r}] must be {'a list of numbers' if kind == 'grid' else 'one number'}, not {values!r}."
            )
        found[label_text(name)] = np.unique(numbers)
    return found
