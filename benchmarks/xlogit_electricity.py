"""Independent normal tastes on the electricity data, beside xlogit's simulated maximum likelihood."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from xlogit import MixedLogit

import choicezoo as cz
from benchmarks.common import choice_study, scored_fit, show, timed
from benchmarks.rounds import Round, Score, installed

HALTON_DRAWS = 3000
OPTIONS = {"n_draws": HALTON_DRAWS, "batch_size": 250, "verbose": 0, "skip_std_errs": True}


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Time both sides, and print the estimates' difference in posterior standard deviations."""
    choices, formula = choice_study("electricity")
    model = cz.models.mixed_logit(choices, formula, correlated=False)
    table = choices.to_frame()
    terms = formula.split(" + ")
    tasks = table.groupby(["respondent", "obs"]).ngroup()
    arguments = table[terms], table.chosen, terms, table.alt, tasks, dict.fromkeys(terms, "n")
    for seed in seeds:
        fit, ours = scored_fit(model, random_seed=seed)
        peer = MixedLogit()
        _, seconds = timed(
            partial(peer.fit, *arguments, panels=table.respondent, random_state=seed, **OPTIONS)
        )
        means, spreads = np.split(peer.coeff_, 2)
        found = fit.summary(["beta", "taste_sd"])[["mean", "sd"]].assign(xlogit=np.r_[means, abs(spreads)])
        print(f"xlogit converged: {peer.convergence}")
        show(found.assign(difference=(found["mean"] - found.xlogit) / found.sd))
        task = "Electricity, a posterior beside an estimate"
        name = f"{installed('xlogit')}, {HALTON_DRAWS:,} draws"
        yield Round(task, name, seed, Score(ours["seconds"]), Score(seconds))
