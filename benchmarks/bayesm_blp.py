"""The first 104 tuna weeks with nine correlated tastes, beside bayesm's rbayesBLP."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import choicezoo as cz
from benchmarks.common import FORMULA, INSTRUMENTS, PEERS, compare, efficiency, timed, timed_fit, tuna

ITERATIONS, NODES = 4000, 50


def main() -> None:
    """Run two chains of each sampler on two cores."""
    if not shutil.which("Rscript"):
        raise SystemExit("This benchmark needs R and bayesm: apt-get install r-cran-bayesm")
    sales = tuna(104)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sales.to_frame().sort_values(["week", "brand"]).to_csv(folder / "tuna.csv", index=False)
        commands = [
            ["Rscript", PEERS / "bayesm_blp.R", folder, str(seed), str(ITERATIONS), str(NODES)]
            for seed in (1, 2)
        ]
        runs = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for command in commands]
        statuses, seconds = timed(lambda: [run.wait() for run in runs])
        if any(statuses):
            raise SystemExit("rbayesBLP failed.")
        draws = np.array([np.loadtxt(folder / f"draws{seed}.txt") for seed in (1, 2)])
    # bayesm has one first stage, and shocks that are independent across products.
    options = {"random": ["brand", "display", "price"], "shocks": "independent", "first_stage": "pooled"}
    theirs = efficiency(draws[:, ITERATIONS // 4 :], seconds)
    for title, nodes, count in [
        (f"With {NODES} nodes, like the peer", NODES, 1000),
        ("With our default nodes", None, 500),
    ]:
        print(f"\n{title}:")
        model = cz.models.aggregate_logit(sales, FORMULA, instruments=INSTRUMENTS, nodes=nodes, **options)
        fit, ours = timed_fit(model, draws=count)
        compare(ours, "rbayesBLP", theirs)
        print(fit.diagnose(), flush=True)
