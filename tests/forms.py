"""Small models of individual choices, one for each form and for the main combinations."""

import numpy as np
from support import choice_table, choices

import choicezoo as cz

MODELS = cz.models
COLUMNS = {name: name for name in ("person", "task", "alternative")}
CROSSED = {"near": ["A", "B"], "far": ["B", "C"]}
FORMULA = "alternative + price + size"


def answer_table(people=14):
    """Some tasks lack an alternative, and some rank only two."""
    table = choice_table(people, alternatives="ABCD")
    table = table[(table.chosen == 1) | (np.arange(len(table)) % 9 > 0)].reset_index(drop=True)
    rng = np.random.default_rng(1)
    tasks = [table.person, table.task]
    rank = (rng.random(len(table)) - table.chosen).groupby(tasks).rank()
    return table.assign(
        rank=rank.where((rank < 3) | (table.task > 0)),
        worst=rank == rank.groupby(tasks).transform("max"),
        buy=(table.person + table.task) % 3 > 0,
        matters=(table.person + table.alternative.map(ord)) % 2,
        kind=table.alternative.map({"A": "near", "B": "near", "C": "far", "D": "far"}),
    )


TABLE = answer_table()


def ranks(table=TABLE):
    return cz.data.Rankings(table, **COLUMNS, rank="rank")


def best_worst(table=TABLE, **options):
    return cz.data.BestWorst(table, **COLUMNS, best="chosen", worst="worst", **options)


def dual(kind):
    return choices(TABLE, would_buy="buy", dual=kind)


def mixed(data, **options):
    return MODELS.mixed_logit(data, FORMULA, random=["price", "size"], **options)


FORMS = {
    "nested": lambda: MODELS.mnl(choices(TABLE), FORMULA, nests="kind"),
    "cross-nested in money": lambda: MODELS.mnl(choices(TABLE), FORMULA, nests=CROSSED, wtp="price"),
    "nested mixed": lambda: mixed(choices(TABLE), nests={"near": ["A", "B"]}),
    "money": lambda: mixed(choices(TABLE), wtp="price", covariates="age"),
    "mixture": lambda: mixed(choices(TABLE), components=2, covariates="age"),
    "mixture in money": lambda: mixed(choices(TABLE), components=2, wtp="price"),
    "classes": lambda: MODELS.latent_class_logit(choices(TABLE), FORMULA, membership="age"),
    "classes of ranks": lambda: MODELS.latent_class_logit(ranks(), FORMULA),
    "ranks": lambda: mixed(ranks()),
    "anchored": lambda: mixed(best_worst(anchor="matters"), covariates="age"),
    "paired": lambda: MODELS.mnl(best_worst(method="paired"), FORMULA),
    "marginal": lambda: MODELS.mnl(best_worst(method="marginal"), FORMULA),
    "joint": lambda: mixed(dual("joint")),
    "two steps": lambda: MODELS.mnl(dual("two_step"), FORMULA),
}
