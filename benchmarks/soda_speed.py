"""The soda table from DataFrame to estimates with standard errors, beside xlogit, statsmodels and scikit-learn."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import xlogit
from scipy import special
from sklearn.linear_model import LogisticRegression

import choicezoo as cz
from benchmarks.common import SODA, timed
from benchmarks.rounds import Round, Score, installed

MIX = ["price", "feature", "display"]
Result = tuple[pd.Series, np.ndarray, float]


def ours(table: pd.DataFrame, task: str | None) -> Result:
    """Count, build and estimate."""
    cells = cz.data.Cells(table, outcome="chosen", by=MIX, alternative="alt", task=task)
    found = cz.mle(cz.models.cell_logit(cells, " + ".join(["alt", *MIX]), reference=task and "none"))
    return (
        found.params.rename(lambda name: name.removeprefix("alt[").removesuffix("]")),
        found.se.to_numpy(),
        found.loglik,
    )


def design(table: pd.DataFrame) -> pd.DataFrame:
    """Code the table for a peer."""
    return pd.get_dummies(table.alt, dtype=float).drop(columns="none", errors="ignore").join(table[MIX])


def with_xlogit(table: pd.DataFrame) -> Result:
    """Fit the conditional logit."""
    x, peer = design(table), xlogit.MultinomialLogit()
    peer.fit(x, table.chosen, list(x.columns), table.alt, table.obs, verbose=0)
    return pd.Series(peer.coeff_, peer.coeff_names), peer.stderr, peer.loglikelihood


def with_statsmodels(table: pd.DataFrame) -> Result:
    """Fit the binary logit."""
    peer = sm.Logit(table.chosen, design(table)).fit(disp=False)
    return peer.params, peer.bse, peer.llf


def with_scikit_learn(table: pd.DataFrame) -> Result:
    """Fit the binary logit with its fastest solver here, and add the standard errors that it lacks."""
    frame = design(table)
    x, y = frame.to_numpy(), table.chosen.to_numpy()
    beta = (
        LogisticRegression(alpha=0, fit_intercept=False, solver="newton-cholesky", tol=1e-7)
        .fit(x, y)
        .coef_[0]
    )
    p = special.expit(x @ beta)
    return (
        pd.Series(beta, frame.columns),
        np.sqrt(np.linalg.inv((x.T * (p * (1 - p))) @ x).diagonal()),
        np.log(np.where(y, p, 1 - p)).sum(),
    )


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Time each on one core, after a first run of ours. Nothing here is random, so a seed is just a repeat."""
    table = pd.read_parquet(SODA)
    products = table[table.alt != "none"]
    contests = {
        "xlogit": (with_xlogit, table, "obs"),
        "statsmodels": (with_statsmodels, products, None),
        "scikit-learn": (with_scikit_learn, products, None),
    }
    for name, (peer, rows, task) in contests.items():
        title = f"{'Multinomial' if task else 'Binary'} logit, {len(rows) / 1e6:.2f} million rows"
        params, _, loglik = ours(rows, task)
        for seed in seeds:
            (theirs, _, their_loglik), seconds = timed(partial(peer, rows))
            yield Round(
                title, installed(name), seed, Score(timed(partial(ours, rows, task))[1]), Score(seconds)
            )
        print(
            f"{name}: coefficients differ by at most {(params - theirs).abs().max():.1g}, "
            f"and log likelihoods by {abs(loglik - their_loglik):.1g}."
        )
