"""The population of tastes, which every family shares. With z[i] standard normal and w[i] person i's covariates,

    taste[i] = link(location + w[i] @ covariate_effect + factor @ z[i]).

`factor` is the Cholesky factor of the covariance, and the location is such that `beta` is the mean taste. This module
gives the population's members and its integration nodes. `population.graph` puts it into a PyMC model, and
`samplers.moves.population` draws it given its members. `math` is NumPy or `pytensor.tensor`.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors
from choicezoo.models.core.variables import POSITIVE, Variable
from choicezoo.models.distributions.covariances import split_covariance
from choicezoo.models.population.link import link, link_slope, location_of
from choicezoo.models.population.nodes import Nodes

SIGNS = {"negative": -1, "positive": 1}


@dataclass(frozen=True)
class Tastes:
    """Which coefficients vary across people, and how.

    Attributes
    ----------
    positions
        The terms with random coefficients.
    signs
        For every term, -1 or 1 if its sign is fixed, else 0.
    correlated
        Whether there are correlations to estimate.
    """

    positions: np.ndarray
    signs: np.ndarray
    correlated: bool

    @classmethod
    def read(
        cls, design: Design, random: Iterable[str], signs: Mapping[str, str] | None, correlated: bool
    ) -> "Tastes":
        """Check a factory's arguments against its design."""
        require_one_of("value of correlated=", correlated, [True, False])
        if not isinstance(signs, Mapping | None):
            raise DataError(f"signs maps terms to signs, as in {{'price': 'negative'}}, not {signs!r}.")
        directions = np.zeros(len(design.terms))
        for name, sign in (signs or {}).items():
            require_one_of("sign", sign, SIGNS)
            directions[design.select([name])] = SIGNS[sign]
        positions = design.select(random)
        return cls(positions, directions, correlated and len(positions) > 1)

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def lognormal(self) -> np.ndarray:
        """Marks the random coefficients whose sign is fixed."""
        return self.random_signs != 0

    @cached_property
    def random_signs(self) -> np.ndarray:
        """The `signs` of the random terms."""
        return self.signs[self.positions]

    @cached_property
    def fixed(self) -> np.ndarray:
        """The terms whose coefficient everyone shares."""
        return np.setdiff1d(np.arange(len(self.signs)), self.positions)

    def variables(
        self, *, any_prior: bool = False, correlations: Collection[str] = ("LKJ",)
    ) -> dict[str, Variable]:
        """Declare the population's variables.

        Gibbs moves take the default families of priors, and these for the `correlations`. A move that needs only a
        gradient takes `any_prior` on the means and standard deviations.
        """
        pair = ("random_term", "random_term_2")
        return {
            "beta": Variable(("term",), signs=self.signs, tuned=None if any_prior else ("Normal",)),
            "taste_sd": Variable(
                ("random_term",), support=POSITIVE, tuned=None if any_prior else ("HalfNormal",)
            ),
            "taste_corr": Variable(pair, tuned=correlations),
            "taste_cov": Variable(pair, tuned=("InverseWishart",)),
        }

    def coords(self, terms: Sequence[str]) -> Coords:
        """Label the dimensions of `variables`."""
        random = [terms[position] for position in self.positions]
        if not random:
            return {"term": terms}
        return {"term": terms, "random_term": random, "random_term_2": random}

    def factor(self, values: Tensors, math: ModuleType = np) -> Tensor:
        """Return the Cholesky factor of the covariance, from `taste_sd` and `taste_corr`."""
        if not len(self):
            return np.empty((0, 0))
        root = math.linalg.cholesky(values["taste_corr"]) if self.correlated else np.eye(len(self))
        return values["taste_sd"][:, None] * root

    def normal_means(
        self, values: Tensors, covariates: np.ndarray | None = None, math: ModuleType = np
    ) -> Tensor:
        """Return the mean of the tastes on the normal scale: one row for each person, if there are `covariates`."""
        beta = values["beta"][self.positions] if len(self.fixed) else values["beta"]
        location = location_of(beta, values["taste_sd"] ** 2, self.random_signs, math)
        if covariates is None:
            return location
        return location + covariates @ values["covariate_effect"]

    def members(self, values: Draw, z: np.ndarray, covariates: np.ndarray | None = None) -> np.ndarray:
        """Return the (person, term) coefficients of people with these (person, random term) values of z."""
        coefficients = np.tile(values["beta"], (len(z), 1))
        if len(self):
            normal = self.normal_means(values, covariates) + z @ self.factor(values).T
            coefficients[:, self.positions] = link(normal, self.random_signs)
        return coefficients

    def deviations(
        self, beta: Tensor, factor: Tensor, nodes: Nodes, math: ModuleType = np, shift: Tensor | None = None
    ) -> Nodes:
        """Move standard normal nodes to where their random coefficients lie, measured from `beta`.

        `shift` is what any covariates add on the normal scale.
        """
        spread = factor @ nodes.points if shift is None else factor @ nodes.points + shift
        if not self.lognormal.any():
            return Nodes(spread, nodes.weights)
        mean = beta[self.positions]
        location = location_of(mean, (factor**2).sum(axis=1), self.random_signs, math)
        tastes = link(location[:, None] + spread, self.random_signs[:, None], math)
        return Nodes(tastes - mean[:, None], nodes.weights)

    def pullback(
        self,
        beta: np.ndarray,
        factor: np.ndarray,
        nodes: Nodes,
        by_deviation: np.ndarray,
        shift: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Turn a gradient in the points of `deviations` into those in `beta`, `factor` and ``factor @ points``."""
        by_beta = np.zeros(len(beta))
        if not self.lognormal.any():
            return by_beta, (by_deviation @ nodes.points.mT).sum(axis=0), by_deviation
        mean = beta[self.positions]
        tastes = mean[:, None] + self.deviations(beta, factor, nodes, shift=shift).points
        by_normal = by_deviation * link_slope(tastes, self.random_signs[:, None])
        by_location = by_normal.sum(axis=(0, 2))
        by_beta[self.positions] = by_location / link_slope(mean, self.random_signs) - by_deviation.sum(
            axis=(0, 2)
        )
        # A log-normal's location falls by half its variance, so that its mean stays.
        through_location = (by_location * self.lognormal)[:, None] * factor
        return by_beta, (by_normal @ nodes.points.mT).sum(axis=0) - through_location, by_normal

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        """Restate a `taste_cov`, if there is one, from NumPy draws or PyTensor variables."""
        if "taste_cov" not in values:
            return {}
        sd, corr = split_covariance(values["taste_cov"])
        return {"taste_sd": sd} | ({"taste_corr": corr} if self.correlated else {})

    def require_people(self, count: int) -> None:
        """Refuse a sample too small to show a covariance."""
        if count <= len(self):
            raise DataError(
                f"{count} people are too few for {len(self)} random coefficients. Name fewer in random=."
            )

    def describe(self, terms: Sequence[str]) -> dict[str, str]:
        """Put the coefficients' form in words."""
        form = ", correlated" if self.correlated else ", independent" if len(self) > 1 else ""
        text = {"Random coefficients": (few((terms[k] for k in self.positions), 20) or "none") + form}
        signed = [
            f"{term} {'positive' if sign > 0 else 'negative'}"
            for term, sign in zip(terms, self.signs)
            if sign
        ]
        if signed:
            text["Fixed signs"] = ", ".join(signed)
        if self.lognormal.any():
            text["On the log scale"] = (
                f"{', '.join(terms[k] for k in self.positions[self.lognormal])}: log-normal. beta is the mean of the "
                "coefficient, but taste_sd, taste_corr and any covariate_effect describe the logarithm of its size."
            )
        return text
