"""Each person's likelihood with their tastes integrated out, for leaving whole people out."""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from choicezoo.analysis.draws import Draws
from choicezoo.models.individual.likelihood import group_information, score_groups
from choicezoo.models.individual.specification import ChoiceSpecification

SAMPLES = 128
TAIL_DEGREES = 12
APPROXIMATING_DRAWS = 100


def integrated_log_likelihood(spec: ChoiceSpecification, sample: Draws) -> Iterator[np.ndarray]:
    """Yield people's values under each draw, by importance sampling.

    The proposal is a Student t shaped like the draw's population times a normal stand-in for the likelihood.
    """
    tastes, size, (information, pull) = spec.tastes, len(spec.tastes), _normal_stand_in(spec, sample)
    uniform = stats.qmc.Sobol(size + 1, rng=0).random(SAMPLES // 2).clip(1e-10, 1 - 1e-10)
    half = special.ndtri(uniform[:, 1:]) / np.sqrt(
        stats.chi2.ppf(uniform[:, :1], TAIL_DEGREES) / TAIL_DEGREES
    )
    offsets = np.vstack([half, -half])
    log_proposal = stats.multivariate_t(np.zeros(size), df=TAIL_DEGREES).logpdf(offsets)
    for draw in sample:
        mean, whiten = (
            tastes.normal_mean(draw["beta"], draw["taste_sd"])[None],
            np.linalg.inv(tastes.factor(draw)),
        )
        mean = mean + spec.covariates.values @ draw["covariate_effect"] if spec.covariates else mean
        root = np.linalg.inv(np.linalg.cholesky(information + whiten.T @ whiten))
        points = ((pull + mean @ whiten.T @ whiten)[:, None] @ root.mT + offsets) @ root
        standard = (points - mean[:, None]) @ whiten.T
        logs = -np.einsum("isd,isd->is", standard, standard) / 2 - log_proposal
        coefficients = np.tile(draw["beta"], (len(points), 1))
        for s, values in enumerate(tastes.from_normal(points).transpose(1, 0, 2)):
            coefficients[:, tastes.positions] = values
            logs[:, s] += score_groups(spec.groups, coefficients)[0]
        volume = np.log(root.diagonal(0, 1, 2) * whiten.diagonal() / np.sqrt(2 * np.pi)).sum(axis=1)
        yield special.logsumexp(logs, axis=1) - np.log(SAMPLES) + volume


def _normal_stand_in(spec: ChoiceSpecification, sample: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Average each person's quadratic approximations over their posterior. Return its precision and linear term."""
    tastes, random, draws = spec.tastes, spec.tastes.positions, list(sample)
    draws = draws[:: -(-len(draws) // APPROXIMATING_DRAWS)]
    information, scores = np.zeros((spec.groups.size, len(random), len(random))), 0.0
    for draw in draws:
        coefficients = np.tile(draw["beta"], (spec.groups.size, 1))
        coefficients[:, random], slope = draw["taste"], np.where(tastes.lognormal, draw["taste"], 1)
        found = group_information(spec.groups, coefficients)[:, random[:, None], random]
        information += found * slope[:, :, None] * slope[:, None] / len(draws)
        scores += score_groups(spec.groups, coefficients)[1][:, random] * slope / len(draws)
    centre = np.mean([tastes.to_normal(draw["taste"]) for draw in draws], axis=0)
    return information, np.einsum("ide,ie->id", information, centre) + scores
