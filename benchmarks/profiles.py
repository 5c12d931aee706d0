"""Where the time goes in one chain of each family's default fit, and what a second core adds."""

import cProfile
import pstats
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import choicezoo as cz
from benchmarks.common import FORMULA, INSTRUMENTS, SODA, choice_study, cycle_maker, show, timed, tuna
from choicezoo.models.core.origin import origin_of
from choicezoo.samplers.routes import route_for
from choicezoo.samplers.runtime.cycle import Cycle

SECONDS = 4
PRICE = {"random": ["price"], "instruments": INSTRUMENTS}


def cells() -> pm.Model:
    """The soda table's multinomial logit."""
    mix = ["price", "feature", "display"]
    counted = cz.data.Cells(SODA, outcome="chosen", by=mix, alternative="alt", task="obs")
    return cz.models.cell_logit(counted, " + ".join(["alt", *mix]), reference="none")


def menus() -> pm.Model:
    """The console study."""
    study = cz.models.simulate_menus("consoles", random_seed=0)
    return cz.models.menu_choice(study.menus, "item + price", **study.options)


MODELS: dict[str, Callable[[], pm.Model]] = {
    "mixed_logit": lambda: cz.models.mixed_logit(*choice_study("camera")),
    "aggregate_logit": lambda: cz.models.aggregate_logit(tuna(), FORMULA, **PRICE),
    "control_function_logit": lambda: cz.models.control_function_logit(tuna(), FORMULA, **PRICE),
    "cell_logit": cells,
    "menu_choice": menus,
}


def advance(cycle: Cycle, draws: int, tune: bool = False) -> None:
    """Make some draws, and keep none."""
    for _ in range(draws):
        cycle.sweep(tune)


def costliest(cycle: Cycle, draws: int) -> pd.Series:
    """Return the largest shares of the time, in %. A function's own time includes the kernels that it calls."""
    with cProfile.Profile() as profile:
        advance(cycle, draws)
    found = pstats.Stats(profile).stats  # type: ignore[attr-defined]
    own = pd.Series([row[2] for row in found.values()], [f"{Path(at).stem}.{name}" for at, _, name in found])
    return (100 * own / own.sum()).nlargest(6).round()


def measure(name: str, model: pm.Model) -> dict[str, float]:
    """Tune two chains at once, time their draws in turn and at once, and print the profile of one."""
    make_cycle = cycle_maker(model)
    spec = origin_of(model).specification
    tune = route_for(spec).usual_tune(spec)
    other = make_cycle(np.random.default_rng(0))
    advance(other, 1, tune=True)  # compiles
    cycle, start = timed(lambda: make_cycle(np.random.default_rng(1)))
    cycles = [cycle, other]
    with ThreadPoolExecutor(2) as pool:
        tuning = timed(lambda: list(pool.map(advance, cycles, [tune, tune - 1], [True] * 2)))[1]
        draws = int(np.ceil(SECONDS * tune / tuning))
        alone = timed(lambda: [advance(each, draws) for each in cycles])[1] / 2
        together = timed(lambda: list(pool.map(advance, cycles, [draws] * 2)))[1]
    print(f"{name}: {costliest(cycle, draws).to_dict()}", flush=True)
    return {
        "start, s": start,
        "tuning, s": tuning,
        "1,000 draws, s": 1000 * alone / draws,
        "gain from two cores": 2 * alone / together,
    }


def main() -> None:
    """Print each family's costliest functions, and its times."""
    show(pd.DataFrame({name: measure(name, build()) for name, build in MODELS.items()}).T)
