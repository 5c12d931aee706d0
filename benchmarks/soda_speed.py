"""The soda table from DataFrame to estimates with standard errors, beside xlogit, statsmodels and scikit-learn."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
import xlogit
from scipy import special
from sklearn.linear_model import LogisticRegression

import choicezoo as cz
from benchmarks.common import SODA, best_time, show, timed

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
        LogisticRegression(C=np.inf, fit_intercept=False, solver="newton-cholesky", tol=1e-7)
        .fit(x, y)
        .coef_[0]
    )
    p = special.expit(x @ beta)
    return (
        pd.Series(beta, frame.columns),
        np.sqrt(np.linalg.inv((x.T * (p * (1 - p))) @ x).diagonal()),
        np.log(np.where(y, p, 1 - p)).sum(),
    )


def main() -> None:
    """Print the best of three times on one core."""
    table, rows = pd.read_parquet(SODA), {}
    products = table[table.alt != "none"]
    contests = {
        "xlogit": (lambda: with_xlogit(table), lambda: ours(table, "obs")),
        "statsmodels": (lambda: with_statsmodels(products), lambda: ours(products, None)),
        "scikit-learn": (lambda: with_scikit_learn(products), lambda: ours(products, None)),
    }
    for name, (peer, own) in contests.items():
        ((theirs, _, their_loglik), seconds), (params, _, loglik) = timed(peer), own()
        times = {
            "peer s": min(seconds, best_time(peer, 2)),
            "our s": best_time(own, 3),
        }
        gaps = {
            "log likelihood": loglik,
            "peer's shortfall": loglik - their_loglik,
            "largest difference": (params - theirs).abs().max(),
        }
        rows[name] = times | {"ratio": times["peer s"] / times["our s"]} | gaps
    show(pd.DataFrame(rows).T)
