"""Small models for calibration, one for each factory and route, with priors that simulate plausible data."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import choicezoo as cz
from choicezoo.models.core.pytensor_compat import UNCOMPILED

Case = tuple[Callable[[], Any], dict[str, Any]]
PRICE: dict[str, Any] = {"random": ["price"], "instruments": {"price": ["cost"]}}


def table(**levels: Any) -> pd.DataFrame:
    """Cross some labels, and give each row a price, a cost and a size. The first of each last label is chosen."""
    index = pd.MultiIndex.from_product([*map(list, levels.values())], names=list(levels))
    values = np.random.default_rng(0).uniform(-1.5, 1.5, (len(index), 3))
    frame = pd.DataFrame(values, index, ["price", "cost", "size"]).assign(chosen=1 * (index.codes[-1] == 0))
    return frame.reset_index()


def priors(*names: str) -> dict[str, Any]:
    """Return our prior for each of these variables."""
    every = {
        "beta": pm.Normal.dist(0, 1),
        "taste_sd": pm.HalfNormal.dist(1),
        "covariate_effect": pm.Normal.dist(0, 0.5),
        "scale": pm.HalfNormal.dist(1.5),
        "first_stage": pm.Normal.dist(0.5, 0.4),
        "residual_sd": pm.HalfNormal.dist(0.6),
        "control": pm.Normal.dist(0, 0.7),
        "shock_scale": pm.HalfNormal.dist(0.6),
        "regime_step": pm.Normal.dist(0, 1),
        "group_interaction": pm.Normal.dist(0, 1.5),
        "class_mean": pm.Normal.dist([-2.5, 2.5], 1),
    }
    return {name: every[name] for name in ("beta", *names)}


def wishart(size: int, variance: float) -> Any:
    """Return an inverse Wishart whose mean is `variance` times the identity."""
    return cz.models.InverseWishart.dist(size + 5, 4 * variance * np.eye(size))


def choices() -> cz.data.Choices:
    """Fifteen people with four tasks each."""
    frame = table(person=range(15), task=range(4), brand="ABC").assign(age=lambda t: t.person % 3)
    return cz.data.Choices(frame, person="person", task="task", alternative="brand", chosen="chosen")


def answers(factory: Any, *names: str, form: str | None = None, **options: Any) -> pm.Model:
    """The same people, who choose, rank, pick the best and the worst, or say whether they would buy."""
    frame = choices().to_frame().assign(rank=lambda t: t.groupby(["person", "task"]).cumcount() + 1)
    frame = frame.assign(worst=frame["rank"] == 3, yes=1)
    columns: dict[str, Any] = {"person": "person", "task": "task", "alternative": "brand"}
    data: cz.data.Choices
    if form == "ranks":
        data = cz.data.Rankings(frame, **columns, rank="rank")
    elif form == "anchored":
        data = cz.data.BestWorst(frame, **columns, best="chosen", worst="worst", anchor="yes")
    else:
        data = cz.data.Choices(frame, **columns, chosen="chosen", would_buy="yes" if form == "dual" else None)
    return factory(data, "0 + price + size", priors=priors(*names), **options)


def mixture() -> pm.Model:
    """Two components of two tastes, one of them log-normal, with a covariate and a shared coefficient."""
    normal = pm.Normal.dist(0, 0.8)
    given = {"component_mean": normal, "component_cov": wishart(2, 0.3), "fixed_beta": normal}
    given["covariate_effect"] = pm.Normal.dist(0, 0.4)
    options: dict[str, Any] = {
        "random": ["price", "size"],
        "signs": {"price": "negative"},
        "covariates": "age",
    }
    return cz.models.mixed_logit(choices(), "price + size + cost", components=2, priors=given, **options)


def classes() -> pm.Model:
    """Two classes whose shares depend on age."""
    given = {"class_beta": pm.Normal.dist(0, 1.5)}
    return cz.models.latent_class_logit(choices(), "price + size", membership="age", priors=given)


def sales(size: int | None, weeks: int = 8, brands: str = "AB") -> cz.data.Sales:
    """Brands and an outside good, in markets of this size or with exact shares."""
    frame = table(week=range(weeks), brand=brands).assign(units=1, share=0.3)
    sold: dict[str, Any] = {"units": "units", "market_size": size} if size else {"share": "share"}
    return cz.data.Sales(frame, market="week", product="brand", **sold)


def menus() -> cz.data.Menus:
    """Six people with four menus of three items."""
    frame = table(person=range(6), task=range(4), item="ABC")
    return cz.data.Menus(frame, person="person", task="task", item="item", chosen="chosen")


def mnl() -> pm.Model:
    """With a sign on the price."""
    return cz.models.mnl(choices(), "brand + price", signs={"price": "negative"}, priors=priors())


def mixed(*names: str, **options: Any) -> pm.Model:
    """Two correlated tastes, and fixed constants."""
    given = priors(*names) if names else priors() | {"taste_cov": wishart(2, 1)}
    return cz.models.mixed_logit(
        choices(), "brand + price + size", random=["price", "size"], priors=given, **options
    )


def aggregate(factory: Callable[..., pm.Model], size: int, **options: Any) -> pm.Model:
    """With an endogenous price and a full covariance of residuals and shocks."""
    given = priors("taste_sd", "first_stage") | {"shock_cov": wishart(4, 0.3)}
    return factory(sales(size), "brand + price", priors=given, **PRICE, **options)


def rare_brands() -> pm.Model:
    """Shares of a few in a thousand, with random constants and price. The nodes follow the buyers, with a guide."""
    given = priors("shock_scale") | {
        "beta": pm.Normal.dist([-8, -7, -1], [0.7, 0.7, 0.3]),
        "taste_sd": pm.Gamma.dist([11, 9, 6], [5.5, 6, 12]),
    }
    return cz.models.aggregate_logit(
        sales(1_000_000),
        "brand + price",
        random=["brand", "price"],
        shocks="pooled",
        priors=given,
        nodes=2048,
    )


def two_tastes() -> pm.Model:
    """In markets of 200, with a coarse grid as a guide, and the second NUTS move on trial."""
    given = priors("taste_sd") | {"shock_cov": wishart(2, 0.3)}
    return cz.models.aggregate_logit(
        sales(200), "brand + price + size", random=["price", "size"], priors=given
    )


def demographics(size: int | None) -> pm.Model:
    """Three agents in each market. Income moves both tastes, one of them log-normal, and age only one."""
    census = table(week=range(8), agent=range(3)).rename(columns={"price": "income", "size": "years"})
    given = priors("taste_sd", "shock_scale") | {"listed_effect": pm.Normal.dist(0, 0.4)}
    return cz.models.aggregate_logit(
        sales(size),
        "brand + price + size",
        random=["price", "size"],
        correlated=False,
        signs={"price": "negative"},
        shocks="pooled",
        agents=cz.data.Agents(census.assign(homes=1 + census.agent), market="week", weight="homes"),
        covariates={"price": "income", "size": "income + years"},
        nodes=24,
        priors=given,
    )


def nested_sales(size: int | None) -> pm.Model:
    """Three brands in two nests that overlap, with a random price coefficient."""
    given = priors("taste_sd", "shock_scale") | {"logsum": pm.Uniform.dist(0.3, 1)}
    nests = {"AB": ["A", "B"], "BC": ["B", "C"]}
    options: dict[str, Any] = {"random": ["price"], "shocks": "pooled", "nodes": 12}
    return cz.models.aggregate_logit(sales(size, brands="ABC"), "price", nests=nests, priors=given, **options)


def mixed_sales() -> pm.Model:
    """Two components of two tastes, one of them log-normal, in markets of 200."""
    given = priors("shock_scale") | {
        "component_contrast": pm.Normal.dist(0, 0.6),
        "component_cov": wishart(2, 0.2),
    }
    options: dict[str, Any] = {
        "random": ["price", "size"],
        "signs": {"price": "negative"},
        "shocks": "pooled",
    }
    return cz.models.aggregate_logit(
        sales(200), "price + size", components=2, nodes=21, priors=given, **options
    )


def with_households(size: int | None) -> pm.Model:
    """Ten households shop in every week, and half of them have a coupon."""
    data = sales(size)
    frame = pd.DataFrame({"home": range(10)}).merge(data.to_frame(), how="cross")
    frame = frame.assign(price=frame.price - frame.home % 2 / 2, chosen=frame.chosen * (frame.week > 0))
    homes = cz.data.Choices(
        frame, person="home", task="week", alternative="brand", chosen="chosen", none=True
    )
    given = priors("taste_sd") | ({"shock_cov": wishart(2, 0.3)} if size else priors("shock_scale"))
    return cz.models.aggregate_logit(
        data, "brand + price", random=["price"], households=homes, nodes=16, priors=given
    )


def unshocked(factory: Callable[..., pm.Model], size: int = 8, **options: Any) -> pm.Model:
    """The model of the paper's first tables, with its kind of prior."""
    given = priors() | {"taste_cov": wishart(3, 0.5)}
    return factory(
        sales(size, 4), "brand + price", random=["brand", "price"], shocks="none", priors=given, **options
    )


def control(factory: Callable[..., pm.Model], size: int | None, *names: str, **options: Any) -> pm.Model:
    """With a control function."""
    given = priors("taste_sd", "first_stage", "residual_sd", "control", "shock_scale", *names)
    return factory(sales(size, 12), "brand + price", priors=given, **PRICE, **options)


def menu(factory: Callable[..., pm.Model], *names: str, **options: Any) -> pm.Model:
    """With two correlated tastes."""
    return factory(
        menus(), "item + price", random=["item[A]", "price"], priors=priors("taste_sd", *names), **options
    )


def cells(**options: Any) -> pm.Model:
    """Binary, or multinomial if there are restrictions."""
    frame = table(task=range(40), brand="ABC").round()
    counted = cz.data.Cells(
        frame, outcome="chosen", by=["brand", "price", "size"], task="task" if options else None
    )
    return cz.models.cell_logit(counted, "brand + price + size", priors=priors(), **options)


def by_pymc(draws: int, tune: int, model: pm.Model, rng: np.random.Generator) -> Any:
    """Run plain `pm.sample`, with the steps that it picks. These graphs run sooner uncompiled."""
    settings = {"chains": 1, "progressbar": False, "compute_convergence_checks": False, "quiet": True}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains")
        return pm.sample(
            draws, tune=tune, model=model, random_seed=rng, compile_kwargs={"mode": UNCOMPILED}, **settings
        )
