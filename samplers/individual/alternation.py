"""Move the people and draw their population in turn, with no Python in between, so that chains can share the cores."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.individual.likelihood import Form
from choicezoo.models.individual.packing import PackedTasks
from choicezoo.samplers.individual.people_moves import PeopleTuning, Persons, move_people
from choicezoo.samplers.moves.covariance import precision_of
from choicezoo.samplers.moves.population import PopulationPrior, draw_population, moments_of


class Hierarchy(NamedTuple):
    """What stays fixed: the `random` terms, the people's `regressors` and the `prior`."""

    random: np.ndarray
    regressors: np.ndarray
    prior: PopulationPrior


@kernel
def alternate(
    rng: np.random.Generator,
    hierarchy: Hierarchy,
    packed: PackedTasks,
    form: Form,
    persons: Persons,
    coefficients: np.ndarray,
    factor: np.ndarray,
    tuning: PeopleTuning,
    sweeps: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the population's coefficients and factor after some sweeps, and the sum of the mean acceptance rates."""
    random, regressors, prior = hierarchy
    deviations = np.empty((len(regressors), len(random)))
    total = 0.0
    for _ in range(sweeps):
        means = regressors @ coefficients
        precision = precision_of(factor).reshape(1, len(random), len(random))
        total += move_people(rng, packed, persons, form, random, means, precision, tuning, None)
        for g in range(len(deviations)):
            for d in range(len(random)):
                deviations[g, d] = persons.normal[g, random[d]] - means[g, d]
        shift, factor = draw_population(rng, prior, moments_of(regressors, deviations), coefficients, factor)
        coefficients = coefficients + shift
    return coefficients, factor, total
