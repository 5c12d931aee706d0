"""Tables 1 and 2 and Proposition 4.1 of Musalem, Bradlow and Raju, rerun on our own simulated data."""

from typing import Any

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.common import beside_truth, converged_fit, show

# The paper's posterior means and standard deviations, for its own random data. It prints only the correlation case.
TABLE_1 = {
    "full sample": "0.980 0.097; 0.928 0.110; -0.932 0.090;"
    "1.644 1.413; 0.265 0.444; -0.271 0.249; 0.892 0.429; 0.061 0.171; 1.742 0.400",
    "subsample of 50": "0.908 0.189; 0.957 0.203; -0.940 0.125;"
    "2.341 2.026; 0.437 1.001; -0.031 0.454; 1.139 0.728; 0.097 0.372; 1.964 0.684",
    "panel, swaps": "1.071 0.156; 0.993 0.150; -0.977 0.110;"
    "2.100 1.047; 0.789 0.666; -0.110 0.193; 1.204 0.634; -0.149 0.167; 1.659 0.343",
    "panel, blocks of 10": "1.135 0.182; 1.049 0.175; -1.022 0.135;"
    "2.573 1.454; 1.092 0.814; -0.102 0.224; 1.673 0.969; -0.155 0.190; 1.863 0.488",
}
TABLE_2 = (
    "0.804 0.137; 0.925 0.142; 0.970 0.147; -1.006 0.084;"
    "1.453 0.579; -0.467 0.308; -0.461 0.464; -0.320 0.198; 1.113 0.377; 0.672 0.440; 0.108 0.196;"
    "1.849 0.866; -0.244 0.239; 1.082 0.190;"
    "0.441 0.201; 1.034 0.331; 0.488 0.194; 2.306 0.291; 0.663 0.203; 0.430 0.321;"
    "1.206 0.178; 0.083 0.110; 0.000 0.128; 0.323 0.150; 0.250 0.099; -0.242 0.112;"
    "0.924 0.138; -0.195 0.112; -0.272 0.089; 0.210 0.093; -0.153 0.100;"
    "1.214 0.180; -0.044 0.100; 0.313 0.104; 0.384 0.165;"
    "0.587 0.128; -0.096 0.072; -0.141 0.092; 0.445 0.102; -0.032 0.075; 0.722 0.158"
)
PAPER_CYCLE = {
    "sampler": "paper",
    "chains": 2,
    "tune": 50,
    "draws": 50,
    "random_seed": 1,
    "progressbar": False,
}


def compare(title: str, fit: cz.Fit, truth: Any, paper: str | None) -> dict[str, Any]:
    """Print a fit beside the truth and the paper's estimates."""
    names = [name for name in ("beta", "taste_cov", "first_stage", "shock_cov") if name in truth]
    table = beside_truth(fit, truth, names)
    covered = table.pop("covered")
    if paper:
        table[["paper mean", "paper sd"]] = np.array([pair.split() for pair in paper.split(";")], dtype=float)
    print(title)
    show(table.round(3))
    return {"converged": fit.diagnose().converged, "covered": f"{covered.sum()}/{len(table)}"}


def main() -> None:
    """Print every block, and then one line for each."""
    rows = {}
    for preset in ("correlation", "low_heterogeneity", "high_heterogeneity"):
        samples, panel = (
            cz.models.simulate_sales(preset, random_seed=0, panel=flag) for flag in (False, True)
        )
        members = cz.models.consumer_panel_logit(panel.sales, "brand + price", priors="paper")
        models = [
            cz.models.independent_samples_logit(
                samples.sales, "brand + price", priors="paper", subsample=size, random_seed=0
            )
            for size in (None, 50)
        ]
        fits = [converged_fit(model) for model in [*models, members]]
        # Swaps and blocks have one posterior, and differ only in their acceptance.
        for (block, paper), fit in zip(TABLE_1.items(), [*fits, fits[-1]]):
            title, options = f"Table 1, {preset}: {block}", {"block_size": 10} if "blocks" in block else {}
            rates = cz.fit(fit.model, **PAPER_CYCLE, **options).diagnose().acceptance.to_dict()
            rows[title] = compare(title, fit, panel.truth, paper if preset == "correlation" else None) | rates
    show(pd.DataFrame.from_dict(rows, orient="index"))
    table_2()


def table_2() -> None:
    """Print Table 2 and Proposition 4.1.

    Markets of 250 independent consumers are the paper's subsamples. `aggregate_logit` has their posterior.
    """
    market = cz.models.simulate_sales("endogenous_price", consumers=250, random_seed=0)
    options = {"instruments": {"price": ["cost"]}, "shocks": "full", "priors": "paper"}
    model = cz.models.aggregate_logit(market.sales, "brand + price", random=["brand", "price"], **options)
    print(compare("Table 2", converged_fit(model), market.truth, TABLE_2))

    # Three independent unit shocks, measured from the third brand's.
    large = {"random_seed": 0, "consumers": 100_000, "shock_cov": np.eye(2) + 1}
    first, second = (
        cz.models.simulate_sales("low_heterogeneity", panel=flag, **large).sales.shares
        for flag in (False, True)
    )
    print(
        f"Proposition 4.1: the two systems' shares differ by at most "
        f"{(first - second).abs().max(axis=None):.4f} (paper: below 0.0083)"
    )
