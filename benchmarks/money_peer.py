"""A converged posterior of the American cars in money, beside xlogit's point estimate at 500 draws."""

from collections.abc import Iterator, Sequence

import numpy as np
from xlogit import MixedLogit

from benchmarks import choice_studies as studies
from benchmarks.common import scored_fit, show, timed
from benchmarks.rounds import Round, Score, installed

RANDOM = ["bev", "chinese", "opCost", "accelTime"]
DRAWS = 500


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Our scale varies across people. xlogit's cannot, so its model has one random taste fewer."""
    model, table = studies.mixed_cars(), studies.car_choices().to_frame()
    terms = list(model.coords["term"])
    tasks = table.groupby(["respondent", "obs"]).ngroup()
    for seed in seeds:
        fit, ours = scored_fit(model, random_seed=seed)
        peer = MixedLogit()
        options = {
            "panels": table.respondent,
            "scale_factor": table.price,
            "n_draws": DRAWS,
            "random_state": seed,
        }
        arguments = table[terms], table.chosen, terms, table.alt, tasks, dict.fromkeys(RANDOM, "n")
        _, seconds = timed(lambda: peer.fit(*arguments, verbose=0, **options))  # noqa: B023
        print(f"Converged: ours {fit.converged}, xlogit {peer.convergence} at {peer.loglikelihood:.1f}")
        show(fit.summary("beta")[["mean", "sd"]].assign(xlogit=np.asarray(peer.coeff_)[: len(terms)]))
        task = "Cars in money, a posterior beside an estimate"
        yield Round(
            task, f"{installed('xlogit')}, {DRAWS} draws", seed, Score(ours["seconds"]), Score(seconds)
        )
