"""Each factory twice: with a column `extra` in its formula, and with the same term as the user's offset."""

import numpy as np
import pymc as pm
from support import cell_table, cells, choice_table, choices, menu_table, menus, sales, sales_table

import choicezoo as cz

MODELS = cz.models
RANDOM = {"random": ["price"]}
NODES = RANDOM | {"nodes": 12}
COSTS = {"instruments": {"price": ["cost"]}}


def with_extra(table, label):
    """Its mean differs by product, so it resembles the constants. The rows are in no order."""
    rng = np.random.default_rng(1)
    extra = table[label].map({"A": 2, "B": 1, "C": 0}) + rng.integers(3, size=len(table)) / 2
    return table.assign(extra=extra).sample(frac=1, random_state=0)


def _choices():
    table = with_extra(choice_table(people=15), "alternative")
    table["open"] = (table.chosen == 1) | (np.arange(len(table)) % 7 > 0)
    return choices(table, available="open"), table


def _sales(size, weeks=8, absent=0, exact=False, **changes):
    table = with_extra(sales_table(weeks=weeks, size=size, absent=absent), "brand")
    if exact:
        table = table.assign(share=table.units / size)
        changes = {"units": None, "share": "share", "market_size": None}
    data = sales(table, **changes)
    return data, data.to_frame()


def _menus():
    table = with_extra(menu_table(absent=3), "item")
    return menus(table), table


def _cells():
    data = cells(with_extra(cell_table(60), "brand"), by=["brand", "price", "extra"], alternative="brand")
    return data, data.to_frame()


# For each case: the factory, what gives its data and their table, the column of products, and options.
CASES = {
    "mnl": (MODELS.mnl, _choices, "alternative", {}),
    "mixed_logit": (MODELS.mixed_logit, _choices, "alternative", RANDOM),
    "signed": (
        MODELS.mixed_logit,
        _choices,
        "alternative",
        {"random": ["alternative", "price"], "signs": {"price": "negative"}},
    ),
    "no shocks": (MODELS.aggregate_logit, lambda: _sales(30), "brand", NODES | {"shocks": "none"}),
    "small markets": (MODELS.aggregate_logit, lambda: _sales(30, absent=2), "brand", NODES),
    "large markets": (MODELS.aggregate_logit, lambda: _sales(50_000), "brand", NODES),
    "endogenous": (MODELS.aggregate_logit, lambda: _sales(300, 12), "brand", NODES | COSTS),
    "exact shares": (MODELS.aggregate_logit, lambda: _sales(5000, exact=True), "brand", NODES),
    "control function": (
        MODELS.control_function_logit,
        lambda: _sales(300),
        "brand",
        NODES | {"pooled": True},
    ),
    "autoregressive": (
        MODELS.control_function_logit,
        lambda: _sales(300, 12),
        "brand",
        COSTS | {"pooled": True, "autoregressive": True},
    ),
    "samples": (MODELS.independent_samples_logit, lambda: _sales(15), "brand", RANDOM | {"shocks": "full"}),
    "panel": (MODELS.consumer_panel_logit, lambda: _sales(15), "brand", RANDOM),
    "menu_choice": (MODELS.menu_choice, _menus, "item", RANDOM),
    "homogeneous menus": (MODELS.menu_choice, _menus, "item", RANDOM | {"interactions": "homogeneous"}),
    "menu_probit": (MODELS.menu_probit, _menus, "item", RANDOM),
    "menu_cross_price": (MODELS.menu_cross_price, _menus, "item", RANDOM),
    "cell_logit": (MODELS.cell_logit, _cells, "brand", {}),
}
# With instruments, a column of the formula also enters the first stage, and an offset does not.
TWINS = [name for name, case in CASES.items() if "instruments" not in case[3]]


def in_formula(name):
    factory, make, label, options = CASES[name]
    return factory(make()[0], f"{label} + price + extra", **options, priors={"beta": pm.Normal.dist(0, 1.5)})


def in_offset(name, hyperprior=False):
    factory, make, label, options = CASES[name]
    data, table = make()
    with pm.Model() as model:
        gamma = pm.Normal("gamma", 0, 1.5)
        spread = pm.LogNormal("spread", 0.4, 0.3) if hyperprior else 1.5
        priors = {"beta": pm.Normal.dist(0, spread)}
        offset = gamma * table["extra"].to_numpy()
        factory(data, f"{label} + price", **options, priors=priors, offset=offset, model=model)
    return model
