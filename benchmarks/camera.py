"""The camera conjoint on one core, beside bayesm's rhierMnlRwMixture and plain PyMC with nutpie."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

import choicezoo as cz
from benchmarks.common import (
    PEERS,
    agreement,
    as_score,
    chain_table,
    choice_study,
    efficiency,
    timed,
    timed_fit,
)
from benchmarks.rounds import Round, bayesm, installed
from choicezoo.analysis.draws import by_parameter
from choicezoo.models.core.origin import origin_of

ITERATIONS = 30_000
NAMES = ["beta", "taste_sd", "taste_corr"]
# bayesm's defaults are cov ~ InverseWishart(13, 13 I) and mean ~ Normal(0, cov / 0.01).
WISHART, SHRINKAGE, VAGUE = cz.models.InverseWishart.dist(13, 13 * np.eye(10)), 0.01, 100.0


def run_bayesm(seed: int, components: int = 1) -> tuple[np.ndarray, float]:
    """Run two chains, one after the other. Return them without the first tenth, and their time."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / str(2 * seed - chain) for chain in (1, 0)]
        for path in paths:
            command = [
                "Rscript",
                PEERS / "bayesm_camera.R",
                path,
                path.name,
                str(ITERATIONS),
                str(components),
            ]
            subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        draws = np.array([np.loadtxt(path) for path in paths])
    return draws[:, draws.shape[1] // 10 :, :-1], draws[:, 0, -1].sum()


def under_bayesms_priors(fit: cz.Fit) -> pd.DataFrame:
    """Reweight the draws from a vague prior of the mean to bayesm's, which depends on the covariance."""
    beta, cov = (fit.idata.posterior[name].to_numpy() for name in ("beta", "taste_cov"))
    distance = (beta * np.linalg.solve(cov, beta[..., None])[..., 0]).sum(axis=-1)
    logs = ((beta**2).sum(axis=-1) / VAGUE**2 - SHRINKAGE * distance - np.linalg.slogdet(cov)[1]) / 2
    weights, draws = special.softmax(logs)[..., None], by_parameter(fit.idata.posterior, NAMES).to_numpy()
    mean = (weights * draws).sum(axis=(0, 1))
    return pd.DataFrame(
        {"mean": mean, "mcse": chain_table(logs.size * weights * (draws - mean)).mcse.to_numpy()}
    )


def plain_pymc(model: pm.Model) -> pm.Model:
    """Write our default model as a PyMC user would, without centring."""
    spec = origin_of(model).specification
    with pm.Model() as plain:
        beta = pm.Normal("beta", *spec.priors["beta"].broadcast())
        root, *_ = pm.LKJCholeskyCov(
            "cov", n=10, eta=2, sd_dist=pm.HalfNormal.dist(spec.priors["taste_sd"].broadcast()[1])
        )
        taste = beta + pm.Normal("z", shape=(332, 10)) @ root.T
        utility = pt.matmul(spec.x.reshape(332, 80, 10), taste[..., None]).reshape((-1, 5))
        pm.Categorical("choice", logit_p=utility, observed=spec.chosen)
    return plain


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Compare with each peer under that peer's priors. Compilation is not timed."""
    study, peer = choice_study("camera"), f"{bayesm()} `rhierMnlRwMixture`"
    model = cz.models.mixed_logit(*study, priors={"taste_cov": WISHART, "beta": pm.Normal.dist(0, VAGUE)})
    for seed in seeds:
        (fit, ours), (draws, seconds) = timed_fit(model, cores=1, random_seed=seed), run_bayesm(seed)
        agreement("bayesm", under_bayesms_priors(fit), draws)
        yield Round("Hierarchical logit", peer, seed, as_score(ours), as_score(efficiency(draws, seconds)))
    model, peer = cz.models.mixed_logit(*study), f"Plain PyMC, {installed('nutpie')}"
    compiled = nutpie.compile_pymc_model(plain_pymc(model), var_names=["beta", "cov_stds", "cov_corr"])
    for seed in seeds:
        fit, ours = timed_fit(model, cores=1, random_seed=seed)
        trace, seconds = timed(
            lambda seed=seed: nutpie.sample(
                compiled, draws=500, chains=2, cores=1, seed=seed, progress_bar=False
            )
        )
        beta, sd, corr = (trace.posterior[name].to_numpy() for name in ("beta", "cov_stds", "cov_corr"))
        draws = np.concatenate([beta, sd, corr[..., *np.triu_indices(10, 1)]], axis=-1)
        agreement("nutpie", fit.summary(NAMES).join(fit.diagnose().table.mcse), draws)
        yield Round("Hierarchical logit", peer, seed, as_score(ours), as_score(efficiency(draws, seconds)))
