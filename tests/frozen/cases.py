"""The models whose saved fits and checkpoints are frozen. Old files depend on them, so add cases and change none."""

import gzip
from pathlib import Path

import pandas as pd
import pymc as pm

import choicezoo as cz

FOLDER = Path(__file__).parent
RUN = {"chains": 2, "tune": 6, "cores": 1, "random_seed": 0, "progressbar": False}
DRAWS, CHECKPOINT_DRAWS = 8, 4
PRICE = {"random": ["price"], "instruments": {"price": ["cost"]}}


def table(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def choices(**options):
    names = {name: name for name in ("person", "task", "alternative", "chosen")}
    return cz.data.Choices(table("choices"), **names, **options)


def sales(**options):
    return cz.data.Sales(
        table("sales"), market="week", product="brand", **(options or {"units": "units", "market_size": 20})
    )


def menus():
    return cz.data.Menus(table("menus"), person="person", task="task", item="item", chosen="chosen")


def cells():
    columns = {"outcome": "chosen", "task": ["person", "task"], "alternative": "alternative"}
    return cz.data.Cells(table("choices").round({"price": 0}), by=["alternative", "price"], **columns)


CASES = {
    "mnl": lambda: cz.models.mnl(choices(none="C"), "alternative + price"),
    "mixed_logit": lambda: cz.models.mixed_logit(
        choices(),
        "price + size",
        signs={"price": "negative"},
        covariates="age",
        priors={"beta": {"size": pm.Normal.dist(0.5, 2)}},
    ),
    "aggregate_logit": lambda: cz.models.aggregate_logit(sales(), "brand + price", **PRICE),
    "aggregate_logit_sobol": lambda: cz.models.aggregate_logit(
        sales(), "brand + price", random=["brand", "price"], shocks="none"
    ),
    "aggregate_logit_pooled": lambda: cz.models.aggregate_logit(
        sales(), "brand + price", shocks="pooled", signs={"price": "negative"}, **PRICE
    ),
    "aggregate_logit_exact": lambda: cz.models.aggregate_logit(
        sales(share="share"), "brand + price", **PRICE
    ),
    "independent_samples_logit": lambda: cz.models.independent_samples_logit(
        sales(), "brand + price", random=["price"], subsample=10, random_seed=0
    ),
    "consumer_panel_logit": lambda: cz.models.consumer_panel_logit(sales(), "brand + price", **PRICE),
    "control_function_logit": lambda: cz.models.control_function_logit(
        sales(), "brand + price", regimes=2, **PRICE
    ),
    "control_function_logit_ar": lambda: cz.models.control_function_logit(
        sales(), "brand + price", autoregressive=True, **PRICE
    ),
    "menu_choice": lambda: cz.models.menu_choice(
        menus(), "item + price", random=["price"], groups={"mates": [("A", "B")]}
    ),
    "menu_probit": lambda: cz.models.menu_probit(menus(), "item + price", random=["price"]),
    "menu_cross_price": lambda: cz.models.menu_cross_price(menus(), "item + price", random=["price"]),
    "cell_logit": lambda: cz.models.cell_logit(cells(), "alternative + price", bounds={"price": (None, 0)}),
}


def answers(fit):
    """Return what a user reads from a fit, as one labelled number a row."""
    tables = {
        "summary": fit.summary()[["mean", "sd", "lower", "upper"]],
        "predict": fit.predict(random_seed=0).summary()[["mean", "sd"]].head(12),
        "elasticities": cz.analysis.intervals(fit.elasticities("price", random_seed=0))[["mean"]],
    }
    return {
        f"{name} {row} {column}": float(value)
        for name, found in tables.items()
        for column in found
        for row, value in zip(map(_label, found.index), found[column])
    }


def _label(key):
    return " ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def unpacked(number, name, folder):
    path = folder / name
    path.write_bytes(gzip.decompress((FOLDER / f"format_{number}" / f"{name}.gz").read_bytes()))
    return path
