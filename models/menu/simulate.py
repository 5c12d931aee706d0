"""Simulated menu studies with known truth."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.data.labels import natural_key
from choicezoo.data.menus import Menus
from choicezoo.data.seeds import Seed, generator
from choicezoo.models.menu.mixture import draw_mixture
from choicezoo.models.menu.pairs import CLASS_SD, CLASSES, OTHER_PAIRS, Pairs, class_means
from choicezoo.models.menu.perfect import draw_baskets

# Kosyakova et al., Table 4 and section 5.3: each item's constant, and its price in tens of euros.
CONSOLES = {
    "Xbox 360": (-0.20, 16.5),
    "Xbox One": (3.67, 38.3),
    "PS3": (0.10, 16.5),
    "PS4": (5.13, 32.5),
    "Wii": (-0.59, 16.5),
    "Wii U": (2.57, 29.9),
}
ACCESSORIES = {
    "Xbox Kinect": (-3.33, 11.7),
    "Xbox Wheel": (-4.39, 3.9),
    "PS Eye": (-3.54, 3.9),
    "PS Move": (-1.96, 11.7),
    "PS Wheel": (-4.20, 3.9),
    "Wii Wheel": (-4.33, 3.9),
    "Wii Motion": (-3.23, 3.9),
}
# Their Tables 5 and 6.
CLASS_MEAN = np.array([-6.46, 5.25])
CLASS_PROBABILITIES = {
    "two consoles": (0.7573, 0.2427, 0),
    "console and own accessory": (0, 0.7838, 0.2162),
    OTHER_PAIRS: (0.2332, 0.7563, 0.0105),
}
# The cross-price effects among consoles in their Table 7, as (the price that moves, the item that responds).
CONSOLE_EFFECTS = (
    ("PS3", "Xbox 360"),
    ("Wii", "Xbox 360"),
    ("Xbox One", "PS4"),
    ("PS4", "Xbox One"),
    ("PS3", "PS4"),
    ("PS4", "PS3"),
    ("Wii", "PS3"),
    ("PS4", "Wii U"),
    ("Wii", "Wii U"),
    ("Wii U", "Wii"),
)
PRICE_LEVELS = (0.6, 0.8, 1.0, 1.2, 1.4)


@dataclass(frozen=True)
class SimulatedMenus:
    """Simulated data, and the truth behind them.

    Attributes
    ----------
    menus
        Its table has the columns person, task, item, chosen and price.
    truth
        The true values, named and labelled as in a posterior of ``"item + price"``.
    options
        The arguments of `menu_choice` that give the true model.
    effects
        For `menu_cross_price`, the pairs of consoles that the paper's rival has.
    """

    menus: Menus
    truth: xr.Dataset
    options: dict[str, Any]
    effects: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)


def simulate_menus(
    preset: str = "consoles",
    *,
    people: int = 453,
    tasks: int = 10,
    items: int | None = None,
    random_seed: Seed = None,
) -> SimulatedMenus:
    """Simulate a study in which every menu offers all items, at 60% to 140% of their usual prices.

    Parameters
    ----------
    preset
        ``"consoles"`` has the 13 items, mean coefficients and classes that Kosyakova et al. estimated. They do not
        print the covariance of tastes, so we chose one: standard deviations of 3 for consoles, 2.5 for accessories
        and 0.15 for price, and correlations of 0.5 between a brand's items and 0.2 between other items.
        ``"categories"`` has `items` items, by default 30, in categories of five substitutes. Each item is a
        complement of one in the neighbouring category, and only the price coefficient varies across people.
    people, tasks
        The size of the study.
    items
        For ``"categories"``, how many items are on the menu.
    random_seed
        Fixes the result.
    """
    require_one_of("preset", preset, ["consoles", "categories"])
    if preset == "consoles" and items is not None:
        raise DataError('The console study has 13 items. Only preset="categories" takes items=.')
    for name, count in {"people": people, "tasks": tasks}.items():
        require_count(name, count)
    rng = generator(random_seed)
    prices, truth, options = (
        _consoles(rng, people)
        if preset == "consoles"
        else _categories(rng, people, 30 if items is None else items)
    )
    coefficients = truth["taste"].reindex(random_term=truth["term"].to_numpy()).to_numpy()
    coefficients = np.where(np.isnan(coefficients), truth["beta"].to_numpy(), coefficients)[:, None]
    price = prices.to_numpy() * rng.choice(PRICE_LEVELS, (people, tasks, len(prices)))
    utility = (coefficients[..., :-1] + coefficients[..., -1:] * price).reshape(-1, len(prices))
    theta = np.atleast_2d(truth.get("person_interaction", truth["interaction"]).to_numpy())
    baskets = draw_baskets(rng, utility, theta, tasks * np.arange(people + 1))
    index = pd.MultiIndex.from_product(
        [range(1, people + 1), range(1, tasks + 1), prices.index], names=["person", "task", "item"]
    )
    table = pd.DataFrame({"chosen": baskets.ravel().astype(int), "price": price.ravel()}, index).reset_index()
    menus = Menus(table, person="person", task="task", item="item", chosen="chosen")
    return SimulatedMenus(menus, truth, options, effects=CONSOLE_EFFECTS if preset == "consoles" else ())


def _tastes(
    rng: np.random.Generator, people: int, beta: pd.Series, sd: np.ndarray, corr: np.ndarray
) -> xr.Dataset:
    """Draw people's values of the last few coefficients."""
    random = beta.index[-len(sd) :]
    taste = beta[random].to_numpy() + rng.standard_normal((people, len(sd))) @ np.linalg.cholesky(corr).T * sd
    variables = {
        "beta": ("term", beta.to_numpy()),
        "taste_sd": ("random_term", sd),
        "taste_corr": (("random_term", "random_term_2"), corr),
        "taste": (("person", "random_term"), taste),
    }
    return xr.Dataset(
        variables,
        {
            "term": list(beta.index),
            "random_term": list(random),
            "random_term_2": list(random),
            "person": np.arange(1, people + 1),
        },
    )


def _consoles(rng: np.random.Generator, people: int) -> tuple[pd.Series, xr.Dataset, dict[str, Any]]:
    names = sorted(CONSOLES | ACCESSORIES, key=natural_key)
    constants, prices = np.array([(CONSOLES | ACCESSORIES)[name] for name in names]).T
    brand = np.array([name[0] for name in names])
    corr = np.eye(len(names) + 1)
    corr[:-1, :-1] = np.maximum(np.where(brand[:, None] == brand, 0.5, 0.2), corr[:-1, :-1])
    beta = pd.Series([*constants, -0.34], [*(f"item[{name}]" for name in names), "price"])
    truth = _tastes(
        rng, people, beta, np.array([*(3.0 if name in CONSOLES else 2.5 for name in names), 0.15]), corr
    )
    own = [
        (console, accessory)
        for console in CONSOLES
        for accessory in ACCESSORIES
        if console[0] == accessory[0]
    ]
    groups = {"two consoles": list(itertools.combinations(CONSOLES, 2)), "console and own accessory": own}
    rules = dict(zip(groups, CLASSES[::2]))
    pairs = Pairs(names, groups, rules)
    weights = np.array(list(CLASS_PROBABILITIES.values()))
    means = class_means(CLASS_MEAN)
    classes = [f"{pairs.groups[group]}: {CLASSES[kind]}" for group, kind in np.argwhere(pairs.allowed)]
    truth = truth.assign_coords(
        pair=pairs.labels, group_class=classes, signed_class=list(CLASSES[::2])
    ).assign(
        class_mean=("signed_class", CLASS_MEAN.copy()),
        class_probability=("group_class", weights[pairs.allowed]),
        interaction=("pair", (weights @ means)[pairs.group]),
        person_interaction=(
            ("person", "pair"),
            draw_mixture(rng, weights[pairs.group], means, CLASS_SD, (people, len(pairs.labels))),
        ),
    )
    return pd.Series(prices, names), truth, {"groups": groups, "rules": rules}


def _categories(
    rng: np.random.Generator, people: int, items: int
) -> tuple[pd.Series, xr.Dataset, dict[str, Any]]:
    require_count("items", items, minimum=6)
    names = [f"item {number + 1}" for number in range(items)]
    numbers = list(itertools.combinations(range(items), 2))
    groups = {
        "same category": [(names[k], names[other]) for k, other in numbers if k // 5 == other // 5],
        "matched": [(names[k], names[other]) for k, other in numbers if other == k + 5 and k // 5 % 2 == 0],
    }
    beta = pd.Series([*rng.normal(-0.5, 0.5, items), -1.0], [*(f"item[{name}]" for name in names), "price"])
    pairs = Pairs(names, groups, None)
    values = np.array([-3.0, 2.5, 0.0])
    truth = _tastes(rng, people, beta, np.array([0.3]), np.eye(1)).drop_vars("taste_corr")
    truth = truth.assign_coords(pair=pairs.labels, pair_group=pairs.groups).assign(
        group_interaction=("pair_group", values), interaction=("pair", values[pairs.group])
    )
    return (
        pd.Series(2.0, names),
        truth,
        {"random": ["price"], "interactions": "homogeneous", "groups": groups},
    )
