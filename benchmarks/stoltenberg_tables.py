"""The measures of Stoltenberg's Tables 5 and 6, for the paper's closed form and for the exact estimator."""

import pandas as pd

import choicezoo as cz
from benchmarks.common import SODA, show, timed
from choicezoo.models.cells.simulate import PRESETS

ESTIMATORS = {"closed form": "quasi_analytic", "exact": "exact"}


def simulated(preset: str) -> None:
    """Fit one year of a simulated panel, and predict the next."""
    study, fits, predictions, seconds = cz.models.simulate_panel(preset, random_seed=0), {}, {}, {}
    for name, estimator in ESTIMATORS.items():
        for form, combined in {"W, W, W": False, "W&W, W": True}.items():
            model, seconds[name, form] = timed(
                lambda e=estimator, c=combined: cz.PurchaseModel(study.panel, estimator=e, combined=c)
            )
            fits |= {(part, name): column for part, column in model.measures().items()}
            predictions[name, form] = model.validate(study.next_panel)
    print(
        f"{preset}: {study.panel}, with {model.estimates['where and what'].model._choicezoo.specification.cells}"
    )
    show(pd.DataFrame(fits).sort_index(axis=1).round(3))
    show(pd.DataFrame(predictions).T.assign(seconds=pd.Series(seconds)).T.round(3))


def soda() -> None:
    """Fit the first half of the year, and predict the second: the choice, and whether a trip buys soda at all."""
    table, mix, found = pd.read_parquet(SODA), ["price", "feature", "display"], {}
    products = table[table.alt != "none"]
    trips = (
        products.groupby("obs").agg({"week": "first", "chosen": "max"} | dict.fromkeys(mix, "mean")).round(2)
    )
    for part, (rows, options) in {
        "what": (table, {"alternative": "alt", "task": "obs"}),
        "when": (trips, {}),
    }.items():
        early, late = (
            cz.data.Cells(rows[(rows.week > 26) == later], outcome="chosen", by=mix, period="week", **options)
            for later in (False, True)
        )
        model, when = (
            cz.models.cell_logit(
                early, " + ".join(["alt"] * bool(options) + mix), signs={"price": "negative"}
            ),
            part == "when",
        )
        estimates = {
            "closed form": cz.quasi_analytic(model, period_weight=1.0 * when),
            "exact": cz.mle(model, period_totals=when),
        }
        for name, estimate in estimates.items():
            found |= {
                (part, "fit", name): estimate.measures(),
                (part, "held out", name): estimate.measures(late),
            }
    show(pd.DataFrame(found).sort_index(axis=1).round(3))


def main() -> None:
    """Print two tables for each size of panel, and one for the soda table."""
    soda()
    for preset in PRESETS:
        simulated(preset)
