"""Nests, classes, mixtures, tastes in money and MaxDiff on their published data, with default settings."""

from collections.abc import Callable

import pymc as pm

import choicezoo as cz
from benchmarks import choice_studies as studies
from benchmarks.common import choice_study, converged_fit, show

CASES: dict[str, Callable[[], pm.Model]] = {
    "electricity": lambda: studies.electricity(3),
    "issues": lambda: cz.models.mixed_logit(studies.issues(), "item"),
    "canada, nested": lambda: studies.canada(nests={"ground": ["car", "train"]}),
    "canada, cross-nested": studies.canada_paired,
    "cars": studies.mixed_cars,
    "camera": lambda: cz.models.mixed_logit(*choice_study("camera"), components=3),
}


def run(name: str, max_time: float = 600) -> cz.Fit:
    """Print the time, the verdict and the estimates."""
    print(name, flush=True)
    fit = converged_fit(CASES[name](), max_time=max_time)
    show(fit.summary().iloc[:32])
    return fit


def main() -> None:
    """Run every case."""
    for name in CASES:
        run(name)
