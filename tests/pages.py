"""Small fits for the simulator's tests, and what reads a page's content without a browser."""

import base64
import functools
import json
import re

import numpy as np
import pandas as pd
from forms import FORMS
from support import SMALL_MODELS, choice_table, choices, quiet_fit, sales, sales_table

import choicezoo as cz

SHORT = {"chains": 2, "draws": 24, "tune": 10}
MARKET = pd.DataFrame({"alternative": list("ABC"), "price": [1.0, 1.4, 0.8], "size": [0.0, 0.5, -0.3]})
WEEK = pd.DataFrame({"brand": list("ABC"), "price": [1.5, 2.0, 2.5], "display": [0, 1, 0]})
AGENTS = pd.DataFrame(
    {"week": np.repeat(np.arange(1, 13), 2), "income": np.arange(24) % 2 + np.arange(24) / 8}
)


def study_table(people=30):
    """People have long ids, a region and a weight. The season is the same within a task."""
    table = choice_table(people)
    return table.assign(
        region=np.where(table.person % 3, "south", "north"),
        weight=0.5 + table.person % 7 / 3 + table.person / 100,
        season=table.task % 2 * 3.0,
        colour=np.where((table.task + table.person) % 2 * (table.alternative != "A"), "red", "blue"),
        person="respondent-" + table.person.astype(str),
    )


def study(formula="alternative + price + size + colour", table=None, **columns):
    data = choices(study_table() if table is None else table, **columns)
    return cz.models.mixed_logit(data, formula, random=["price", "size"])


MODELS = FORMS | SMALL_MODELS
MODELS |= {
    "study": study,
    "weighted": lambda: study(weight="weight"),
    "none in a nest": lambda: cz.models.mnl(
        choices(choice_table(alternatives="ABCD"), none="D"),
        "C(alternative, levels=['C', 'B']) + price + size",
        nests={"plain": ["A", "D"], "pair": ["A", "B"]},
    ),
    "classes by region": lambda: cz.models.latent_class_logit(choices(study_table()), "price + size"),
    "regimes": lambda: cz.models.control_function_logit(sales(), "brand + price", regimes=2),
    "agents": lambda: cz.models.aggregate_logit(
        sales(),
        "brand + price + display",
        random=["price"],
        agents=cz.data.Agents(AGENTS, market="week"),
        covariates="income",
        nodes=24,
    ),
    "nested sales": lambda: cz.models.aggregate_logit(
        sales(),
        "brand + price + display",
        random=["price"],
        nests={"AB": ["A", "B"], "BC": ["B", "C"]},
        nodes=9,
    ),
    "mixed sales": lambda: cz.models.aggregate_logit(
        sales(), "brand + price + display", random=["price"], components=2
    ),
    "reference": lambda: cz.models.aggregate_logit(
        sales(sales_table(), market_size=None, reference="B"), "brand + price + display", random=["price"]
    ),
}


@functools.cache
def fit_of(name):
    return quiet_fit(MODELS[name](), **SHORT)


def content_of(path):
    return json.loads(re.search(r'id="market">(.*?)</script>', path.read_text("utf-8"))[1])


def unpacked(packed):
    values = np.frombuffer(base64.b64decode(packed["floats"]), "<f4")
    if "codes" in packed:
        values = values[np.frombuffer(base64.b64decode(packed["codes"]), np.uint8)]
    return values.reshape(packed["length"], -1)
