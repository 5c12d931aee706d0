"""Each person's likelihood with their tastes integrated out, for leaving whole people out."""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from choicezoo.analysis.draws import Draws
from choicezoo.models.individual.information import normal_information
from choicezoo.models.individual.likelihood import score_people
from choicezoo.models.individual.people import NormalPeople
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.link import inverse_link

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
    people = spec.people
    assert isinstance(people, NormalPeople)
    for draw in sample:
        packed, form = spec.packed_under(draw), spec.form(draw)
        normal = inverse_link(people.with_shared(draw, draw["taste"]), tastes.signs)
        parts = []
        for share, mean, factor in people.normals(draw, spec.covariate_values):
            whiten = np.linalg.inv(factor)
            root = np.linalg.inv(np.linalg.cholesky(information + whiten.T @ whiten))
            points = ((linear + mean @ whiten.T @ whiten)[:, None] @ root.mT + offsets) @ root
            standard = (points - mean[:, None]) @ whiten.T
            logs = -np.einsum("isd,isd->is", standard, standard) / 2 - log_proposal
            for s, values in enumerate(points.transpose(1, 0, 2)):
                normal[:, tastes.positions] = values
                logs[:, s] += score_people(packed, normal, form)[0]
            volume = np.log(root.diagonal(0, 1, 2) * whiten.diagonal() / np.sqrt(2 * np.pi)).sum(axis=1)
            parts.append(special.logsumexp(logs, axis=1) + np.log(share / SAMPLES) + volume)
        yield special.logsumexp(parts, axis=0)


def _normal_stand_in(spec: ChoiceSpecification, sample: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Average each person's quadratic approximations over their posterior. Return its precision and linear term."""
    tastes = spec.tastes
    random = spec.tastes.positions
    draws = list(sample)
    draws = draws[:: -(-len(draws) // APPROXIMATING_DRAWS)]
    information = np.zeros((spec.packed.size, len(random), len(random)))
    scores = 0.0
    for draw in draws:
        normal = inverse_link(NormalPeople(spec).with_shared(draw, draw["taste"]), tastes.signs)
        packed = spec.packed_under(draw)
        information += normal_information(spec, packed, normal)[:, random[:, None], random] / len(draws)
        scores += score_people(packed, normal, spec.form(draw))[1][:, random] / len(draws)
    centre = np.mean([inverse_link(draw["taste"], tastes.random_signs) for draw in draws], axis=0)
    return information, np.einsum("ide,ie->id", information, centre) + scores
