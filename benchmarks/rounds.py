"""Timings beside a peer: the file that keeps them, and the table that the manual shows."""

import os
import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

RESULTS = Path(__file__).with_name("results.csv")
PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
START, END = "<!-- make bench writes from here -->", "<!-- to here -->"
LARGEST_R_HAT = 1.01
LEAST_ESS = 400
# Two chains that never meet get an ESS of about 2.4 however slow they are, so one near that measures nothing.
LEAST_MEASURABLE_ESS = 10


class Score(NamedTuple):
    """One side's wall time and, for a sampler, its worst diagnostics."""

    seconds: float
    r_hat: float = np.nan
    ess: float = np.nan


class Round(NamedTuple):
    """One task, done by us and by a peer with the same seed and in the same run."""

    task: str
    peer: str
    seed: int
    ours: Score
    theirs: Score


def installed(package: str) -> str:
    """Name a Python package with its version."""
    return f"{package} {version(package)}"


def bayesm() -> str:
    """Name R's bayesm with its version, or stop if it is missing."""
    try:
        command = ["Rscript", "-e", "cat(format(packageVersion('bayesm')))"]
        return f"bayesm {subprocess.run(command, capture_output=True, text=True, check=True).stdout}"
    except (OSError, subprocess.CalledProcessError) as error:
        raise SystemExit("This benchmark needs R and bayesm: apt-get install r-cran-bayesm") from error


def setting() -> str:
    """Describe this machine and our stack."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    stack = ", ".join(map(installed, ("pymc", "numba", "numpy")))
    processor = next(iter(re.findall(r"model name\s*: (.*)", text)), platform.machine())
    # Virtual machines give one name to processors whose exponentials differ twofold in speed.
    processor += " with AVX-512" if " avx512f" in text else " with AVX2" if " avx2" in text else ""
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}, {stack}"


def record(benchmark: str, rounds: list[Round]) -> str:
    """Replace one benchmark's results, rewrite the manual's table, and return that benchmark's part of it."""
    rows = pd.DataFrame(
        {"benchmark": benchmark, "task": one.task, "peer": one.peer, "seed": one.seed}
        | {f"our_{name}": value for name, value in one.ours._asdict().items()}
        | {f"their_{name}": value for name, value in one.theirs._asdict().items()}
        for one in rounds
    ).assign(setting=setting())
    if RESULTS.exists():
        rows = pd.concat([pd.read_csv(RESULTS).query("benchmark != @benchmark"), rows])
    rows.sort_values("benchmark", kind="stable").to_csv(RESULTS, index=False, float_format="%.5g")
    before, rest = PAGE.read_text("utf-8").split(START)
    PAGE.write_text(f"{before}{START}\n{table(pd.read_csv(RESULTS))}\n{END}{rest.split(END)[1]}", "utf-8")
    return table(rows[rows.benchmark == benchmark])


def table(results: pd.DataFrame) -> str:
    """Write each task's medians over the seeds, with the range of its ratio, in Markdown."""
    lines = [
        "| Benchmark | Task | Peer | Seconds, ours and theirs | Worst R-hat | Worst ESS | Ratio (range) | Seeds |",
        "|---" * 8 + "|",
    ]
    for (benchmark, task, peer), own in results.groupby(["benchmark", "task", "peer"], sort=False):
        sampled = own.our_ess.notna().all()
        cells = [
            f"`{benchmark}`",
            task,
            peer,
            f"{_rounded(own.our_seconds.median())}; {_rounded(own.their_seconds.median())}",
            f"{own.our_r_hat.median():.3f}; {own.their_r_hat.median():.3f}" * bool(sampled),
            f"{_rounded(own.our_ess.median())}; {_rounded(own.their_ess.median())}" * bool(sampled),
            _ratio(own),
            own.seed.nunique(),
        ]
        lines.append(f"| {' | '.join(map(str, cells))} |")
    machines = [
        f"- {', '.join(f'`{name}`' for name in own.benchmark.unique())}: {machine}."
        for machine, own in results.groupby("setting", sort=False)
    ]
    return "\n".join([*lines, "", *machines])


def _ratio(runs: pd.DataFrame) -> str:
    """Give no ratio that the chains cannot support."""
    ratio = runs.their_seconds / runs.our_seconds
    if runs.our_ess.notna().all():
        if runs.our_r_hat.median() > LARGEST_R_HAT or runs.our_ess.median() < LEAST_ESS:
            return "None: ours did not converge"
        if runs.their_ess.median() < LEAST_MEASURABLE_ESS:
            return "None: only ours converged"
        ratio = ratio * runs.our_ess / runs.their_ess
    return f"**{_rounded(ratio.median())}** ({_rounded(ratio.min())} to {_rounded(ratio.max())})"


def _rounded(value: float) -> str:
    return (
        f"{value:,.0f}" if value >= 10 else np.format_float_positional(value, 2, fractional=False, trim="-")
    )
