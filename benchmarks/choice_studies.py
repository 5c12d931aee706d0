"""The published studies of nests, classes, tastes in money, MaxDiff, ranks and dual response."""

from typing import Any

import pandas as pd
import pymc as pm

import choicezoo as cz
from benchmarks.common import ROOT, choice_study

DATA = ROOT / "examples" / "data"
HEATING = "ich + och + icca + occa + income:room + income:cooling + cooling"
CARS = "hev + phev10 + phev20 + phev40 + bev75 + bev100 + bev150 + phevFastcharge + bevFastcharge"
CARS_REST = "price + opCost + accelTime + american + japanese + chinese + skorean"
CHOCOLATE = "brand + price + cocoa + sugar + origin + nuts + ethical"
PAIRS = {
    f"{one}-{other}": [one, other] for one, other in (("car", "train"), ("car", "air"), ("train", "air"))
}


def heating(**options: Any) -> pm.Model:
    """Train's heating and cooling systems."""
    choices = cz.data.Choices(DATA / "heating_cooling.csv", task="house", alternative="alt", chosen="chosen")
    return cz.models.mnl(choices, HEATING, **options)


def canada_table() -> pd.DataFrame:
    """The 2,769 trips with all four modes on offer, without the bus and those who took it."""
    table = pd.read_csv(DATA / "mode_canada.csv.gz").query("noalt == 4 and alt != 'bus'")
    return table[table.groupby("case").chosen.transform("max") == 1]


def canada(**options: Any) -> pm.Model:
    """The choice among train, air and car."""
    choices = cz.data.Choices(canada_table(), task="case", alternative="alt", chosen="chosen")
    return cz.models.mnl(choices, "alt + freq + cost + ivt + ovt", reference="car", **options)


def canada_paired() -> pm.Model:
    """The paired combinatorial logit of Koppelman and Wen."""
    halves = {mode: {name: 0.5 for name in PAIRS if mode in PAIRS[name]} for mode in ("car", "train", "air")}
    return canada(nests=PAIRS, logsum={"train-air": 1}, allocations=halves)


def electricity(classes: int, **options: Any) -> pm.Model:
    """Latent classes of electricity customers."""
    return cz.models.latent_class_logit(*choice_study("electricity"), classes=classes, **options)


def car_choices(**options: Any) -> cz.data.Choices:
    """The American car buyers, with one column each for all battery cars and all plug-in hybrids."""
    table = (
        pd.read_csv(DATA / "cars_us.csv.gz")
        .eval("bev = bev75 + bev100 + bev150")
        .eval("phev = phev10 + phev20 + phev40")
    )
    return cz.data.Choices(
        table, person="respondent", task="obs", alternative="alt", chosen="chosen", **options
    )


def cars(**options: Any) -> pm.Model:
    """Their values in money, which everyone shares."""
    return cz.models.mnl(car_choices(**options), f"{CARS} + {CARS_REST}", wtp="price")


def mixed_cars() -> pm.Model:
    """The same with a log-normal scale and four independent normal values."""
    formula = f"hev + phev + bev + phevFastcharge + bevFastcharge + {CARS_REST}"
    random = ["price", "bev", "chinese", "opCost", "accelTime"]
    return cz.models.mixed_logit(car_choices(), formula, wtp="price", random=random, correlated=False)


def issues(method: str = "sequential") -> cz.data.BestWorst:
    """The most and the least important of political issues."""
    columns = {
        "person": "respondent",
        "task": "task",
        "alternative": "item",
        "best": "best",
        "worst": "worst",
    }
    return cz.data.BestWorst(DATA / "issues_maxdiff.csv.gz", **columns, method=method)


def games() -> pm.Model:
    """Rankings of game platforms."""
    ranks = cz.data.Rankings(DATA / "game_ranks.csv", task="respondent", alternative="platform", rank="rank")
    return cz.models.mnl(ranks, "own + platform + platform:hours + platform:age", reference="PC")


def chocolate(**options: Any) -> pm.Model:
    """Chocolate bars, with or without the question whether to buy."""
    columns = {"person": "respondent", "task": "task", "alternative": "alt", "chosen": "chosen"}
    table = pd.read_csv(DATA / "chocolate_dual.csv.gz", keep_default_na=False)
    return cz.models.mnl(cz.data.Choices(table, **columns, **options), CHOCOLATE)
