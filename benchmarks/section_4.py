"""Section 4 of Musalem, Bradlow and Raju with all 100,000 consumers, with and without the instruments."""

import pandas as pd

import choicezoo as cz
from benchmarks.common import beside_truth, scored_fit, show

REPLICATIONS = 6


def main() -> None:
    """Print the price coefficient's error and the coverage of the truth, over several data sets."""
    rows = []
    for seed in range(REPLICATIONS):
        simulated = cz.models.simulate_sales("endogenous_price", random_seed=seed)
        for label, instruments in {"instruments": {"price": ["cost"]}, "ignored": None}.items():
            options = {"random": ["brand", "price"], "instruments": instruments, "priors": "paper"}
            model = cz.models.aggregate_logit(simulated.sales, "brand + price", **options)
            print(f"Data set {seed}, {label}: by default, and then with target_accept=0.95")
            by_default = scored_fit(model)[1]
            fit, score = scored_fit(model, target_accept=0.95)
            names = ["beta", "taste_cov", *(["shock_cov", "first_stage"] if instruments else [])]
            table = beside_truth(fit, simulated.truth, names)
            price = table.loc["beta[price]"]
            rows.append(
                {
                    "model": label,
                    "price (true -1)": price["mean"],
                    "price covered": price.covered,
                    "all covered": table.covered.mean(),
                    "converged": score["converged"],
                    "converged by default": by_default["converged"],
                }
            )
    show(pd.DataFrame(rows).groupby("model").agg(["mean", "sem"]))
