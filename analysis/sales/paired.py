"""The shares of two versions of the same markets, under the same shocks."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from choicezoo.analysis.lift import require_same
from choicezoo.analysis.sales.demand import rule_of, shock_draws
from choicezoo.analysis.sales.scenarios import read_markets
from choicezoo.data.files import fold
from choicezoo.data.labels import positions
from choicezoo.models.core.arrays import Draw
from choicezoo.models.sales.markets import Markets
from choicezoo.models.sales.shares import market_shares
from choicezoo.models.sales.specification import SalesSpecification


class PairedDemand:
    """Shocks are drawn once, for the baseline's markets with the plan's new products added."""

    def __init__(
        self, spec: SalesSpecification, plan: Markets, baseline: Markets, rule: str, like: Mapping[str, str]
    ) -> None:
        require_same("markets", plan.labels, baseline.labels)
        self._spec = spec
        self._both = read_markets(spec, _with_entrants(baseline, plan), like)
        self._draws = shock_draws(spec, self._both, rule, like)
        self._rule = rule_of(spec, baseline)
        self._versions = [
            (
                one,
                positions(one.options, self._both.options),
                spec.offset_of(one, like),
                spec.links_of(one, like),
            )
            for one in (plan, baseline)
        ]
        fitted = positions(baseline.labels, spec.markets.labels)
        sizes = spec.all_counts.sum(axis=1)[fitted] if (fitted >= 0).all() else np.ones(len(baseline))
        self._weights = sizes / sizes.sum()

    def shares(self, rng: np.random.Generator, draw: Draw) -> list[np.ndarray]:
        """Return the plan's and the baseline's shares of all the markets. Fitted ones count by their size."""
        spec = self._spec
        beta = draw["beta"] + self._draws.shifts(rng, draw)
        shocks = np.zeros(self._both.offered.shape)
        shocks[self._both.row_market, self._both.row_option] = self._draws.shocks(rng, draw)
        nodes = self._rule.under(draw)
        found = []
        for markets, options, offset, links in self._versions:
            delta = (markets.x * beta[markets.row_market]).sum(axis=1) + markets.relative(shocks[:, options])
            x = np.ascontiguousarray(markets.x[:, spec.tastes.positions])
            shares = market_shares(delta + offset(draw), x, nodes._replace(links=links(draw)), markets.starts)
            found.append(self._weights @ markets.spread(shares))
        return found


def _with_entrants(baseline: Markets, plan: Markets) -> pd.DataFrame:
    """Add to the baseline's table the plan's rows for products that it does not offer in their market."""
    old, new = baseline.layout, plan.layout
    product = positions(plan.products, baseline.products)[new.product_of_row]
    is_new = (product < 0) | ~old.offered[new.market_of_row, product]
    if not is_new.any():
        return old.table.frame
    spelling = {fold(str(name)): name for name in old.table.frame}
    added = new.table.frame[is_new].rename(columns=lambda name: spelling.get(fold(str(name)), name))
    labels = old.table.column(old.market)
    first_rows = np.unique(old.market_of_row, return_index=True)[1]
    added[labels.name] = labels.to_numpy()[first_rows[new.market_of_row[is_new]]]
    return pd.concat([old.table.frame, added], ignore_index=True)
