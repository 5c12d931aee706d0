"""Nested and cross-nested logits of Canadian trips, beside Biogeme, mlogit and PyMC's NUTS."""

import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import choicezoo as cz
from benchmarks import choice_studies as studies
from benchmarks.common import PEERS, agreement, as_score, efficiency, peer_python, timed, timed_fit
from benchmarks.rounds import Round, Score, installed
from choicezoo.models.core.origin import origin_of
from choicezoo.models.rules.nesting import LEAST_LOGSUM

MODELS: dict[str, Callable[[], pm.Model]] = {
    "nested": lambda: studies.canada(nests={"ground": ["car", "train"]}),
    "cross-nested": studies.canada_paired,
}
NESTS = {"nested": [["car", "train"], ["air"]], "cross-nested": list(studies.PAIRS.values())}


def estimated(command: list[str | Path], kind: str) -> tuple[str, float, float]:
    """Return a peer's version, seconds and log likelihood."""
    with tempfile.TemporaryDirectory() as name:
        studies.canada_table().to_csv(Path(name) / "canada.csv", index=False)
        subprocess.run([*command, name, kind], check=True)
        version, seconds, loglik = (Path(name) / "result.txt").read_text().split()
    return version, float(seconds), float(loglik)


def point_estimates(seeds: Sequence[int]) -> Iterator[Round]:
    """Time each side from a long table to estimates with standard errors. Ours also reads the file."""
    commands: dict[str, list[str | Path]] = {
        "Biogeme": [peer_python("biogeme", "biogeme"), PEERS / "biogeme_canada.py"],
        "mlogit": [os.environ.get("MLOGIT_RSCRIPT", "Rscript"), PEERS / "mlogit_canada.R"],
    }
    for kind, build in MODELS.items():
        cz.mle(build())
        for peer, command in commands.items():
            for seed in seeds:
                ours, seconds = timed(lambda build=build: cz.mle(build()))
                version, theirs, loglik = estimated(command, kind)
                if abs(loglik - ours.loglik) > 0.01:
                    raise SystemExit(
                        f"{peer} reached {loglik:.3f} in the {kind} model, and we {ours.loglik:.3f}."
                    )
                yield Round(
                    f"Canada, {kind}, estimate", f"{peer} {version}", seed, Score(seconds), Score(theirs)
                )


def plain_pymc(model: pm.Model, nests: list[list[str]]) -> pm.Model:
    """Write the model as a PyMC user would, with our priors. The last nest's coefficient is 1."""
    spec = origin_of(model).specification
    modes = list(model.coords["alternative"])
    with pm.Model() as plain:
        utility = spec.x @ pm.Normal("beta", *spec.priors["beta"].broadcast())
        logsum = pm.Uniform("logsum", LEAST_LOGSUM, 1, shape=len(nests) - 1)
        odds = pt.zeros_like(utility)
        for nest, own in zip(nests, [*(logsum[k] for k in range(len(nests) - 1)), 1.0]):
            places = [modes.index(mode) for mode in nest]
            scaled = utility[:, places] / own
            inclusive = pt.logsumexp(scaled, axis=1, keepdims=True)
            odds = pt.inc_subtensor(odds[:, places], pt.exp(scaled + (own - 1) * inclusive))
        pm.Categorical("choice", odds / odds.sum(axis=1, keepdims=True), observed=spec.chosen)
    return plain


def posteriors(seeds: Sequence[int]) -> Iterator[Round]:
    """Run two chains of each sampler's default length on one core. PyMC's time leaves out its compilation."""
    for kind, build in MODELS.items():
        model = build()
        for seed in seeds:
            fit, ours = timed_fit(model, cores=1, random_seed=seed)
            options = {"chains": 2, "cores": 1, "random_seed": seed, "progressbar": False}
            trace = pm.sample(model=plain_pymc(model, NESTS[kind]), nuts_sampler="pymc", **options).posterior
            draws = np.concatenate([trace["beta"], trace["logsum"]], axis=-1)
            agreement("PyMC", fit.summary(["beta", "logsum"]).join(fit.diagnose().table.mcse), draws)
            theirs = as_score(efficiency(draws, trace.attrs["sampling_time"]))
            yield Round(
                f"Canada, {kind}, posterior", f"NUTS of {installed('pymc')}", seed, as_score(ours), theirs
            )


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Compare the point estimates, and then the posteriors."""
    yield from point_estimates(seeds)
    yield from posteriors(seeds)
