"""Each person's likelihood with their tastes integrated out, for leaving whole people out."""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from choicezoo.analysis.draws import Draws
from choicezoo.models.individual.likelihood import group_information, score_groups
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.link import inverse_link, link, link_slope

SAMPLES = 128
TAIL_DEGREES = 12
APPROXIMATING_DRAWS = 100


def integrated_log_likelihood(spec: ChoiceSpecification, sample: Draws) -> Iterator[np.ndarray]:
    """Yield people's values under each draw, by importance sampling.

    The proposal is a Student t shaped like the draw's population times a normal stand-in for the likelihood.
    """
    tastes = spec.tastes
    size = len(spec.tastes)
    information, linear = _normal_stand_in(spec, sample)
    uniform = stats.qmc.Sobol(size + 1, rng=0).random(SAMPLES // 2).clip(1e-10, 1 - 1e-10)
    half = special.ndtri(uniform[:, 1:]) / np.sqrt(
        stats.chi2.ppf(uniform[:, :1], TAIL_DEGREES) / TAIL_DEGREES
    )
    offsets = np.vstack([half, -half])
    log_proposal = stats.multivariate_t(np.zeros(size), df=TAIL_DEGREES).logpdf(offsets)
    for draw in sample:
        mean = np.atleast_2d(tastes.normal_means(draw, spec.covariate_values))
        whiten = np.linalg.inv(tastes.factor(draw))
        root = np.linalg.inv(np.linalg.cholesky(information + whiten.T @ whiten))
        points = ((linear + mean @ whiten.T @ whiten)[:, None] @ root.mT + offsets) @ root
        standard = (points - mean[:, None]) @ whiten.T
        logs = -np.einsum("isd,isd->is", standard, standard) / 2 - log_proposal
        coefficients = np.tile(draw["beta"], (len(points), 1))
        packed = spec.packed_under(draw)
        for s, values in enumerate(link(points, tastes.random_signs).transpose(1, 0, 2)):
            coefficients[:, tastes.positions] = values
            logs[:, s] += score_groups(packed, coefficients)[0]
        volume = np.log(root.diagonal(0, 1, 2) * whiten.diagonal() / np.sqrt(2 * np.pi)).sum(axis=1)
        yield special.logsumexp(logs, axis=1) - np.log(SAMPLES) + volume


def _normal_stand_in(spec: ChoiceSpecification, sample: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Average each person's quadratic approximations over their posterior. Return its precision and linear term."""
    tastes = spec.tastes
    random = spec.tastes.positions
    draws = list(sample)
    draws = draws[:: -(-len(draws) // APPROXIMATING_DRAWS)]
    information = np.zeros((spec.packed.size, len(random), len(random)))
    scores = 0.0
    for draw in draws:
        coefficients = np.tile(draw["beta"], (spec.packed.size, 1))
        coefficients[:, random] = draw["taste"]
        slope = link_slope(draw["taste"], tastes.random_signs)
        packed = spec.packed_under(draw)
        found = group_information(packed, coefficients)[:, random[:, None], random]
        information += found * slope[:, :, None] * slope[:, None] / len(draws)
        scores += score_groups(packed, coefficients)[1][:, random] * slope / len(draws)
    centre = np.mean([inverse_link(draw["taste"], tastes.random_signs) for draw in draws], axis=0)
    return information, np.einsum("ide,ie->id", information, centre) + scores
