"""The camera conjoint with three normal components on one core, beside bayesm's rhierMnlRwMixture."""

from collections.abc import Iterator, Sequence

import pymc as pm

import choicezoo as cz
from benchmarks.camera import NAMES, WISHART, run_bayesm
from benchmarks.common import as_score, choice_study, efficiency, timed_fit
from benchmarks.rounds import Round, bayesm
from choicezoo.analysis.draws import by_parameter

COMPONENTS = 3
DRAWS = 5000
# As near to bayesm's priors as ours go: it scales the means' prior by each covariance.
PRIORS = {"component_cov": WISHART, "component_mean": pm.Normal.dist(0, 10)}


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Judge both by the whole population's means, spreads and correlations, which do not depend on labels."""
    model = cz.models.mixed_logit(*choice_study("camera"), components=COMPONENTS, priors=PRIORS)
    for seed in seeds:
        fit, timing = timed_fit(model, cores=1, draws=DRAWS, random_seed=seed)
        ours = efficiency(by_parameter(fit.idata.posterior, NAMES).to_numpy(), timing["seconds"])
        theirs = efficiency(*run_bayesm(seed, COMPONENTS))
        peer = f"{bayesm()} `rhierMnlRwMixture`"
        yield Round("Three normal components", peer, seed, as_score(ours), as_score(theirs))
