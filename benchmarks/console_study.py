"""The console study at the paper's size: convergence, recovery, five models on held-out menus, and pricing."""

import resource

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.common import efficiency, recovery, show, timed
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
SHORT = {"chains": 2, "draws": 500, "tune": 200}


def main() -> None:
    """Fit ten menus per person, and hold out two."""
    study = cz.models.simulate_menus("consoles", tasks=12, random_seed=0)
    menus, held_out = study.menus.hold_out(2)
    named = [
        ("PS4", "PS3"),
        ("PS3", "PS4"),
        ("PS4", "Xbox One"),
        ("Xbox One", "PS4"),
        ("Wii U", "Wii"),
        ("PS4", "PS Move"),
    ]
    models = {
        "heterogeneous": (cz.models.menu_choice(menus, "item + price", **study.options), {}),
        "homogeneous": (cz.models.menu_choice(menus, "item + price", interactions="homogeneous"), SHORT),
        "independent": (cz.models.menu_choice(menus, "item + price", interactions="none"), SHORT),
        "probit": (cz.models.menu_probit(menus, "item + price"), SHORT),
        "cross-price": (cz.models.menu_cross_price(menus, "item + price", effects=named), SHORT),
    }
    fits, rows = {}, {}
    for name, (model, options) in models.items():
        fits[name], seconds = timed(
            lambda model=model, options=options: cz.fit(model, random_seed=1, progressbar=False, **options)
        )
        if name == "heterogeneous":
            print(f"{menus}\nPeak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB")
            show(pd.DataFrame([efficiency(fits[name], seconds)]))
            recovery(
                fits[name],
                study.truth,
                ["beta", "taste_sd", "class_mean", "class_probability"],
                ["taste_corr"],
            )
        rows[name] = (
            efficiency(fits[name], seconds) | fits[name].predict(held_out, random_seed=0).accuracy().to_dict()
        )
    show(pd.DataFrame(rows))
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
