"""The simulator's page: its size, the time of a redraw in Chromium, and how its shares agree with `predict`."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import choicezoo as cz
from benchmarks.browser import Browser, chromium
from benchmarks.common import FORMULA, INSTRUMENTS, ROOT, choice_study, show, tuna
from choicezoo.analysis.draws import SAMPLE_DIMS

FOLDER = ROOT / "out" / "bench" / "simulator"
DATA = ROOT / "examples" / "data"
MARKETS = 10
CHANGES = 30
# Puts a table's rows on the page, with levels given by their labels, and returns the summaries of their shares.
OFFER = """(rows => {
    const valueOf = (cell, { levels }) => (typeof cell === "string" ? levels.indexOf(cell) : cell);
    const valuesOf = row => MARKET.columns.map(column => valueOf(row[column.name], column));
    setProducts(rows.map((row, id) => ({ id, name: `P${id}`, values: valuesOf(row) })));
    keepAsBase();
    return state.rows.slice(0, rows.length).map(row => row.share);
})"""
# Gives one product another price as typing does, and waits until the next frame is painted.
CHANGE = """((place, factor) => new Promise(done => {
    const input = cardOf(state.products[place]).querySelector(`[data-place="${MARKET.price.column}"]`);
    const start = performance.now();
    input.value = input.value * factor;
    input.dispatchEvent(new Event("input"));
    requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
}))"""


def large_study(terms: int, **options: Any) -> pm.Model:
    """Simulate 1,000 people, all of whose tastes vary, and who choose among ten products or none."""
    beta = {"price": -1.0} | {f"x{k}": 0.3 * (-1) ** k for k in range(1, terms)}
    spreads = dict.fromkeys(beta, 0.3)
    study = cz.models.simulate_choices(
        people=1000, tasks=3, alternatives=10, beta=beta, taste_sd=spreads, none=True, random_seed=1
    )
    return cz.models.mixed_logit(study.choices, " + ".join(["0", *beta]), correlated=False, **options)


def chocolate() -> pm.Model:
    """Build the manual's example."""
    columns: dict[str, Any] = {
        "person": "respondent",
        "task": "task",
        "alternative": "alt",
        "chosen": "chosen",
    }
    choices = cz.data.Choices(DATA / "chocolate_dual.csv.gz", **columns, would_buy="would_buy")
    formula = "brand + price + cocoa + sugar + nuts"
    return cz.models.mixed_logit(choices, formula, random=["brand", "price", "cocoa"], correlated=False)


def canada() -> pm.Model:
    """Build a nested logit of travel modes."""
    choices = cz.data.Choices(DATA / "mode_canada.csv.gz", task="case", alternative="alt", chosen="chosen")
    return cz.models.mnl(choices, "alt + freq + cost + ivt + ovt", nests={"ground": ["car", "train", "bus"]})


# Each case has its model, its column of prices, and the length of its fit. The large ones need not converge.
SHORT = {"chains": 2, "tune": 60, "draws": 300}
CONVERGED = {"until": "converged"}
HALVES = {"first": [1, 2, 3, 4, 5], "second": [6, 7, 8, 9, 10]}
CASES: dict[str, tuple[Callable[[], pm.Model], str, dict[str, Any]]] = {
    "1,000 people, 10 tastes": (partial(large_study, 10), "price", SHORT),
    "1,000 people, 25 tastes": (partial(large_study, 25), "price", SHORT),
    "1,000 people, 10 tastes, nests": (partial(large_study, 10, nests=HALVES), "price", SHORT),
    "chocolate": (chocolate, "price", CONVERGED),
    "electricity, 3 classes": (
        lambda: cz.models.latent_class_logit(*choice_study("electricity"), classes=3),
        "pf",
        CONVERGED,
    ),
    "canada, nests": (canada, "cost", CONVERGED),
    "tuna": (
        lambda: cz.models.aggregate_logit(
            tuna(), FORMULA, random=["price"], signs={"price": "negative"}, instruments=INSTRUMENTS
        ),
        "price",
        {"chains": 2, "draws": 1000},
    ),
}


def offer(browser: Browser, table: pd.DataFrame) -> pd.DataFrame:
    """Make a table the open page's market and base case. Return each row's share, its interval and its error."""
    return pd.DataFrame(browser.run(f"{OFFER}({table.to_json(orient='records', double_precision=15)})"))


def fit_of(name: str) -> cz.Fit:
    """Fit a case, unless an earlier run left the fit."""
    build, _, length = CASES[name]
    path = FOLDER / f"{name}.nc"
    if not path.exists():
        cz.fit(build(), cores=1, random_seed=1, progressbar=False, **length).save(path)
    return cz.load(path)


def some_markets(fit: cz.Fit) -> tuple[list[pd.DataFrame], str]:
    """Return fitted tasks or weeks as what-if tables, and the column that labels their products."""
    spec: Any = fit._spec
    if hasattr(spec, "sales"):
        layout = spec.markets.layout
        rows, market, label = layout.table, layout.market_of_row, layout.product
    else:
        rows, market, label = spec.sets.rows, spec.sets.task_of_row, spec.tasks.columns["option"]
    columns = {name: rows.labels(name) for name in [label, *spec.design.levels]}
    table = pd.DataFrame(columns | {name: rows.numbers(name) for name in spec.design.numeric_columns})
    chosen = np.random.default_rng(1).choice(market.max() + 1, MARKETS, replace=False)
    return [table[market == one] for one in chosen], label


def agreement(browser: Browser, fit: cz.Fit) -> dict[str, float]:
    """Compare the page with `predict` on all the draws, in points and in the errors that the page states."""
    tables, label = some_markets(fit)
    gaps, errors = [], []
    for table in tables:
        shares = fit.predict(table, draws=10**6, random_seed=1).shares.mean(SAMPLE_DIMS).squeeze().to_series()
        page = offer(browser, table)
        gaps += list(np.abs(page["mean"] - shares[table[label]].to_numpy()))
        errors += list(page["error"])
    ratios = np.divide(gaps, errors)
    return {"shares": len(gaps), "largest gap": 100 * max(gaps), "in errors": ratios.max()}


def redraw_times(browser: Browser) -> dict[str, float]:
    """Time changes of price by the clock, and by the page's own thread, which does not count waiting for a core."""

    def worked() -> float:
        metrics = browser.send("Performance.getMetrics")["metrics"]
        return 1000 * next(one["value"] for one in metrics if one["name"] == "ThreadTime")

    browser.send("Performance.enable")
    count = browser.run("state.products.length")
    thread, clock = [], []
    for change in range(CHANGES):
        before = worked()
        clock.append(browser.run(f"{CHANGE}({change % count}, 0.99)"))
        thread.append(worked() - before)
    return {
        "products": count,
        "median ms": np.median(thread),
        "most ms": max(thread),
        "clock ms": np.median(clock),
    }


def measure(browser: Browser, name: str) -> dict[str, float]:
    """Write one case's page, open it, and measure it."""
    fit = fit_of(name)
    fit.diagnose()  # which a fresh fit has done already
    started = time.process_time()
    path = fit.simulator(FOLDER / f"{name}.html", price=CASES[name][1])
    found = {"written in s": time.process_time() - started, "MB": path.stat().st_size / 1e6}
    browser.open(path)
    return found | {"draws": browser.run("DRAWS")} | redraw_times(browser) | agreement(browser, fit)


def main() -> None:
    """Print a row for each case."""
    with chromium() as browser:
        print(browser.send("Browser.getVersion")["product"])
        show(pd.DataFrame({name: measure(browser, name) for name in CASES}).T)
