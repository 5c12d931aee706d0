"""Prices after a merger in Nevo's 94 markets for cereal, beside pyblp, in processor time per market and draw."""

import runpy
import time
import warnings
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.common import ROOT, show
from choicezoo.analysis.equilibrium.solver import implied_costs, solve
from choicezoo.models.rules.logit import LOGIT

nevo = SimpleNamespace(**runpy.run_path(str(ROOT / "tests" / "references" / "nevo.py")))
ROUNDS = 9
# Our solver takes so little time that it is run this often in each round.
REPEATS = 50
DRAWS = 1000
NESTED_DRAWS = 50


def processor_time(work: Callable[[], Any], repeats: int) -> float:
    """Return the seconds that one call takes."""
    started = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - started) / repeats


def through_a_fit(products: pd.DataFrame, draws: int, nests: str | None = None) -> Callable[[], Any]:
    """Return what solves the first market's merger under each draw of a fit, whose 20 nodes are Nevo's number."""
    sales = cz.data.Sales(products, market="market_ids", product="product_ids", share="shares")
    model = cz.models.aggregate_logit(
        sales, "product_ids + prices", random=["prices"], signs={"prices": "negative"}, nests=nests, nodes=20
    )
    fit = cz.fit(model, chains=1, draws=draws, tune=100, random_seed=1, progressbar=False)
    market = products["market_ids"][0]
    rows = products[products["market_ids"] == market]
    costs = fit.costs(market, owners="firm_ids", price="prices")
    owners = dict(zip(rows["product_ids"], nevo.merged(rows["firm_ids"])))
    return partial(fit.equilibrium, market, costs=costs, owners=owners, price="prices")


def main() -> None:
    """Compare the answers, and then time everything in turn, so that a busy machine slows all alike."""
    warnings.simplefilter("ignore", cz.analysis.EquilibriumWarning)
    results, products, _ = nevo.pyblp_results()
    theirs = nevo.answers()
    consumers = nevo.consumers(theirs)
    costs = implied_costs(consumers, LOGIT, nevo.firms(theirs["firm_ids"][0]))
    ours = partial(solve, consumers, LOGIT, nevo.firms(nevo.merged(theirs["firm_ids"][0])), costs)
    for name, values in {"costs": costs, "merger_prices": ours().price}.items():
        print(f"Largest relative difference in {name}: {abs(values / theirs[name] - 1).max():.1e}")

    markets = len(costs)
    firm_ids = nevo.merged(products["firm_ids"])
    tasks = {
        "pyblp": (partial(results.compute_prices, firm_ids=firm_ids, costs=costs.reshape(-1, 1)), 1, markets),
        "solver, max_multiple=1": (partial(ours, max_multiple=1), REPEATS, markets),
        "solver": (ours, REPEATS, markets),
        "fit.equilibrium": (through_a_fit(products, DRAWS), 1, DRAWS),
        "fit.equilibrium, nests": (through_a_fit(products, NESTED_DRAWS, "mushy"), 1, NESTED_DRAWS),
    }
    seconds = pd.DataFrame(
        {name: processor_time(work, repeats) / cases for name, (work, repeats, cases) in tasks.items()}
        for _ in range(ROUNDS)
    )
    ratios = seconds.rdiv(seconds["pyblp"], axis=0)
    columns = {"microseconds": 1e6 * seconds.median(), "ratio": ratios.median()}
    show(pd.DataFrame(columns | {"least": np.min(ratios, axis=0), "most": np.max(ratios, axis=0)}))
