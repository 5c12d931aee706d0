"""Time per gradient on 104 tuna weeks, and on ten copies of them."""

import itertools

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.common import FORMULA, INSTRUMENTS, best_time, show, tuna
from choicezoo.models.core.origin import origin_of
from choicezoo.samplers.sales.points import FixedShares
from choicezoo.samplers.sales.state import Problem


def gradient_seconds(copies: int) -> float:
    """Time the density and its gradient between two nearby points, so that each call inverts the shares."""
    rows = tuna(104).to_frame()
    table = pd.concat(rows.assign(week=rows.week + 1000 * copy) for copy in range(copies))
    sales = cz.data.Sales(table, market="week", product="brand", units="units", market_size="customers")
    model = cz.models.aggregate_logit(sales, FORMULA, random=["price"], instruments=INSTRUMENTS)
    problem = Problem(origin_of(model).specification)
    density = FixedShares(problem)
    start = density.hold(problem.guess(np.random.default_rng(0)), problem.spec.smoothed_shares).position
    positions = itertools.cycle([start + 0.1, start])
    return best_time(lambda: [density(next(positions)) for _ in range(10)]) / 10


def main() -> None:
    """Print both times and their ratio."""
    table = pd.DataFrame(
        {"ms per gradient": {104 * copies: 1000 * gradient_seconds(copies) for copies in (1, 10)}}
    )
    show(table.assign(ratio=table.iloc[:, 0] / table.iloc[0, 0]).rename_axis("markets"))
