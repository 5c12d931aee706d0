"""Simulated sales with known truth, and the experiments of Musalem, Bradlow and Raju as presets."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.data.options import DEFAULT, given
from choicezoo.data.sales import Sales
from choicezoo.data.seeds import Seed, spawn
from choicezoo.models.distributions.covariances import split_covariance
from choicezoo.models.population.nodes import Nodes, normal_nodes
from choicezoo.models.sales.shares import choice_probabilities, market_shares

LARGEST_PANEL = 5_000_000


@dataclass(frozen=True)
class Experiment:
    """The settings that `simulate_sales` describes."""

    beta: Any
    taste_cov: Any
    shock_cov: Any = None
    first_stage: Any = None
    price_sd: float = 1.0
    markets: int = 50
    consumers: int = 250
    outside_good: bool = False
    panel: bool = False
    attendance: float = 1.0


_CROSS = np.array([[0.3, 0.2, -0.2], [-0.2, 0.3, 0.0], [0.0, 0.2, 0.3]])
PRESETS = {
    "correlation": Experiment([1, 1, -1], [[3, 0.5, -0.5], [0.5, 1, 0], [-0.5, 0, 2]]),
    "low_heterogeneity": Experiment([1, 1, -1], np.eye(3)),
    "high_heterogeneity": Experiment([1, 1, -1], 3 * np.eye(3), price_sd=0.1),
    "endogenous_price": Experiment(
        [1, 1, 1, -1],
        np.eye(4),
        np.block([[np.eye(3), _CROSS], [_CROSS.T, 0.5 * np.eye(3)]]),
        [[0.5, 1.0], [0.5, 2.0], [0.5, 0.5]],
        consumers=100_000,
        outside_good=True,
        panel=True,
    ),
}
PRESETS["hybrid"] = replace(PRESETS["endogenous_price"], consumers=250_000, attendance=0.4)


@dataclass(frozen=True)
class SimulatedSales:
    """Simulated data, and the truth behind them.

    Attributes
    ----------
    sales
        Its table has the columns week, brand, units and price, cost if there is a first stage, and shoppers if
        some consumers stay away.
    truth
        The true values, named and labelled as in a posterior of ``"brand + price"`` with all terms random.
    """

    sales: Sales
    truth: xr.Dataset


def simulate_sales(
    preset: str = "endogenous_price",
    *,
    random_seed: Seed = None,
    beta: Any = DEFAULT,
    taste_cov: Any = DEFAULT,
    shock_cov: Any = DEFAULT,
    first_stage: Any = DEFAULT,
    price_sd: float = DEFAULT,
    markets: int = DEFAULT,
    consumers: int = DEFAULT,
    outside_good: bool = DEFAULT,
    panel: bool = DEFAULT,
    attendance: float = DEFAULT,
    **changes: Any,
) -> SimulatedSales:
    """Simulate weekly sales of brands A, B, ... whose utility is a brand constant plus a price effect.

    Every setting defaults to that of the preset.

    Parameters
    ----------
    preset
        ``"correlation"``, ``"low_heterogeneity"`` or ``"high_heterogeneity"`` (sections 2.4 and 3.2: three
        brands, 250 consumers), or ``"endogenous_price"`` (section 4: an outside good, 100,000 consumers).
        ``"hybrid"`` is that market with 250,000 consumers, each of whom shops in about 40% of the weeks.
    random_seed
        Fixes the result. Prices and shocks depend on it alone, not on `consumers` or `panel`.
    beta
        The mean constants, then the mean price coefficient. Without an outside good, one more brand is the
        reference.
    taste_cov
        Their covariance across consumers. It may be singular.
    shock_cov
        The covariance of the demand shocks, preceded by the price residuals if there is a first stage; or
        None.
    first_stage, price_sd
        Each brand's intercept and slope on a uniform cost; or None, for normal prices with the standard
        deviation `price_sd`.
    markets, consumers
        The size of the study.
    outside_good
        Whether consumers may buy nothing.
    panel
        Whether the same consumers return every week.
    attendance
        The chance that a member of the panel shops in a given week, whatever their tastes.
    """
    changes |= given(beta=beta, taste_cov=taste_cov, shock_cov=shock_cov, first_stage=first_stage)
    changes |= given(price_sd=price_sd, markets=markets, consumers=consumers, outside_good=outside_good)
    changes |= given(panel=panel, attendance=attendance)
    require_one_of("preset", preset, PRESETS)
    for name in changes:
        require_one_of("setting", name, Experiment.__dataclass_fields__)
    setting = _checked(replace(PRESETS[preset], **changes))
    market_rng, consumer_rng = spawn(random_seed, 2)
    inside = len(setting.beta) - 1
    weeks = setting.markets
    brands = [_letters(number) for number in range(inside + (not setting.outside_good))]
    columns, shock = _offers(market_rng, setting, len(brands))
    price = columns["price"][:, :inside] - (0 if setting.outside_good else columns["price"][:, inside:])
    x = np.concatenate([np.broadcast_to(np.eye(inside), (weeks, inside, inside)), price[..., None]], axis=2)
    counts = _counts(consumer_rng, setting, x, x @ setting.beta + shock)
    table = pd.DataFrame(
        {"week": np.repeat(np.arange(1, weeks + 1), len(brands)), "brand": brands * weeks}
        | {name: grid[:, : len(brands)].ravel() for name, grid in {"units": counts, **columns}.items()}
    )
    size: int | str = setting.consumers
    if setting.attendance < 1:
        size = "shoppers"
        table[size] = np.repeat(counts.sum(axis=1), len(brands))
    baseline: dict[str, Any] = {"market_size": size} if setting.outside_good else {"reference": brands[-1]}
    sales = Sales(table, market="week", product="brand", units="units", **baseline)
    return SimulatedSales(sales, _truth(setting, brands[:inside], shock))


def _checked(setting: Experiment) -> Experiment:
    require_count("markets", setting.markets)
    require_count("consumers", setting.consumers)
    if setting.panel and setting.consumers > LARGEST_PANEL:
        raise DataError(
            f"A panel of {setting.consumers:,} is too large to simulate. With panel=False any size works."
        )
    if not 0 < setting.attendance <= 1 or (setting.attendance < 1 and not setting.panel):
        raise DataError("attendance must be above 0 and at most 1, and below 1 it needs panel=True.")
    if setting.first_stage is not None and (setting.shock_cov is None or not setting.outside_good):
        raise DataError("A first stage needs a shock_cov and outside_good=True.")
    terms = np.size(setting.beta)
    require_count("The length of beta", terms, minimum=2)
    residuals = (terms - 1) * (1 if setting.first_stage is None else 2)
    shapes = {
        "beta": (terms,),
        "taste_cov": (terms, terms),
        "shock_cov": (residuals,) * 2,
        "first_stage": (terms - 1, 2),
    }
    arrays: dict[str, Any] = {
        name: np.array(getattr(setting, name), dtype=float)
        for name in shapes
        if getattr(setting, name) is not None
    }
    for name, values in arrays.items():
        if values.shape != shapes[name] or not np.isfinite(values).all():
            raise DataError(f"With {terms} values in beta, {name} must be finite, of shape {shapes[name]}.")
        if name.endswith("cov") and not np.allclose(_root(values) @ _root(values).T, values):
            raise DataError(f"{name} must be symmetric and positive semi-definite.")
    return replace(setting, **arrays)


def _letters(number: int) -> str:
    return chr(ord("A") + number % 26) + (str(number // 26) if number >= 26 else "")


def _root(cov: np.ndarray) -> np.ndarray:
    """Return the symmetric square root, which is unique, so that a seed means the same on every machine."""
    values, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def _offers(
    rng: np.random.Generator, setting: Experiment, brands: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Draw the table's columns and the demand shocks, each as (week, brand)."""
    inside = len(setting.beta) - 1
    cov = np.zeros((inside, inside)) if setting.shock_cov is None else setting.shock_cov
    residuals = rng.standard_normal((setting.markets, len(cov))) @ _root(cov)
    if setting.first_stage is None:
        return {"price": rng.normal(0, setting.price_sd, (setting.markets, brands))}, residuals
    cost = rng.uniform(size=(setting.markets, brands))
    intercept, slope = setting.first_stage.T
    return {"price": intercept + slope * cost + residuals[:, :inside], "cost": cost}, residuals[:, inside:]


def _counts(rng: np.random.Generator, setting: Experiment, x: np.ndarray, delta: np.ndarray) -> np.ndarray:
    """Draw the counts of each week's inside brands and base."""
    weeks, inside, terms = x.shape
    root = _root(setting.taste_cov)
    if not setting.panel:  # fresh consumers are independent draws from the population's shares
        standard = normal_nodes(terms, 2**15)
        nodes = Nodes(root @ standard.points, standard.weights)
        shares = market_shares(delta.ravel(), x.reshape(-1, terms), nodes, inside * np.arange(weeks + 1))
        shares = shares.reshape(weeks, -1)
        return rng.multinomial(setting.consumers, shares / shares.sum(axis=1, keepdims=True))
    deviations = root @ rng.standard_normal((terms, setting.consumers))
    p = np.empty((inside + 1, setting.consumers))
    counts = []
    for week in range(weeks):
        choice_probabilities(delta[week], x[week], deviations, p)
        chosen = (p[:-1].cumsum(axis=0) < rng.uniform(size=setting.consumers)).sum(axis=0)
        if setting.attendance < 1:
            chosen = chosen[rng.uniform(size=setting.consumers) < setting.attendance]
        counts.append(np.bincount(chosen, minlength=inside + 1))
    return np.array(counts)


def _truth(setting: Experiment, brands: list[str], shock: np.ndarray) -> xr.Dataset:
    terms = [*(f"brand[{brand}]" for brand in brands), "price"]
    pair = ("random_term", "random_term_2")
    with np.errstate(invalid="ignore"):
        taste_sd, taste_corr = split_covariance(setting.taste_cov)
    truth = xr.Dataset(
        {
            "beta": ("term", setting.beta),
            "taste_sd": ("random_term", taste_sd),
            "taste_corr": (pair, taste_corr),
            "taste_cov": (pair, setting.taste_cov),
        },
        dict.fromkeys(["term", *pair], terms),
    )
    if setting.shock_cov is not None:
        kinds = ["shock"] if setting.first_stage is None else ["price residual", "shock"]
        labels = [f"{kind}[{brand}]" for kind in kinds for brand in brands]
        truth["shock_cov"] = xr.DataArray(setting.shock_cov, {"residual": labels, "residual_2": labels})
        truth["shock"] = xr.DataArray(
            shock, {"market": np.arange(1, len(shock) + 1), "inside_product": brands}
        )
    if setting.first_stage is not None:
        labels = [f"price[{brand}] ~ {regressor}" for brand in brands for regressor in ("1", "cost")]
        truth["first_stage"] = xr.DataArray(setting.first_stage.ravel(), {"first_stage_term": labels})
    return truth
