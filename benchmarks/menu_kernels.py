"""Exact draws and normalising constants on the console preset, and their cost against people and items."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import choicezoo as cz
from benchmarks.common import best_time, cycle_maker, show, timed
from benchmarks.rounds import Round, Score
from choicezoo.models.menu.baskets import MOST_SUMMED_ITEMS, pair_products, sum_baskets
from choicezoo.models.menu.coupling import draw_by_coupling
from choicezoo.models.menu.mixture import draw_mixture
from choicezoo.models.menu.perfect import MOST_SWEEPS, draw_baskets

RNG = np.random.default_rng(0)
Menus = tuple[np.ndarray, np.ndarray, np.ndarray]


def true_menus(study: cz.models.SimulatedMenus) -> Menus:
    """Return the utilities, interactions and starts with which a console study was simulated."""
    taste, table = study.truth["taste"].to_numpy()[:, None], study.menus.to_frame()
    utility = taste[..., :-1] + taste[..., -1:] * table.price.to_numpy().reshape(len(taste), 10, 13)
    return (
        utility.reshape(-1, 13),
        study.truth["person_interaction"].to_numpy(),
        10 * np.arange(len(taste) + 1),
    )


def constants(menus: Menus) -> np.ndarray:
    """Return the log constants by the factored kernel."""
    return sum_baskets(*menus, False, np.empty(0))[0]


def enumerated(utility: np.ndarray, theta: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the log constants in NumPy, a person at a time, with interactions summed once for all their menus."""
    baskets = np.array(list(itertools.product([0.0, 1.0], repeat=utility.shape[1])))
    tables = theta @ pair_products(baskets).T
    return np.concatenate(
        [
            special.logsumexp(own @ baskets.T + table, axis=1)
            for own, table in zip(np.split(utility, starts[1:-1]), tables)
        ]
    )


def coupling_failures(utility: np.ndarray, theta: np.ndarray, starts: np.ndarray) -> int:
    """Run coupling from the past on every menu, and count those that reach its limit."""
    one = np.array([0, 1])
    wanted, basket = np.ones(1, dtype=bool), np.empty((1, utility.shape[1]))
    return sum(
        draw_by_coupling(RNG, row[None], theta[m // 10][None], one, MOST_SWEEPS, wanted, basket) >= 0
        for m, row in enumerate(utility)
    )


def by_items(items: int, dense: bool) -> dict[str, float]:
    """Time one menu with the paper's strength of interactions, for one pair in three or for four per item."""
    fraction = 0.35 if dense else min(0.35, 4 / (items - 1))
    weights = np.array([0.85 * fraction, 1 - fraction, 0.15 * fraction])
    theta = draw_mixture(
        RNG, weights, np.array([-6.46, 0, 5.25]), np.array([1, 0.3, 1]), (20, items * (items - 1) // 2)
    )
    menus = RNG.normal(-5, 4, (200, items)), theta, 10 * np.arange(21)
    row = {
        "constant µs": best_time(lambda: constants(menus), 2) / 200e-6
        if items <= MOST_SUMMED_ITEMS
        else np.nan
    }
    try:
        return row | {"draw µs": timed(lambda: draw_baskets(RNG, *menus))[1] / 200e-6}
    except cz.samplers.SamplingError:
        return row | {"draw µs": np.inf}


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Time one pass over each seed's console study, beside the plain methods."""
    for seed in seeds:
        menus = true_menus(cz.models.simulate_menus(random_seed=seed))
        np.testing.assert_allclose(constants(menus), enumerated(*menus), atol=1e-9)
        coupling_failures(menus[0][:1], *menus[1:])
        failures, coupling = timed(partial(coupling_failures, *menus))
        print(f"Coupling from the past gave up on {failures} menus; the tree raises if it ever does.")
        drawn, summed = best_time(partial(draw_baskets, RNG, *menus)), best_time(partial(constants, menus))
        plain = best_time(partial(enumerated, *menus), 3)
        yield Round("4,530 exact baskets", "Coupling from the past", seed, Score(drawn), Score(coupling))
        yield Round("4,530 normalising constants", "Enumeration in NumPy", seed, Score(summed), Score(plain))
    scaling()


def scaling() -> None:
    """Print the cost against people and items. A time of inf means that the tree reached its limit."""
    studies = [cz.models.simulate_menus(people=people, random_seed=0) for people in (453, 4530)]
    small, large = map(true_menus, studies)
    cycles = [
        cycle_maker(cz.models.menu_choice(study.menus, "item + price", **study.options), sweeps=1)(RNG)
        for study in studies
    ]
    for cycle in cycles * 20:  # the first proposals are wild, and take the slow path in logs
        cycle.sweep(True)
    times = {
        people: {
            "draws": best_time(lambda m=menus: draw_baskets(RNG, *m), 5),
            "constants": best_time(lambda m=menus: constants(m), 5),
            "sweep": best_time(lambda c=cycle: c.sweep(False), 5),
        }
        for people, menus, cycle in zip((453, 4530), (small, large), cycles)
    }
    table = 1000 * pd.DataFrame(times).rename_axis("ms")
    show(table.assign(ratio=table[4530] / table[453]))
    sizes = (10, 13, 16, 18, 20, 22, 30, 40, 50)
    tables = {
        name: pd.DataFrame({items: by_items(items, dense) for items in sizes}).T
        for name, dense in {"one pair in three": True, "four per item": False}.items()
    }
    show(pd.concat(tables, axis=1).rename_axis("items"))
