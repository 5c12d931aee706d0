"""Unconstrained coordinates for the covariance of tastes, and its prior's density in them."""

from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.models.core.priors import Prior
from choicezoo.models.population.tastes import Tastes


def softplus(value: np.ndarray) -> np.ndarray:
    """Map the line to positive numbers. Unlike exp, it adds no curvature away from zero."""
    return np.logaddexp(0, value)


def inverse_softplus(value: np.ndarray) -> np.ndarray:
    """Undo `softplus`."""
    return value + np.log(-np.expm1(-value))


class TasteCovariance(NamedTuple):
    """Standard deviations, and the Cholesky factor of the correlations."""

    sd: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, factor: np.ndarray) -> "TasteCovariance":
        """Split the Cholesky factor of a covariance."""
        sd = np.sqrt((factor * factor).sum(axis=1))
        return cls(sd, factor / np.maximum(sd, 1e-300)[:, None])

    def variables(self, priors: Container[str]) -> dict[str, np.ndarray]:
        """Return the values of those variables that have a prior."""
        corr = np.where(np.eye(len(self.sd)), 1, self.root @ self.root.T)
        found = {"taste_sd": self.sd, "taste_corr": corr, "taste_cov": self.factor @ self.factor.T}
        return {name: value for name, value in found.items() if name in priors}

    @property
    def factor(self) -> np.ndarray:
        """The Cholesky factor of the covariance."""
        return self.sd[:, None] * self.root


class TasteCoordinates:
    """The standard deviations through `softplus`, then the correlations as in the `UnitRows` transform.

    `units` is a size of standard deviation that matters for each taste.
    """

    def __init__(self, tastes: Tastes, priors: Mapping[str, Prior], units: np.ndarray) -> None:
        self._tastes = tastes
        self._units = units
        self._count = len(tastes)
        self._below = np.tril_indices(self._count if tastes.correlated else 0, -1)
        self.size = self._count + len(self._below[0])
        self._wishart = priors["taste_cov"].parameters if "taste_cov" in priors else None
        self._sd_prior = priors["taste_sd"].log_density() if "taste_sd" in priors else None
        self._eta = priors["taste_corr"].parameters[0].item() if "taste_corr" in priors else 1.0

    def under(self, priors: Mapping[str, Prior]) -> "TasteCoordinates":
        """Return the same coordinates with other priors."""
        return TasteCoordinates(self._tastes, priors, self._units)

    def random(self, rng: np.random.Generator) -> TasteCovariance:
        """Draw a value from which a chain can start."""
        position = rng.normal(0, 0.3, self.size)
        position[: self._count] = rng.uniform(-1, 2, self._count)
        return self.constrain(position)

    def constrain(self, position: np.ndarray) -> TasteCovariance:
        """Go from coordinates to values."""
        rows = np.eye(self._count)
        rows[self._below] = position[self._count :]
        root = rows / np.sqrt((rows * rows).sum(axis=1))[:, None]
        return TasteCovariance(self._units * softplus(position[: self._count]), root)

    def unconstrain(self, value: TasteCovariance) -> np.ndarray:
        """Go from values to coordinates."""
        rows = value.root / value.root.diagonal()[:, None]
        return np.concatenate([inverse_softplus(value.sd / self._units), rows[self._below]])

    def linearised(self, value: TasteCovariance) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor's derivatives as (row, column, coordinate), and about the prior's curvature in each."""
        sd, root = value
        rows, columns = self._below
        own = np.arange(self._count)
        slopes = np.zeros((*root.shape, self.size))
        entries = self._count + np.arange(len(rows))
        slopes[own, :, own] = root * (-self._units * np.expm1(-sd / self._units))[:, None]
        turn = np.eye(self._count)[columns] - root[rows] * root[rows, columns][:, None]
        slopes[rows, :, entries] = turn * (sd * root.diagonal())[rows, None]
        power = self._wishart[0].item() if self._wishart else self._count + 2 * self._eta - 1
        return slopes, np.append(np.full(self._count, 0.3), power * root.diagonal()[rows] ** 2)

    def prior(
        self, position: np.ndarray, value: TasteCovariance, by_factor: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the coordinates' log prior, and its gradient plus a likelihood's that is `by_factor`."""
        density = 0.0
        if not self.size:  # the empty sums would take a sixth of a plain logit's time
            return density, position
        if self._wishart:
            inverse = np.linalg.inv(value.factor)
            whitened = inverse @ self._wishart[1] @ inverse.T
            density = -whitened.trace() / 2
            by_factor = by_factor + np.tril(inverse.T @ whitened)
        rest, gradient = self._prior_of_parts(position, value.sd, *self._split(position, value, by_factor))
        return density + rest, gradient

    def _split(
        self, position: np.ndarray, value: TasteCovariance, by_factor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the gradient in the standard deviations, the factor whose rows the coordinates are, and that in it."""
        return (by_factor * value.root).sum(axis=1), value.root, value.sd[:, None] * by_factor

    def _prior_of_parts(
        self, position: np.ndarray, sd: np.ndarray, by_sd: np.ndarray, root: np.ndarray, by_root: np.ndarray
    ) -> tuple[float, np.ndarray]:
        count = self._count
        if self._wishart:
            # As a density of the standard deviations and correlations, which adds prod(sd ** count).
            nu = self._wishart[0].item()
            density = -(nu + 1) * np.log(sd).sum()
            own = -(nu + 1) / sd
            power = -nu
        else:
            density, own = self._sd_prior(sd) if self._sd_prior else (0.0, 0.0)
            power = count + 2 * self._eta - 1
        diagonal = root.diagonal()
        slope = special.expit(position[:count])
        density += power * np.log(diagonal).sum() + np.log(slope).sum()
        by_rows = diagonal[:, None] * (by_root - ((by_root * root).sum(axis=1) + power)[:, None] * root)
        return density, np.concatenate(
            [(own + by_sd) * self._units * slope + 1 - slope, by_rows[self._below]]
        )
