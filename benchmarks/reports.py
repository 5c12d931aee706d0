"""The processor time of every family's report, beside that of its fit. The pages are left in `out/bench/reports`."""

import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pymc as pm

import choicezoo as cz
from benchmarks.common import FORMULA, INSTRUMENTS, ROOT, SODA, choice_study, show, tuna, warm_up
from benchmarks.grocery_menus import FORMULA as GROCERY_FORMULA
from benchmarks.real_baskets import BASKETS, COLUMNS
from benchmarks.real_baskets import FORMULA as BASKET_FORMULA

FOLDER = ROOT / "out" / "bench" / "reports"
# A fit that stops sooner leaves its report less time, so this makes the test no easier.
LONGEST_FIT = 120
NEGATIVE = {"price": "negative"}


def automobiles() -> pm.Model:
    """Exact shares of 2,217 cars."""
    cars = cz.data.load_automobiles()
    instruments = {"price": [name for name in cars if name.startswith("demand_instruments")]}
    sales = cz.data.Sales(cars, market="year", product="car", share="share")
    formula = "hpwt + air + mpd + space + price"
    return cz.models.aggregate_logit(sales, formula, random=["price"], instruments=instruments)


def consumers(factory: Callable[..., pm.Model]) -> pm.Model:
    """Simulated weekly counts of a panel's choices."""
    sales = cz.models.simulate_sales(random_seed=0, markets=50, consumers=250).sales
    return factory(sales, "brand + price", random=["price"])


def consoles(factory: Callable[..., pm.Model]) -> pm.Model:
    """Simulated menus of game consoles and their accessories."""
    study = cz.models.simulate_menus("consoles", people=100, tasks=12, random_seed=0)
    options = study.options if factory is cz.models.menu_choice else {}
    return factory(study.menus, "item + price", **options)


def groceries() -> pm.Model:
    """Real baskets of a few categories."""
    menus = cz.data.Menus(ROOT / "examples" / "data" / "journey_menu.csv.gz", **COLUMNS)
    return cz.models.menu_choice(menus, GROCERY_FORMULA, random=["item"], interactions="homogeneous")


def soda() -> pm.Model:
    """A logit of 1.4 million real rows."""
    cells = cz.data.Cells(SODA, outcome="chosen", by=["price", "feature"], alternative="alt", task="obs")
    return cz.models.cell_logit(cells, "alt + price + feature", reference="none", signs=NEGATIVE)


MODELS: dict[str, Callable[[], pm.Model]] = {
    "mnl-electricity": lambda: cz.models.mnl(*choice_study("electricity")),
    "mixed_logit-cracker": lambda: cz.models.mixed_logit(*choice_study("cracker"), signs=NEGATIVE),
    "aggregate_logit-tuna": lambda: cz.models.aggregate_logit(
        tuna(), FORMULA, random=["price"], signs=NEGATIVE, instruments=INSTRUMENTS
    ),
    "cell_logit-soda": soda,
    "menu_choice-consoles": lambda: consoles(cz.models.menu_choice),
    "control_function_logit-tuna": lambda: cz.models.control_function_logit(
        tuna(104), FORMULA, random=["price"], instruments=INSTRUMENTS, regimes=2
    ),
    "consumer_panel_logit-simulated": lambda: consumers(cz.models.consumer_panel_logit),
    "independent_samples_logit-simulated": lambda: consumers(cz.models.independent_samples_logit),
    "mixed_logit-camera": lambda: cz.models.mixed_logit(*choice_study("camera")),
    "menu_probit-consoles": lambda: consoles(cz.models.menu_probit),
    "menu_cross_price-consoles": lambda: consoles(cz.models.menu_cross_price),
    "aggregate_logit-automobiles": automobiles,
    "menu_choice-groceries": groceries,
    "menu_choice-40-items": lambda: cz.models.menu_choice(
        cz.data.Menus(BASKETS, **COLUMNS), BASKET_FORMULA, random=[], likelihood="pseudo"
    ),
}


def saved_fit(name: str) -> Path:
    """Fit a model on one core with its kernels compiled, unless an earlier run left the fit."""
    path = FOLDER / f"{name}.nc"
    if not path.exists():
        model = MODELS[name]()
        warm_up(model)
        options = {"until": "converged", "max_time": LONGEST_FIT, "random_seed": 1, "progressbar": False}
        cz.fit(model, cores=1, **options).save(path)
    return path


def report_times(name: str) -> dict[str, float]:
    """Time a report of a freshly loaded fit, with its kernels compiled by an earlier one."""
    path = saved_fit(name)
    page = path.with_suffix(".html")
    if not page.exists():
        cz.load(path).report(page)
    fit = cz.load(path)
    started = time.process_time()
    fit.report(page)
    seconds = time.process_time() - started
    fitting = fit.idata.posterior.attrs["sampling_time"]
    return {
        "fit": fitting,
        "allowed": max(10, fitting / 10),
        "report": seconds,
        "sections left out": page.read_text("utf-8").count("Not shown."),
        "MB": page.stat().st_size / 1e6,
    }


def main() -> None:
    """Print the seconds."""
    show(pd.DataFrame({name: report_times(name) for name in MODELS}).T)
