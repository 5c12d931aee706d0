"""Simulated household panels of the three sizes in Stoltenberg's Tables 2 to 4."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from choicezoo.data.errors import require_count, require_one_of
from choicezoo.data.panel import Panel
from choicezoo.data.seeds import Seed, generator

WEEKS = 53
# Purchase acts in a year, households, retailers and brands; then how many of the last two a household considers.
PRESETS = {
    "fabric_softener": (17_987, 3_688, 12, 11, 4.2, 4.2),
    "chocolate_bars": (113_869, 8_492, 29, 31, 4.6, 5.6),
    "soft_drinks": (188_372, 10_782, 24, 61, 4.9, 3.3),
}
TRUTH = {
    "price": -1.2,
    "promotion": 0.6,
    "when: price": -0.8,
    "when: promotion": 0.5,
    "when: sine": 0.2,
    "volume: promotion": 0.4,
}


@dataclass(frozen=True)
class SimulatedPanel:
    """Two years of the same households.

    Attributes
    ----------
    panel, next_panel
        The year to fit, and the year to predict.
    plan
        The second year's offers, with the columns week, retailer, brand, price and promotion.
    truth
        The coefficients that made the data. Households' loyalties were continuous, so no fitted model is quite true.
    """

    panel: Panel
    next_panel: Panel
    plan: pd.DataFrame
    truth: pd.Series


def simulate_panel(
    preset: str = "fabric_softener", *, households: int | None = None, random_seed: Seed = None
) -> SimulatedPanel:
    """Simulate two years of purchases, with about the paper's numbers of acts and rows.

    Parameters
    ----------
    preset
        ``"fabric_softener"``, ``"chocolate_bars"`` or ``"soft_drinks"``. Only the sizes are the paper's.
    households
        Replaces the preset's number.
    random_seed
        Fixes the result.
    """
    require_one_of("preset", preset, PRESETS)
    acts, usual, retailers, brands, *considered = PRESETS[preset]
    require_count("households", households := usual if households is None else households)
    rng = generator(random_seed)
    shape = (2 * WEEKS, retailers, brands)
    promotion = 1.0 * (rng.random(shape) < rng.uniform(0.05, 0.3, (2 * WEEKS, 1, 1)))
    regular = rng.uniform(1, 3, brands) * rng.uniform(0.9, 1.1, (retailers, 1))
    price = (regular * (1 - promotion * rng.choice([0.1, 0.2, 0.3], shape))).round(2)
    liking = [_liking(rng, households, count, mean) for count, mean in zip((retailers, brands), considered)]
    who, retailer, brand = np.nonzero(np.isfinite(liking[0][:, :, None] + liking[1][:, None]))
    starts = np.searchsorted(who, np.arange(households))
    base = liking[0][who, retailer] + liking[1][who, brand]
    eagerness = rng.normal(0, 0.7, households)
    since = np.full(households, 9)
    years = []
    level = optimize.brentq(
        lambda shift: special.expit(eagerness + shift).mean() - acts / usual / WEEKS, -20, 20
    )
    for week in range(2 * WEEKS):
        mix = np.array([(price[week] - regular)[retailer, brand], promotion[week, retailer, brand]])
        means = np.add.reduceat(mix, starts, axis=1) / np.bincount(who)
        utility = level + eagerness + TRUTH["when: price"] * means[0] + TRUTH["when: promotion"] * means[1]
        utility += TRUTH["when: sine"] * np.sin(2 * np.pi * (week + 1) * 7 / 365.25) - 0.6 / since
        buys = rng.logistic(size=households) < utility
        value = base + TRUTH["price"] * mix[0] + TRUTH["promotion"] * mix[1] + rng.gumbel(size=len(who))
        taken = np.flatnonzero(buys[who] & (value == np.maximum.reduceat(value, starts)[who]))
        since = np.where(buys, 1, since + 1)
        rate = np.exp(TRUTH["volume: promotion"] * mix[1, taken])
        # What follows a first arrival.
        units = 1 + rng.poisson(rate + np.log1p(rng.random(len(rate)) * np.expm1(-rate)))
        years.append(
            pd.DataFrame(
                {
                    "household": who[taken] + 1,
                    "week": week + 1,
                    "retailer": retailer[taken] + 1,
                    "brand": brand[taken] + 1,
                    "units": units,
                }
            )
        )
    index = pd.MultiIndex.from_product(
        [np.arange(1, size + 1) for size in shape], names=["week", "retailer", "brand"]
    )
    offers = pd.DataFrame({"price": price.ravel(), "promotion": promotion.ravel()}, index).reset_index()
    purchases = pd.concat(years)
    names: dict[str, Any] = {name: name for name in purchases}
    first, second = (
        Panel(purchases[(purchases.week > WEEKS) == later], offers[(offers.week > WEEKS) == later], **names)
        for later in (False, True)
    )
    return SimulatedPanel(first, second, offers[offers.week > WEEKS].reset_index(drop=True), pd.Series(TRUTH))


def _liking(rng: np.random.Generator, households: int, count: int, considered: float) -> np.ndarray:
    """Draw each household's utilities, which are minus infinity for all but the few that it considers."""
    popularity = rng.normal(0, 0.5, count)
    ranks = (-popularity - rng.gumbel(size=(households, count))).argsort(axis=1).argsort(axis=1)
    return np.where(
        ranks <= rng.poisson(considered - 1, (households, 1)),
        popularity / 2 + rng.normal(0, 0.8, ranks.shape),
        -np.inf,
    )
