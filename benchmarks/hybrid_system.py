"""`aggregate_logit` on the hybrid system of Musalem, Bradlow and Raju, in which people shop in some weeks only."""

import pandas as pd

import choicezoo as cz
from benchmarks.common import beside_truth, show, timed_fit

REPLICATIONS = 6
NAMES = ["beta", "taste_cov", "shock_cov", "first_stage"]
OPTIONS = {"random": ["brand", "price"], "instruments": {"price": ["cost"]}, "priors": "paper"}
# With one seed, both systems face the same prices and shocks.
SYSTEMS = {
    "hybrid": {"preset": "hybrid"},
    "independent samples": {"preset": "endogenous_price", "panel": False},
}


def main() -> None:
    """Print the price coefficient and the coverage of the truth, over several data sets."""
    rows = {}
    for seed in range(REPLICATIONS):
        for system, setting in SYSTEMS.items():
            simulated = cz.models.simulate_sales(**setting, random_seed=seed)
            fit, score = timed_fit(cz.models.aggregate_logit(simulated.sales, "brand + price", **OPTIONS))
            print(f"{system}, data set {seed}: {fit.diagnose()}", flush=True)
            table = beside_truth(fit, simulated.truth, NAMES)
            price = table.loc["beta[price]", ["mean", "sd"]].to_dict()
            rows[system, seed] = price | {"covered": table.covered.mean()} | score
    table = pd.DataFrame(rows).T.sort_index()
    show(table)
    show(table[["mean", "covered"]].groupby(level=0).agg(["mean", "sem"]))
