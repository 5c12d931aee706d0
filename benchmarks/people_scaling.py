"""The time and memory of each form of individual choices, on real data and on ten copies of it."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

import choicezoo as cz
from benchmarks import choice_studies as studies
from benchmarks.common import choice_study, cycle_maker, show, timed, warm_up
from choicezoo.data.storage import put_together, taken_apart
from choicezoo.models.core.origin import origin_of
from choicezoo.samplers.routes import route_for

MIXED = cz.models.mixed_logit
DRAWS = 100


def camera(factory: Callable[..., pm.Model], copies: int, **options: object) -> pm.Model:
    """Fit the camera study."""
    choices, formula = choice_study("camera")
    return factory(copied(choices, copies), formula, **options)


FORMS: dict[str, Callable[[int], pm.Model]] = {
    "hierarchical": partial(camera, MIXED),
    "in money": partial(camera, MIXED, wtp="price"),
    "nested": partial(camera, cz.models.mnl, nests={"first": ["1", "2"]}),
    "three components": partial(camera, MIXED, components=3),
    "two classes": partial(camera, cz.models.latent_class_logit),
    "MaxDiff": lambda copies: MIXED(copied(studies.issues(), copies), "item"),
}


def copied(choices: cz.data.Choices, copies: int) -> cz.data.Choices:
    """Let so many people give each person's answers."""
    frame, arguments = taken_apart(choices)
    frames = [
        frame.assign(respondent=f"{number}-" + frame.respondent.astype(str)) for number in range(copies)
    ]
    return put_together(cz.data.Choices, pd.concat(frames, ignore_index=True), arguments)


def measure(build: Callable[[], pm.Model]) -> dict[str, float]:
    """Time draws after a fit's usual tuning. Memory is the traced peak of building the model and of a short fit."""
    tracemalloc.start()
    model = build()
    cz.fit(model, draws=10, tune=5, chains=1, sweeps=1, progressbar=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    cycle = cycle_maker(model)(np.random.default_rng(0))
    spec = origin_of(model).specification
    for _ in range(route_for(spec).usual_tune(spec)):
        cycle.sweep(True)
    return {
        "ms a draw": 1000 / DRAWS * timed(lambda: [cycle.sweep(False) for _ in range(DRAWS)])[1],
        "MB": peak / 1e6,
    }


def main() -> None:
    """Print both sizes and their ratio."""
    rows = {}
    for name, build in FORMS.items():
        warm_up(build(1))
        one, ten = (pd.Series(measure(partial(build, copies))) for copies in (1, 10))
        rows[name] = pd.concat({"one": one, "ten": ten, "ratio": ten / one})
    show(pd.DataFrame(rows).T)
