"""The time and memory of a sweep of `mixed_logit`, on the camera data and on ten copies of it."""

import tracemalloc

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.common import best_time, choice_study, cycle_maker, show


def main() -> None:
    """Memory is the traced peak of building the model and making a short fit."""
    (choices, formula), rows = choice_study("camera"), {}
    cz.fit(cz.models.mixed_logit(choices, formula), draws=1, tune=1, chains=1, progressbar=False)
    for copies in (1, 10):
        frames = [
            choices.to_frame().assign(respondent=lambda t, n=n: t.respondent + 1000 * n)
            for n in range(copies)
        ]
        tracemalloc.start()
        data = cz.data.Choices(pd.concat(frames), **choices._columns)
        model = cz.models.mixed_logit(data, formula)
        cz.fit(model, draws=20, tune=5, chains=1, sweeps=1, progressbar=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        cycle = cycle_maker(model, sweeps=5)(np.random.default_rng(0))
        for _ in range(40):
            cycle.sweep(True)
        rows[len(data.people)] = {
            "ms per sweep": 200 * best_time(lambda c=cycle: c.sweep(False)),
            "MB": peak / 1e6,
        }
    table = pd.DataFrame(rows)
    show(table.assign(ratio=table.iloc[:, 1] / table.iloc[:, 0]))
