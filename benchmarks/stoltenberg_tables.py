"""The measures of Stoltenberg's Tables 5 and 6, for the paper's two estimators and for the exact one."""

import pandas as pd

import choicezoo as cz
from benchmarks.common import SODA, show, timed
from choicezoo.models.cells.simulate import PRESETS

ESTIMATORS = {"closed form": "quasi_analytic", "penalised": "penalised", "exact": "exact"}


def coverage(study: cz.models.SimulatedPanel, model: cz.PurchaseModel) -> float:
    """Return how often the fitted households' later acts, by week and brand, lie inside their intervals."""
    later = study.next_panel
    acts = later._acts[later.households[later._acts["household"]].isin(study.panel.households)]
    actual = acts.groupby(["week", "brand"]).size().unstack(fill_value=0).to_numpy().ravel()
    found = model.predict(study.plan, by=["week", "brand"], prob=0.9, draws=100, random_seed=0)
    return float(((found.acts_lower <= actual) & (actual <= found.acts_upper)).mean())


def clusters() -> None:
    """Compare the soda table's usual standard errors with those clustered by household."""
    mix = ["price", "feature", "display"]
    cells = cz.data.Cells(SODA, outcome="chosen", by=mix, alternative="alt", task="obs", cluster="household")
    model = cz.models.cell_logit(cells, " + ".join(["alt", *mix]), reference="none")
    errors = pd.DataFrame({kind: cz.mle(model, covariance=kind).se for kind in ("hessian", "robust")})
    show(errors.assign(ratio=errors.robust / errors.hessian))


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
    cells = model.estimates["where and what"].model._choicezoo.specification.cells
    print(f"{preset}\n{study.panel!r}\n{cells!r}")
    show(pd.DataFrame(fits).sort_index(axis=1).round(3))
    print(
        f"Exact, W&W: 90% intervals cover {coverage(study, model):.0%} of next year's weekly totals by brand."
    )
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
            "closed form": cz.quasi_analytic(
                model, **({"period_weight": 1, "sample_rate": "fitted"} if when else {})
            ),
            **({"penalised": cz.penalised_least_squares(model)} if when else {}),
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
    clusters()
    for preset in PRESETS:
        simulated(preset)
