"""What `JointMove` learns while tuning: a normal approximation of each person's likelihood, and a mass matrix."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from choicezoo.models.core.kernel import kernel
from choicezoo.samplers.menu.joint_density import Approximation
from choicezoo.samplers.menu.sphere_coordinates import Sphere, entry_slopes, length_curvature
from choicezoo.samplers.menu.tastes import TastePopulation
from choicezoo.samplers.menu.whitening import by_column
from choicezoo.samplers.moves.covariance import precision_of
from choicezoo.samplers.moves.taste_coordinates import TasteCovariance

SHORTEST_MEMORY = 0.03
PEOPLE_AT_ONCE = 128


class Averages(NamedTuple):
    """The Fisher information, with a column for each linear parameter, and the values at which it was found.

    `own` is each person's rows for the random terms, and `overall` is the sum of everyone's whole matrices.
    """

    own: np.ndarray
    overall: np.ndarray
    linear: np.ndarray
    deviations: np.ndarray
    covariance: np.ndarray


@kernel
def _own_information(scores: np.ndarray, random: np.ndarray, starts: np.ndarray) -> np.ndarray:
    found = np.zeros((len(starts) - 1, len(random), scores.shape[1]))
    for i in range(len(found)):
        for m in range(starts[i], starts[i + 1]):
            for row in range(len(random)):
                score = scores[m, random[row]]
                for column in range(scores.shape[1] if score else 0):
                    found[i, row, column] += score * scores[m, column]
    return found


class JointMetric:
    """The approximation, with the `scale` whose square is the population's inverse mass."""

    def __init__(self, tastes: TastePopulation) -> None:
        self._random = tastes.random
        self._entries = tastes.entries
        rows, columns = tastes.entries.copy()
        self.sphere = Sphere(rows, columns, np.ones(len(tastes.random)))
        self._count = 0
        self._averages = Averages(*(np.zeros(()) for _ in Averages._fields))

    @property
    def own_information(self) -> np.ndarray:
        """Each person's Fisher information about their own tastes."""
        return self._averages.own[..., self._random]

    def observe(self, scores: np.ndarray, starts: np.ndarray, *values: np.ndarray) -> None:
        """Average in the (task, linear parameter) scores of simulated outcomes, and the `values` of `Averages`."""
        self._count += 1
        weight = max(2 / (self._count + 1), SHORTEST_MEMORY)
        found = _own_information(scores, self._random, starts), scores.T @ scores, *values
        self._averages = Averages(*(old + weight * (new - old) for old, new in zip(self._averages, found)))

    def update(self, tastes: TastePopulation, shared_sd: np.ndarray) -> None:
        """Rebuild both from the averages. Under the average population, people's centres are their average tastes."""
        own, overall, linear, deviations, covariance = self._averages
        factor = np.linalg.cholesky(covariance)
        precision = precision_of(factor)
        own_precision = self.own_information + precision
        coupling = by_column(own.transpose(0, 2, 1)).astype(np.float32)  # any coupling keeps the move exact
        coupling = coupling.reshape(len(linear), len(factor) * coupling.shape[1])
        pull = by_column(np.einsum("prs,ps->pr", own_precision, deviations) + own @ linear)
        self.approximation = Approximation(by_column(self.own_information), pull, coupling)

        # With people's own tastes integrated out, this much of their information is left.
        following = np.linalg.inv(own_precision) @ own
        lost = np.tensordot(own, following, ((0, 1), (0, 1)))
        by_linear = overall - lost + np.diag(np.append(tastes.location_sd, shared_sd) ** -2)
        mixed, by_entries = self._factor_blocks(precision @ following, deviations @ precision, factor)
        slopes = entry_slopes(self.sphere, factor)
        by_factor = slopes.T @ by_entries @ slopes + self._factor_prior(tastes, factor)
        self._set_scale(np.block([[by_linear, mixed.T @ slopes], [slopes.T @ mixed, by_factor]]), factor)

    def _factor_blocks(
        self, left: np.ndarray, pulls: np.ndarray, factor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the information that L shares with the linear parameters, and its own.

        To a person, a change in the covariance acts as a change in the mean tastes, of that times their `pulls`.
        That gives twice the average information of Gilmour, Thompson and Cullis (1995), which leaves room for
        the error of the approximation.
        """
        rows, columns = self._entries
        mixed = np.zeros((len(rows), left.shape[2]))
        own = np.zeros((len(rows), len(rows)))
        for first in range(0, len(left), PEOPLE_AT_ONCE):
            some = slice(first, first + PEOPLE_AT_ONCE)
            shifts = np.eye(len(factor))[:, rows] * (pulls[some] @ factor)[:, None, columns]
            shifts += factor[:, columns] * pulls[some][:, None, rows]
            mixed += np.tensordot(shifts, left[some], ((0, 1), (0, 1)))
            own += np.tensordot(shifts, left[some][..., self._random] @ shifts, ((0, 1), (0, 1)))
        return mixed, own

    def _factor_prior(self, tastes: TastePopulation, factor: np.ndarray) -> np.ndarray:
        """Return roughly the prior's curvature in the standard deviations and the directions."""
        if not len(factor):
            return np.zeros((0, 0))
        prior = tastes.prior.covariance
        sd, root = TasteCovariance.of(factor)
        precision = precision_of(root)
        by_sd = prior.sd**-2 + 2 * prior.nu * precision.diagonal() / sd**2
        strength = prior.nu or prior.corr_nu or (prior.eta > 0) * (len(factor) + 2 * prior.eta)
        rows, columns = self._entries
        by_direction = 2 * strength * precision[np.ix_(rows, rows)] * (columns[:, None] == columns)
        return linalg.block_diag(np.diag(by_sd), by_direction + length_curvature(self.sphere, root))

    def _set_scale(self, mass: np.ndarray, factor: np.ndarray) -> None:
        """Bend each softplus within a standard error of zero, and allow for its slope and curvature."""
        places = len(mass) - len(self.sphere.rows) - len(factor) + np.arange(len(factor))
        units = mass[places, places] ** -0.5
        self.sphere = self.sphere._replace(units=units)
        slopes = np.ones(len(mass))
        slopes[places] = -np.expm1(-TasteCovariance.of(factor).sd / units)
        mass = mass * np.outer(slopes, slopes)
        mass[places, places] += (1 - slopes[places]) / units**2
        self.scale = np.linalg.inv(np.linalg.cholesky(mass)).T
