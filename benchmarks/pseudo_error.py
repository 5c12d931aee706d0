"""The error of the corrected pseudo-posterior and of the plain one: against the exact route, and against the truth."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pymc as pm

import choicezoo as cz
from benchmarks.common import chain_table, show
from benchmarks.real_baskets import BASKETS, COLUMNS, FORMULA
from choicezoo.models.core.arrays import Values
from choicezoo.models.core.origin import origin_of
from choicezoo.models.menu.perfect import draw_baskets
from choicezoo.models.menu.pseudo import DEGREES
from choicezoo.samplers.pseudo.correction import uncorrected
from choicezoo.samplers.pseudo.cycle import PSEUDO_ROUTE, pseudo_route
from choicezoo.samplers.routes import route_for
from choicezoo.samplers.runtime.cycle import Route

ROUTES = {"corrected": PSEUDO_ROUTE, "plain": pseudo_route(uncorrected)}
VARIABLES = ("group_interaction", "beta", "taste_sd", "interaction_scale")
# The exact route has no shrinkage prior, so both are given this one.
NORMAL_PAIRS = {"group_interaction": pm.Normal.dist(0, 1)}
EXACT_DRAWS = 1200
DATA_SETS = 20
# The priors from which data sets are drawn, and under which they are fitted.
CONSTANT = (-1.5, 0.5)
PRICE = (-1.0, 0.3)
LOG_SCALE = (np.log(0.2), 0.3)
TASTE_SD = 1.0


def chain(model: pm.Model, draws: int, route: Route | None = None) -> Values:
    """Run one chain of a route, by default the model's own, and return its draws as (draw, element)."""
    spec = origin_of(model).specification
    route = route or route_for(spec)
    cycle = route.prepare(spec, **route.settings(spec, {}))(np.random.default_rng(1))
    for _ in range(route.usual_tune(spec)):
        cycle.sweep(True)
    found = []
    for _ in range(draws):
        cycle.sweep(False)
        found.append(cycle.variables())
    return {
        name: np.array([np.ravel(draw[name]) for draw in found]) for name in VARIABLES if name in found[0]
    }


def real(items: int, households: int) -> cz.data.Menus:
    """Keep the categories that are bought most, and the first households."""
    table = pd.read_csv(BASKETS)
    kept = table.groupby("item").chosen.sum().nlargest(items).index
    return cz.data.Menus(table[table["item"].isin(kept) & (table.household <= households)], **COLUMNS)


def simulated(seed: int, items: int, has_tastes: bool) -> tuple[cz.data.Menus, Values]:
    """Draw parameters from the priors above, and then exact baskets for 100 people with 15 menus each."""
    rng = np.random.default_rng(seed)
    people, tasks = 100, 15
    scale = rng.lognormal(*LOG_SCALE)
    truth = {
        "beta": np.append(rng.normal(*CONSTANT, items), rng.normal(*PRICE)),
        "interaction_scale": np.array([scale]),
        "group_interaction": scale * rng.standard_t(DEGREES, items * (items - 1) // 2),
        "taste_sd": has_tastes * np.abs(rng.normal(0, TASTE_SD, items)),
    }
    constants = truth["beta"][:-1] + truth["taste_sd"] * rng.standard_normal((people, 1, items))
    price = rng.uniform(-1, 1, (people, tasks, items))
    utility = (constants + truth["beta"][-1] * price).reshape(-1, items)
    baskets = draw_baskets(rng, utility, truth["group_interaction"][None], np.array([0, len(utility)]))
    index = pd.MultiIndex.from_product(
        [range(people), range(tasks), range(items)], names=list(COLUMNS.values())[:3]
    )
    table = pd.DataFrame({"chosen": baskets.ravel().astype(int), "price": price.ravel()}, index)
    return cz.data.Menus(table.reset_index(), **COLUMNS), truth


def errors(menus: cz.data.Menus, formula: str, random: list[str]) -> Iterator[dict[str, object]]:
    """Compare both pseudo-posteriors with the exact one. Errors are in its standard deviations."""
    options = {"random": random, "correlated": False, "interactions": "homogeneous", "priors": NORMAL_PAIRS}
    exact = chain(cz.models.menu_choice(menus, formula, likelihood="exact", **options), EXACT_DRAWS)
    model = cz.models.menu_choice(menus, formula, likelihood="pseudo", **options)
    for label, route in ROUTES.items():
        for name, draws in chain(model, EXACT_DRAWS, route).items():
            reference = exact[name]
            error = (draws.mean(axis=0) - reference.mean(axis=0)) / reference.std(axis=0)
            ratio = draws.std(axis=0) / reference.std(axis=0)
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
            noise = sum(1 / chain_table(own[None]).ess_bulk for own in (draws, reference))
            yield {
                "variable": name,
                "route": label,
                "rms error": np.sqrt(np.mean(error**2)),
                "rms of chains' noise": np.sqrt(noise.mean()),
                "largest error": np.abs(error).max(),
                "mean sd ratio": ratio.mean(),
                "exact mass in 95%": ((lower <= reference) & (reference <= upper)).mean(),
            }


def coverage(items: int, has_tastes: bool) -> Iterator[dict[str, object]]:
    """Tell how many central intervals hold the truth, in each data set that is drawn from the prior."""
    mean, sd = np.array([CONSTANT] * items + [PRICE]).T
    priors = {"beta": pm.Normal.dist(mean, sd), "interaction_scale": pm.LogNormal.dist(*LOG_SCALE)}
    priors |= {"taste_sd": pm.HalfNormal.dist(TASTE_SD)} if has_tastes else {}
    options = {"random": ["item"] * has_tastes, "correlated": False, "priors": priors}
    for seed in range(DATA_SETS):
        menus, truth = simulated(seed, items, has_tastes)
        model = cz.models.menu_choice(menus, "item + price", likelihood="pseudo", **options)
        for label, route in ROUTES.items():
            for name, draws in chain(model, 300, route).items():
                distance = np.abs((draws < truth[name]).mean(axis=0) - 0.5)
                yield {"variable": name, "route": label} | {
                    f"{level}%": 100 * (distance <= level / 200).mean() for level in (50, 95)
                }


def main() -> None:
    """Print the errors on five tables, and the coverage at two sizes."""
    cases = {
        "real, 12 items, no tastes": (real(12, 60), FORMULA, []),
        "real, 12 items, tastes": (real(12, 60), FORMULA, ["item"]),
        "real, 16 items, no tastes": (real(16, 20), FORMULA, []),
        "simulated, 12 items, no tastes": (simulated(0, 12, False)[0], "item + price", []),
        "simulated, 12 items, tastes": (simulated(0, 12, True)[0], "item + price", ["item"]),
    }
    for label, case in cases.items():
        print(f"{label}: {case[0]!r}")
        show(pd.DataFrame(errors(*case)).set_index(["variable", "route"]).sort_index())
    for items, has_tastes in ((18, False), (12, True)):
        print(f"{DATA_SETS} data sets from the prior, {items} items, tastes: {has_tastes}")
        show(pd.DataFrame(coverage(items, has_tastes)).groupby(["variable", "route"]).agg(["mean", "sem"]))
