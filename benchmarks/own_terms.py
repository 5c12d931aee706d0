"""What a hyperprior and a term of one's own cost the hierarchical logit, on the camera conjoint."""

import pandas as pd
import pymc as pm

import choicezoo as cz
from benchmarks.common import choice_study, show, timed_fit


def extended(choices: cz.data.Choices, formula: str) -> pm.Model:
    """Let the coefficients' prior learn its spread, and give price a curvature that everyone shares."""
    price = choices.to_frame()["price"].to_numpy()
    with pm.Model() as model:
        priors = {"beta": pm.Normal.dist(0, pm.HalfNormal("spread", 5))}
        offset = pm.Normal("curvature", 0, 1) * price**2
        return cz.models.mixed_logit(choices, formula, priors=priors, offset=offset, model=model)


def main(seeds: int = 3) -> None:
    """Time both on one core, in turn, and print the ratio of their worst ESS per second."""
    study = choice_study("camera")
    rows = {}
    for seed in range(1, seeds + 1):
        for name, model in (("plain", cz.models.mixed_logit(*study)), ("extended", extended(*study))):
            fit, rows[name, seed] = timed_fit(model, cores=1, draws=1000, random_seed=seed)
    print(fit.diagnose(), fit.summary().tail(2), sep="\n")
    table = pd.DataFrame(rows).T.sort_index()
    show(table)
    print("Ratios:", (table.loc["extended", "ESS/s"] / table.loc["plain", "ESS/s"]).round(2).tolist())
