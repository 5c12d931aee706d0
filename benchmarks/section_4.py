"""Section 4 of Musalem, Bradlow and Raju with all 100,000 consumers, with and without the instruments."""

import pandas as pd

import choicezoo as cz
from benchmarks.common import scored_fit, show
from choicezoo.analysis.draws import by_parameter

REPLICATIONS = 6


def main() -> None:
    """Print the price coefficient's error and the coverage of the truth, over several data sets."""
    rows = []
    for seed in range(REPLICATIONS):
        simulated = cz.models.simulate_sales("endogenous_price", random_seed=seed)
        for label, instruments in {"instruments": {"price": ["cost"]}, "ignored": None}.items():
            options = {"random": ["brand", "price"], "instruments": instruments, "priors": "paper"}
            model = cz.models.aggregate_logit(simulated.sales, "brand + price", **options)
            fit, score = scored_fit(model, target_accept=0.95)
            names = ["beta", "taste_cov", *(["shock_cov", "first_stage"] if instruments else [])]
            table = fit.summary(names)
            truth = by_parameter(simulated.truth.expand_dims(["chain", "draw"]), names)[0, 0].to_series()
            covered = (table.lower <= truth) & (truth <= table.upper)
            price = {"price (true -1)": table["mean"]["beta[price]"], "price covered": covered["beta[price]"]}
            rows.append(
                {"model": label, **price, "all covered": covered.mean(), "converged": score["converged"]}
            )
    show(pd.DataFrame(rows).groupby("model").agg(["mean", "sem"]))
