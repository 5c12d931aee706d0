"""Independent normal tastes on the electricity data, beside xlogit's simulated maximum likelihood."""

import numpy as np
import pandas as pd
from xlogit import MixedLogit

import choicezoo as cz
from benchmarks.common import choice_study, show, timed, timed_fit

HALTON_DRAWS = 3000


def main() -> None:
    """Print both estimates, and their difference in posterior standard deviations."""
    choices, formula = choice_study("electricity")
    table, terms, peer = choices.to_frame(), formula.split(" + "), MixedLogit()
    fit, score = timed_fit(cz.models.mixed_logit(choices, formula, correlated=False))
    ids = table.groupby(["respondent", "obs"]).ngroup()
    options = {
        "panels": table.respondent,
        "n_draws": HALTON_DRAWS,
        "batch_size": 250,
        "verbose": 0,
        "skip_std_errs": True,
    }
    _, seconds = timed(
        lambda: peer.fit(
            table[terms], table.chosen, terms, table.alt, ids, dict.fromkeys(terms, "n"), **options
        )
    )
    found = fit.summary(["beta", "taste_sd"])[["mean", "sd"]].assign(
        xlogit=np.r_[peer.coeff_[:6], abs(peer.coeff_[6:])]
    )
    show(found.assign(difference=(found["mean"] - found.xlogit) / found.sd))
    show(pd.DataFrame([score | {"xlogit seconds": seconds, "xlogit converged": peer.convergence}]))
