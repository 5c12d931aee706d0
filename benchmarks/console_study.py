"""The console study at the paper's size: convergence, recovery, five models on held-out menus, and pricing."""

import numpy as np
import pandas as pd
import xarray as xr

import choicezoo as cz
from benchmarks.common import beside_truth, kept_fit, show
from choicezoo.models.menu.simulate import ACCESSORIES, CONSOLES

# Section 5.5.1, in tens of euros.
SONY = {
    "PS3": [6.9, 9.5, 9.9, 10.5, 16.9],
    "PS4": [19.9, 24.5, 24.9, 26.9, 29.9],
    "PS Eye": [1.9, 3.9, 9.9, 11.9, 13.9],
    "PS Move": [3.9, 5.9, 9.9, 10.9, 11.9],
    "PS Wheel": [2.9, 3.9, 7.9, 9.9, 11.9],
}
PRICES = {name: price for name, (_, price) in (CONSOLES | ACCESSORIES).items()}
SCENARIOS = [
    {"PS4 + Move": ["PS4", "PS Move"], name: items}
    for name, items in {"Wii + Motion": ["Wii", "Wii Motion"], "One + Wii U": ["Xbox One", "Wii U"]}.items()
]
SEEDS = range(5)
FORMULA = "item + price"
RECOVERED = ["beta", "taste_sd", "taste_corr", "class_mean", "class_probability"]
MODELS = {
    "heterogeneous": lambda menus, study: cz.models.menu_choice(menus, FORMULA, **study.options),
    "homogeneous": lambda menus, study: cz.models.menu_choice(menus, FORMULA, interactions="homogeneous"),
    "independent": lambda menus, study: cz.models.menu_choice(menus, FORMULA, interactions="none"),
    "probit": lambda menus, study: cz.models.menu_probit(menus, FORMULA),
    "cross-price": lambda menus, study: cz.models.menu_cross_price(
        menus, FORMULA, effects=study.effects, personal=True
    ),
}


def simulated(seed: int) -> cz.models.SimulatedMenus:
    """Give each person ten menus to fit, and two to hold out."""
    return cz.models.simulate_menus("consoles", tasks=12, random_seed=seed)


def fitted(name: str, seed: int) -> tuple[cz.Fit, dict[str, float]]:
    """Fit one model to one seed's study."""
    study = simulated(seed)
    return kept_fit(f"consoles-{name}-{seed}", lambda: MODELS[name](study.menus.hold_out(2)[0], study))


def main() -> None:
    """Recover the truth of five studies, and compare the models on the first."""
    recover()
    compare()


def recover() -> None:
    """Print the fits' times, how many 90% intervals cover the truth, and the errors of the classes' parameters."""
    scores, tables = {}, {}
    for seed in SEEDS:
        fit, scores[seed] = fitted("heterogeneous", seed)
        tables[seed] = errors(fit, simulated(seed).truth)
    show(pd.DataFrame(scores).astype(float).rename_axis(columns="seed"))
    table = pd.concat(tables, names=["seed"]).reset_index()
    table["variable"] = table.parameter.str.split("[").str[0]
    show(100 * table.pivot_table("covered", "variable", "seed", margins=True))
    of_classes = table[table.variable.str.startswith("class")]
    show(of_classes.pivot_table(["mean", "z"], "parameter", "seed").round(2))


def errors(fit: cz.Fit, truth: xr.Dataset) -> pd.DataFrame:
    """Set the posterior beside the truth."""
    table = beside_truth(fit, truth, RECOVERED, prob=0.9)
    return table.assign(covered=1.0 * table.covered, z=(table["mean"] - table.true) / table.sd)


def compare() -> None:
    """Tables 9 to 13."""
    held_out = simulated(SEEDS[0]).menus.hold_out(2)[1]
    fits, rows = {}, {}
    for name in MODELS:
        fits[name], score = fitted(name, SEEDS[0])
        rows[name] = score | fits[name].predict(held_out, random_seed=0).accuracy().to_dict()
    show(pd.DataFrame(rows).astype(float))
    price_items(fits)
    price_bundles({name: fits[name] for name in ("heterogeneous", "independent")})


def price_items(fits: dict[str, cz.Fit]) -> None:
    """Tables 10 and 12. Each model's prices are valued by the heterogeneous one, which is the true form here."""
    menu = pd.DataFrame({"item": list(PRICES), "price": list(PRICES.values())})
    halved = {name: price / 2 for name, price in PRICES.items() if name not in SONY}
    for title, rivals in {"usual prices": {}, "rivals' prices halved": halved}.items():
        searches = {
            name: fit.optimize_prices(SONY, menu=menu, rivals=rivals, draws=12, random_seed=0)
            for name, fit in fits.items()
        }
        value, rows = searches["heterogeneous"].summary(), {}
        for name, search in searches.items():
            row = value.loc[tuple(search.best)]
            rows[name] = {
                **(10 * search.best),
                "revenue": 10 * row["mean"],
                "sd": 10 * row["sd"],
                "loss %": 100 * (1 - row["mean"] / value["mean"].max()),
            }
        show(pd.DataFrame(rows).T.rename_axis(f"euros, {title}"))


def price_bundles(fits: dict[str, cz.Fit]) -> None:
    """Table 13: two bundles and nothing else on offer."""
    rows = []
    for bundles in SCENARIOS:
        menu = pd.DataFrame(
            [{"item": item, "price": PRICES[item]} for items in bundles.values() for item in items]
        )
        for name, fit in fits.items():
            search = fit.optimize_prices(
                dict.fromkeys(bundles, np.arange(4.9, 60, 2)), bundles=bundles, menu=menu, random_seed=0
            )
            best, shares = (
                search.summary().iloc[0],
                search.shares[(search.prices == search.best).all(axis=1)].iloc[0],
            )
            revenue = {"revenue": 10 * best["mean"], "sd": 10 * best["sd"]}
            rows += [
                {"model": name, "bundle": bundle, "euros": 10 * price, "share": shares[bundle], **revenue}
                for bundle, price in search.best.items()
            ]
    show(pd.DataFrame(rows))
