"""The default fit of `mixed_logit`, with all coefficients random and correlated, on three real data sets."""

import pandas as pd

import choicezoo as cz
from benchmarks.common import CHOICE_STUDIES, choice_study, show, timed_fit


def main() -> None:
    """Print each fit's time and diagnostics."""
    rows = {}
    for name in CHOICE_STUDIES:
        fit, score = timed_fit(cz.models.mixed_logit(*choice_study(name)), chains=4)
        rows[name] = score | {"converged": fit.converged}
    show(pd.DataFrame.from_dict(rows, orient="index"))
