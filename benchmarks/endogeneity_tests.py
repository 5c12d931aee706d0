"""The size and power of the tests of endogeneity in Case 1 with 100 weeks, and the tests on the tuna data."""

from functools import partial

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.common import FORMULA, INSTRUMENTS, ROOT, show, timed, timed_fit, tuna

REPLICATIONS = {0.0: 400, 0.15: 100, 0.3: 100, 1.0: 100}


def p_values(control: float, rng: np.random.Generator) -> pd.Series:
    """Test one simulated data set."""
    study = cz.models.simulate_control_function(control=control, random_seed=rng)
    return (
        cz.mle(cz.models.control_function_logit(study.sales, study.formula, **study.options))
        .test_endogeneity()
        .joint.p_value
    )


def main() -> None:
    """Print how often each test rejects at 5%, and write the tuna report."""
    runs = {
        value: cz.replicate(partial(p_values, value), count, random_seed=count)
        for value, count in REPLICATIONS.items()
    }
    show(
        pd.DataFrame(
            {value: (pd.DataFrame(found) < 0.05).mean() for value, found in runs.items()}
        ).rename_axis(columns="control")
    )
    model = cz.models.control_function_logit(tuna(), FORMULA, random=["price"], instruments=INSTRUMENTS)
    estimates, seconds = timed(lambda: cz.mle(model))
    print(
        f"Tuna by maximum likelihood, in {seconds:.0f} s\n{estimates.summary()[:10]}\n{estimates.test_endogeneity()}\n"
    )
    fit, score = timed_fit(model, chains=4)
    print(f"Its posterior, {score}\n{fit.summary()[:10]}\n{fit.test_endogeneity()}\n{fit.diagnose()}")
    print(f"Report: {fit.report(ROOT / 'out' / 'tuna_control_function.html').relative_to(ROOT)}")
