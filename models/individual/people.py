"""People's coefficients of utility under one posterior draw, whatever the form of their population."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from choicezoo.models.core.arrays import Draw
from choicezoo.models.population.link import link

if TYPE_CHECKING:
    from choicezoo.models.individual.specification import ChoiceSpecification


class Normal(NamedTuple):
    """A part of the population, on the normal scale: its `share`, its `means` (a row each, or one) and its `factor`."""

    share: float
    means: np.ndarray
    factor: np.ndarray


class People(ABC):
    """Coefficients are by (person, term). A new person takes `noise` standard normal numbers."""

    noise: int

    def __init__(self, spec: "ChoiceSpecification") -> None:
        self.spec = spec

    @abstractmethod
    def new(self, draw: Draw, z: np.ndarray, covariates: np.ndarray | None) -> np.ndarray:
        """Return those of new people with these standard normal `z` and these covariates."""

    @abstractmethod
    def fitted(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Return those of the fitted people."""

    def typical(self, draw: Draw) -> np.ndarray:
        """Return those of one person who has the mean tastes."""
        return self._of_tastes(self.spec.with_scale(draw)["beta"][None])

    def kinds(self, draw: Draw, *, fitted: bool) -> tuple[np.ndarray, np.ndarray] | None:
        """If there are only a few kinds of people, return their coefficients and their shares."""
        return None

    def _of_tastes(self, tastes: np.ndarray) -> np.ndarray:
        return self.spec.money.coefficients(tastes) if self.spec.money else tastes


class NormalPeople(People):
    """Tastes are normal behind their link, or the same for everyone."""

    def __init__(self, spec: "ChoiceSpecification") -> None:
        super().__init__(spec)
        self.noise = len(spec.tastes)

    def normals(self, draw: Draw, covariates: np.ndarray | None) -> list[Normal]:
        """Return the normals that make up the population of people with these covariates."""
        tastes = self.spec.tastes
        means = tastes.normal_means(self.spec.with_scale(draw), covariates)
        return [Normal(1.0, np.atleast_2d(means), tastes.factor(draw))]

    def new(self, draw: Draw, z: np.ndarray, covariates: np.ndarray | None) -> np.ndarray:
        if not len(self.spec.tastes):
            return np.repeat(self.typical(draw), len(z), axis=0)
        normal = self._normal_values(self.normals(draw, covariates), z)
        return self._of_tastes(self.with_shared(draw, link(normal, self.spec.tastes.random_signs)))

    def fitted(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        return self._of_tastes(self.with_shared(draw, draw["taste"]))

    def with_shared(self, draw: Draw, random: np.ndarray) -> np.ndarray:
        """Add to people's random tastes those that everyone shares."""
        tastes = np.tile(self.spec.with_scale(draw)["beta"], (len(random), 1))
        tastes[:, self.spec.tastes.positions] = random
        return tastes

    def _normal_values(self, normals: list[Normal], z: np.ndarray) -> np.ndarray:
        (normal,) = normals
        return normal.means + z @ normal.factor.T
