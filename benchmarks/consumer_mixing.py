"""Worst-parameter ESS per second in the paper's correlation case: its samplers, ours, and aggregate_logit."""

import pandas as pd

import choicezoo as cz
from benchmarks.common import show, timed_fit
from choicezoo.analysis.draws import by_parameter

PAPER = {"sampler": "paper", "sweeps": 500, "tune": 100}


def main() -> None:
    """Run each sampler on the same data and priors, and compare their speed and their posterior means."""
    samples, panel = (
        cz.models.simulate_sales("correlation", random_seed=0, panel=flag).sales for flag in (False, True)
    )
    independent = cz.models.independent_samples_logit(samples, "brand + price", priors="paper")
    integrated = cz.models.aggregate_logit(
        samples, "brand + price", random=["brand", "price"], shocks="none", priors="paper"
    )
    members = cz.models.consumer_panel_logit(panel, "brand + price", priors="paper")
    systems = {
        "independent samples": {
            "paper": (independent, PAPER),
            "tuned": (independent, {}),
            "aggregate_logit": (integrated, {}),
        },
        "panel": {"paper": (members, PAPER), "tuned": (members, {})},
    }
    for system, runs in systems.items():
        rows, moments = {}, {}
        for name, (model, options) in runs.items():
            fit, rows[name] = timed_fit(model, **options)
            means = (
                by_parameter(fit.idata.posterior, ["beta", "taste_cov"]).mean(("chain", "draw")).to_series()
            )
            moments[name] = means, fit.diagnose().table.mcse[means.index]
        mean, error = moments["tuned"]
        for name, (other, other_error) in moments.items():
            rows[name]["ratio"] = rows[name]["ESS/s"] / rows["paper"]["ESS/s"]
            rows[name]["largest z from tuned"] = (
                abs(other - mean) / (error**2 + other_error**2) ** 0.5
            ).max()
        show(pd.DataFrame(rows).T.rename_axis(system))
