"""Seconds from building a model to its first draw in a new process, imports apart, beside eight schools."""

import os
import subprocess
import sys
import tempfile

import pandas as pd

from benchmarks.common import ROOT, show

TUNA = "model = cz.models.aggregate_logit(tuna(), FORMULA, random=['price'], instruments=INSTRUMENTS)\n"
SAMPLE = "pm.sample(1, tune=0, chains=1, model=model, progressbar=False, compute_convergence_checks=False)"
PROGRAMS = {
    "eight schools, pm.sample": """with pm.Model() as model:
    theta = pm.Normal("mu", 0, 5) + pm.HalfCauchy("tau", 5) * pm.Normal("z", shape=8)
    pm.Normal("y", theta, [15, 10, 16, 11, 9, 11, 10, 18], observed=[28, 8, -3, 7, -1, 1, 18, 12])
"""
    + SAMPLE,
    "tuna, cz.fit": TUNA + "cz.fit(model, draws=1, tune=0, chains=1, progressbar=False)",
    "tuna, pm.sample": TUNA + SAMPLE,
}
FRAME = """import time, pymc as pm, choicezoo as cz
from benchmarks.common import FORMULA, INSTRUMENTS, tuna
started = time.perf_counter()
{}
print(time.perf_counter() - started)"""


def waits(program: str) -> dict[str, float]:
    """Run a program with empty caches, and then three more times."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        command = [sys.executable, "-c", FRAME.format(program)]
        runs = [
            subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, check=True)
            for _ in range(4)
        ]
    cold, *warm = (float(run.stdout.split()[-1]) for run in runs)
    return {"cold": cold, "warm": min(warm)}


def main() -> None:
    """Print the cold and warm waits."""
    table = pd.DataFrame({name: waits(program) for name, program in PROGRAMS.items()}).T
    show(table.assign(**{"warm ratio": table.warm / table.warm.iloc[0]}))
