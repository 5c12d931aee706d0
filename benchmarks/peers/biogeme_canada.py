"""Estimate a model of Canadian trips with Biogeme, in its own environment. Arguments: a folder, and the kind of nests.

It writes its version, its seconds and its log likelihood. The second of two runs counts, so start-up costs do not.
"""

import os
import sys
import time
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from biogeme import models, nests
from biogeme.biogeme import BIOGEME
from biogeme.database import Database
from biogeme.expressions import Beta, Variable

MODES = {"car": 1, "train": 2, "air": 3}
TERMS = ["freq", "cost", "ivt", "ovt"]


def estimate(table: pd.DataFrame, kind: str) -> float:
    """Return the maximised log likelihood."""
    slopes = {term: Beta(term, 0, None, None, 0) for term in TERMS}
    utility = {
        number: Beta(mode, 0, None, None, int(mode == "car"))
        + sum(slope * Variable(f"{term}_{mode}") for term, slope in slopes.items())
        for mode, number in MODES.items()
    }
    ground = Beta("ground", 1, 0.1, 20, 0)
    if kind == "nested":
        tree = nests.NestsForNestedLogit([1, 2, 3], (nests.OneNestForNestedLogit(ground, [1, 2]),))
        formula = models.lognested(utility, None, tree, Variable("choice"))
    else:
        scales = {(1, 2): ground, (1, 3): Beta("fast", 1, 0.1, 20, 0), (2, 3): 1}
        pairs = [
            nests.OneNestForCrossNestedLogit(mu, dict.fromkeys(pair, 0.5)) for pair, mu in scales.items()
        ]
        tree = nests.NestsForCrossNestedLogit([1, 2, 3], tuple(pairs))
        formula = models.logcnl(utility, None, tree, Variable("choice"))
    quiet = {"generate_html": False, "generate_yaml": False, "save_iterations": False}
    return BIOGEME(Database("canada", table), formula, **quiet).estimate().final_log_likelihood


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    long = pd.read_csv("canada.csv")
    wide = long.pivot(index="case", columns="alt", values=TERMS)
    wide.columns = map("_".join, wide.columns)
    wide["choice"] = long.query("chosen == 1").set_index("case").alt.map(MODES)
    for _ in range(2):
        started = time.perf_counter()
        loglik = estimate(wide.reset_index(drop=True), sys.argv[2])
        seconds = time.perf_counter() - started
    Path("result.txt").write_text(f"{version('biogeme')} {seconds} {loglik}")
