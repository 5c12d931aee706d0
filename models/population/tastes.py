"""Which coefficients vary across consumers, and how."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.models.distributions.covariances import split_covariance

SIGNS = {"negative": -1, "positive": 1}
TASTE_DIMS = {
    "beta": ("term",),
    "taste_sd": ("random_term",),
    "taste_corr": ("random_term", "random_term_2"),
    "taste_cov": ("random_term", "random_term_2"),
}


@dataclass(frozen=True)
class Tastes:
    """The form of the population's coefficients.

    With `z` normal around 0, a consumer's random coefficient is ``beta + z``. One whose sign is fixed is
    ``beta * exp(z - var(z) / 2)``. Either way `beta` is the population mean.

    Attributes
    ----------
    positions
        The terms with random coefficients.
    signs
        For every term, -1 or 1 if its sign is fixed, else 0.
    correlated
        Whether `z` has correlations to estimate.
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

    @property
    def lognormal(self) -> np.ndarray:
        """Marks the random coefficients whose sign is fixed."""
        return self.signs[self.positions] != 0

    def deviations(self, beta: Any, factor: Any, points: np.ndarray, math: ModuleType = np) -> Any:
        """Return how far consumers' random coefficients lie from `beta`, one consumer to a column.

        `points` are standard normal, and `factor` is the Cholesky factor of the covariance of `z`.
        `math` is NumPy or `pytensor.tensor`.
        """
        normal = factor @ points
        if not self.lognormal.any():
            return normal
        mask = self.lognormal[:, None].astype(float)
        exponent = mask * (normal - (factor**2).sum(axis=1)[:, None] / 2)
        return (1 - mask) * normal + beta[self.positions][:, None] * math.expm1(exponent)

    def pullback(
        self, beta: np.ndarray, factor: np.ndarray, points: np.ndarray, by_deviation: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn a gradient with respect to the deviations into those for `beta` and `factor`."""
        by_beta = np.zeros(len(beta))
        by_factor = by_deviation @ points.T
        for row in np.flatnonzero(self.lognormal):
            term = self.positions[row]
            weighted = by_deviation[row] * np.exp(factor[row] @ points - factor[row] @ factor[row] / 2)
            by_beta[term] = weighted.sum() - by_deviation[row].sum()
            by_factor[row] = beta[term] * (points @ weighted - factor[row] * weighted.sum())
        return by_beta, by_factor

    def factor(self, values: Mapping[str, Any], math: ModuleType = np) -> Any:
        """Return the Cholesky factor of the covariance of `z`, from `taste_sd` and `taste_corr`."""
        if not len(self):
            return np.empty((0, 0))
        root = math.linalg.cholesky(values["taste_corr"]) if self.correlated else np.eye(len(self))
        return values["taste_sd"][:, None] * root

    def normal_mean(self, beta: Any, sd: Any, math: ModuleType = np) -> Any:
        """Return the mean of the random coefficients on their normal scale: of a log-normal one's log size."""
        own, signs, mask = beta[self.positions], self.signs[self.positions], self.lognormal.astype(float)
        return (1 - mask) * own + math.log(signs * own + (1 - mask)) - mask * sd**2 / 2 if mask.any() else own

    def from_normal(self, normal: Any, math: ModuleType = np) -> Any:
        """Turn (..., random term) values on the normal scale into coefficients."""
        mask = self.lognormal.astype(float)
        return (1 - mask) * normal + self.signs[self.positions] * math.exp(mask * normal)

    def to_normal(self, coefficients: np.ndarray) -> np.ndarray:
        """Undo `from_normal`."""
        return np.where(
            self.lognormal, np.log(np.abs(np.where(self.lognormal, coefficients, 1))), coefficients
        )

    def members(
        self, values: Mapping[str, Any], points: np.ndarray, covariates: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the coefficients on all terms of people with these (person, random term) standard normal `points`."""
        found = np.tile(values["beta"], (len(points), 1))
        if len(self):
            normal = self.normal_mean(values["beta"], values["taste_sd"]) + points @ self.factor(values).T
            shift = 0 if covariates is None else covariates @ values["covariate_effect"]
            found[:, self.positions] = self.from_normal(normal + shift)
        return found

    def derived(self, values: Mapping[str, Any]) -> dict[str, Any]:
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
        return text | ({"Fixed signs": ", ".join(signed)} if signed else {})
