"""Small tables, and comparisons in Monte Carlo standard errors."""

import itertools
import warnings

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.analysis.draws import by_parameter
from choicezoo.cli import main
from choicezoo.models.core.origin import origin_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.samplers.routes import route_for

# A test compares up to a few hundred quantities, so it fails by chance less than once in 500 seeds.
# Rounding gives each processor a chain of its own, so a planted fault needs a z well above this.
LARGEST_Z = 4.5
QUANTILES = [0.15, 0.5, 0.85]
# Tiny graphs run sooner without waiting for a compiler.
LIGHT = {"compile_kwargs": {"mode": UNCOMPILED}}
COLUMNS = {"market": "week", "product": "brand", "units": "units", "market_size": "size"}


def sales_table(weeks=12, brands="ABC", size=200, seed=0, absent=0):
    rng = np.random.default_rng(seed)
    shape = (weeks, len(brands))
    cost, shock = rng.uniform(0, 2, shape), rng.normal(0, 0.4, shape)
    price, display = 1 + cost + 0.3 * shock + rng.normal(0, 0.3, shape), rng.integers(0, 2, shape)
    odds = np.column_stack([np.exp(1 - price + 0.5 * display + shock), np.ones(weeks)])
    units = rng.multinomial(size, odds / odds.sum(axis=1, keepdims=True))[:, :-1]
    columns = {"units": units, "price": price, "cost": cost, "display": display}
    table = pd.DataFrame(
        {"week": np.repeat(np.arange(1, weeks + 1), len(brands)), "brand": list(brands) * weeks}
    )
    table = table.assign(size=size, **{name: grid.ravel() for name, grid in columns.items()})
    return table.drop(index=np.arange(absent) * 2 * len(brands) + np.arange(absent) % 2).reset_index(
        drop=True
    )


def sales(table=None, **changes):
    return cz.data.Sales(sales_table() if table is None else table, **(COLUMNS | changes))


def agent_table(weeks=12, seed=0):
    """Each week has from three to five kinds of home, and later weeks are richer."""
    rng = np.random.default_rng(seed)
    week = np.repeat(np.arange(1, weeks + 1), 3 + np.arange(weeks) % 3)
    income, age = rng.normal(size=(2, len(week)))
    return pd.DataFrame(
        {"week": week, "income": income + week / 4, "age": age, "homes": rng.integers(1, 5, len(week))}
    )


def menu_table(people=12, tasks=4, items="ABC", seed=0, absent=0):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product(
        [range(people), range(tasks), list(items)], names=["person", "task", "item"]
    )
    price = rng.uniform(-1, 1, len(index))
    table = pd.DataFrame(
        {"price": price, "chosen": (rng.logistic(size=len(index)) > price).astype(int)}, index
    )
    return table.reset_index().drop(index=7 * np.arange(absent))


def menus(table=None, **changes):
    columns = {name: name for name in ("person", "task", "item", "chosen")}
    return cz.data.Menus(menu_table() if table is None else table, **(columns | changes))


def choice_table(people=12, tasks=4, alternatives="ABC", seed=0):
    rng, names = np.random.default_rng(seed), ["person", "task", "alternative"]
    index = pd.MultiIndex.from_product([range(people), range(tasks), list(alternatives)], names=names)
    table = pd.DataFrame(
        {"price": rng.uniform(0.5, 2.5, len(index)), "size": rng.normal(size=len(index))}, index
    )
    utility = table["size"] / 2 - table["price"] + rng.gumbel(size=len(index))
    table["chosen"] = (utility == utility.groupby(names[:2]).transform("max")).astype(int)
    return table.assign(age=np.repeat(rng.normal(size=people), tasks * len(alternatives))).reset_index()


def choices(table=None, **changes):
    columns = {name: name for name in ("person", "task", "alternative", "chosen")}
    return cz.data.Choices(choice_table() if table is None else table, **(columns | changes))


def cell_table(tasks, seed=0):
    rng, index = (
        np.random.default_rng(seed),
        pd.MultiIndex.from_product([range(tasks), list("ABC")], names=["task", "brand"]),
    )
    table = pd.DataFrame(
        {"price": rng.choice([1, 1.5, 2.5], len(index)), "size": rng.integers(3, size=len(index))}, index
    )
    utility = (
        0.4 * table["size"] - table["price"] + np.tile([0, 0.3, -0.2], tasks) + rng.gumbel(size=len(index))
    )
    table["chosen"] = (utility == utility.groupby("task").transform("max")).astype(int)
    return table.reset_index().assign(week=lambda t: t.task % 4)


def cells(table, **changes):
    return cz.data.Cells(
        table, **{"outcome": "chosen", "by": ["brand", "price", "size"], "task": "task"} | changes
    )


def enumerate_baskets(utility, interaction):
    """Return every basket of one menu, and its probability, straight from the definition."""
    baskets = np.array(list(itertools.product([0, 1], repeat=len(utility))))
    values = np.where(baskets, utility, 0).sum(axis=1) + (baskets @ interaction * baskets).sum(axis=1) / 2
    return baskets, special.softmax(values)


def quiet_fit(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cz.ConvergenceWarning)
        return cz.fit(model, **({"random_seed": 0, "cores": 1, "progressbar": False} | options))


def posterior(idata):
    return groups_of(idata)["posterior"]


def elpd(loo):
    return loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo


def mean_and_error(values):
    """Average (chain, draw, quantity) values, and give the Monte Carlo standard error of each mean."""
    dataset = xr.Dataset({"value": (("chain", "draw", "quantity"), np.asarray(values, dtype=float))})
    return np.mean(values, axis=(0, 1)), az.mcse(dataset, method="mean")["value"].to_numpy()


def chances_below(values, cuts):
    """Return how often (chain, draw, quantity) values lie below each row of cuts, and the errors of that."""
    return mean_and_error(np.concatenate([values < cut for cut in cuts], axis=-1))


def z_between(first, second):
    """Compare two samples' locations and spreads, through the chance of lying below pooled quantiles."""
    pooled = np.concatenate([values.reshape(-1, values.shape[-1]) for values in (first, second)])
    cuts = np.quantile(pooled, QUANTILES, axis=0)
    a, a_error = chances_below(first, cuts)
    b, b_error = chances_below(second, cuts)
    return np.abs(a - b) / np.hypot(a_error, b_error)


def largest_z(first, second, names):
    """Compare two posteriors."""
    return z_between(*(by_parameter(posterior(idata), names).to_numpy() for idata in (first, second))).max()


def numeric_gradient(function, position, step=1e-5):
    steps = np.eye(len(position)) * step
    return np.array([(function(position + one) - function(position - one)) / (2 * step) for one in steps])


def run_step(model, steps, draws, tune=0):
    """Run step methods without the overhead of `pm.sample`, and return each variable's draws."""
    point, points = model.initial_point(), []
    for number in range(-tune, draws):
        for step in steps:
            step.tune = number < 0
            point, _ = step.step(point)
        points.append(point)
    return {name: np.array([point[name] for point in points[tune:]]) for name in point}


def z_against(values, expected):
    """Compare the means of one chain's (draw, ...) values with their exact expectations."""
    mean, error = mean_and_error(values.reshape(1, len(values), -1))
    return np.max(np.abs(mean - np.ravel(expected)) / error)


def _dated(table):
    return table.assign(week=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * table.week, "D"))


_PRICE = {"random": ["price"], "instruments": {"price": ["cost"]}}
_SMALL = sales_table(weeks=8, size=20)
SMALL_MODELS = {
    "mnl": lambda: cz.models.mnl(choices(none="C"), "alternative + price"),
    "mixed_logit": lambda: cz.models.mixed_logit(
        choices(choice_table().assign(person=lambda t: "007" + t.person.astype(str))),
        "price + size",
        signs={"price": "negative"},
        covariates="age",
    ),
    "latent_class_logit": lambda: cz.models.latent_class_logit(choices(), "price + size", membership="age"),
    "aggregate_logit": lambda: cz.models.aggregate_logit(
        sales(exclude_markets=[3]), "brand + price", **_PRICE
    ),
    "exact shares": lambda: cz.models.aggregate_logit(
        sales(
            sales_table().assign(share=lambda t: t.units / 200), units=None, share="share", market_size=None
        ),
        "brand + price",
        **_PRICE,
    ),
    "independent_samples_logit": lambda: cz.models.independent_samples_logit(
        sales(_SMALL), "brand + price", random=["price"], subsample=10
    ),
    "consumer_panel_logit": lambda: cz.models.consumer_panel_logit(
        sales(_SMALL), "brand + price", shocks="full", **_PRICE
    ),
    "control_function_logit": lambda: cz.models.control_function_logit(
        sales(_dated(sales_table())), "brand + price", regimes=2, **_PRICE
    ),
    "menu_choice": lambda: cz.models.menu_choice(
        menus(), "item + price", random=["price"], groups={"mates": {("A", "B")}}
    ),
    "menu_probit": lambda: cz.models.menu_probit(menus(), "item + price", random=["price"]),
    "menu_cross_price": lambda: cz.models.menu_cross_price(menus(), "item + price", random=["price"]),
    "cell_logit": lambda: cz.models.cell_logit(
        cells(cell_table(50), alternative="brand"), "brand + price", bounds={"price": (None, 0)}
    ),
}


def cycle_of(model, rng, **settings):
    """Start one chain of a factory's tuned sampler."""
    spec = origin_of(model).specification
    route = route_for(spec)
    return route.prepare(spec, **route.settings(spec, settings))(rng)


def assert_same_draws(first, second):
    ours = groups_of(first.idata)
    theirs = groups_of(second.idata)
    assert ours.keys() == theirs.keys()
    for name in ours:
        xr.testing.assert_allclose(ours[name], theirs[name], rtol=1e-9)


MODEL_FILE = """
model = "aggregate_logit"
formula = "brand + price"
priors.beta.price = { dist = "Normal", mu = -2, sigma = 0.001 }
[data]
table = "sales.csv"
market = "week"
product = "brand"
units = "units"
market_size = "size"
[read]
decimal = "."
[fit]
draws = 20
tune = 40
progressbar = false
random_seed = 0
"""


def run_command(folder, text):
    sales_table(brands=["=1+1", "B"]).to_csv(folder / "sales.csv", index=False)
    (folder / "model.toml").write_text(text)
    return main(["fit", str(folder / "model.toml"), "--out", str(folder / "out")])


def household_table(people=10, weeks=6, seed=0, data=None):
    """Each household meets every week's offer of `sales_table`, and takes a brand at random, or none."""
    rng = np.random.default_rng(seed)
    offers = (sales_table(weeks=weeks) if data is None else data).drop(columns=["units", "size"])
    homes = pd.DataFrame(
        {"home": range(people), "income": rng.normal(size=people), "age": rng.normal(size=people)}
    )
    table = homes.merge(offers, how="cross")
    luck = pd.Series(rng.normal(size=len(table)))
    return table.assign(
        chosen=1 * ((luck == luck.groupby([table.home, table.week]).transform("max")) & (luck > 0.5))
    )


def households(table=None, **changes):
    columns = {"person": "home", "task": "week", "alternative": "brand", "chosen": "chosen", "none": True}
    return cz.data.Choices(household_table() if table is None else table, **columns | changes)
