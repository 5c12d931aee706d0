"""Nevo's cereals with demographics: a converged posterior, beside pyblp's GMM estimate."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyblp
import pymc as pm

import choicezoo as cz
from benchmarks.common import scored_fit, show, timed
from benchmarks.rounds import Round, Score, installed

pyblp.options.verbose = False
RANDOM = ["Intercept", "prices", "sugar", "mushy"]
DEMOGRAPHICS = ["income", "income_squared", "age", "child"]
COVARIATES = dict.fromkeys(RANDOM, "income + age") | {"prices": "income + income_squared + child"}
# The starting values of Nevo (2000). A zero stays zero.
SIGMA = np.diag([0.3302, 2.4526, 0.0163, 0.2441])
PI = [[5.4819, 0, 0.2037, 0], [15.8935, -1.2, 0, 2.6342], [-0.2506, 0, 0.0511, 0], [1.265, 0, -0.8091, 0]]


def tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the products and the agents that come with pyblp."""
    return pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION), pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION)


def our_model() -> pm.Model:
    """The same tastes, nodes and instruments as pyblp's. One first stage and one shock variance serve all products."""
    products, agents = tables()
    return cz.models.aggregate_logit(
        cz.data.Sales(products, market="market_ids", product="product_ids", share="shares"),
        "1 + product_ids + prices + sugar + mushy",
        random=RANDOM,
        correlated=False,
        shocks="pooled",
        instruments={"prices": list(products.filter(like="demand_instruments"))},
        agents=cz.data.Agents(agents, market="market_ids"),
        covariates=COVARIATES,
    )


def gmm() -> pyblp.ProblemResults:
    """One step of GMM, as in pyblp's tutorial."""
    products, agents = tables()
    linear = pyblp.Formulation("0 + prices", absorb="C(product_ids)")
    formulations = linear, pyblp.Formulation("1 + prices + sugar + mushy")
    problem = pyblp.Problem(
        formulations, products, pyblp.Formulation("0 + " + " + ".join(DEMOGRAPHICS)), agents
    )
    return problem.solve(SIGMA, PI, optimization=pyblp.Optimization("bfgs", {"gtol": 1e-5}), method="1s")


def compare(fit: cz.Fit, theirs: pyblp.ProblemResults) -> None:
    """Print both sides' estimates, and the mean own elasticity."""
    rows = {"beta[prices]": (theirs.beta[0, 0], theirs.beta_se[0, 0])}
    for k, term in enumerate(RANDOM):
        rows[f"taste_sd[{term}]"] = theirs.sigma[k, k], theirs.sigma_se[k, k]
        for c in np.flatnonzero(PI[k]):
            rows[f"covariate_effect[{DEMOGRAPHICS[c]}, {term}]"] = theirs.pi[k, c], theirs.pi_se[k, c]
    ours = fit.summary(["beta", "taste_sd", "covariate_effect"])[["mean", "sd"]]
    show(pd.DataFrame(rows, ["GMM", "se"]).T.join(ours))
    own = [
        np.einsum("cdjj->cd", fit.elasticities("prices", market=market, draws=40)[:, :, :24].to_numpy()) / 24
        for market in fit.model.coords["market"]
    ]
    print(f"Mean own elasticity: ours {np.mean(own):.3f} (sd {np.mean(own, axis=0).std():.3f}),", end=" ")
    print(f"theirs {theirs.extract_diagonal_means(theirs.compute_elasticities()).mean():.3f}")


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Time each side once for every seed."""
    for seed in seeds:
        (fit, ours), (theirs, seconds) = scored_fit(our_model(), random_seed=seed), timed(gmm)
        compare(fit, theirs)
        task = "Nevo's cereals, a posterior beside an estimate"
        yield Round(task, installed("pyblp"), seed, Score(ours["seconds"]), Score(seconds))
