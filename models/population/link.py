"""The link from the scale on which tastes are normal to the coefficients of utility.

A coefficient is its normal value, or where `signs` is -1 or 1, that sign times the exponential. Terms lie along the
last axis. `math` is NumPy or `pytensor.tensor`.
"""

from types import ModuleType

import numpy as np

from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.kernel import kernel


def link(normal: Tensor, signs: np.ndarray, math: ModuleType = np) -> Tensor:
    """Return the coefficients."""
    signed = np.abs(signs)
    return (1 - signed) * normal + signs * math.exp(signed * normal)


def inverse_link(coefficients: Tensor, signs: np.ndarray, math: ModuleType = np) -> Tensor:
    """Return the normal values."""
    free = 1 - np.abs(signs)
    return free * coefficients + math.log(signs * coefficients + free)


def link_slope(coefficients: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return d coefficient / d normal value."""
    return np.where(signs, coefficients, 1.0)


def location_of(beta: Tensor, variance: Tensor, signs: np.ndarray, math: ModuleType = np) -> Tensor:
    """Return the mean of normal values with this `variance` whose coefficients have the mean `beta`."""
    if not signs.any():
        return beta
    return inverse_link(beta, signs, math) - np.abs(signs) * variance / 2


def mean_of(location: np.ndarray, variance: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Undo `location_of`."""
    return link(location + np.abs(signs) * variance / 2, signs)


@kernel
def link_rows(normal: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Apply `link` to (person, term) values, inside a kernel."""
    coefficients = normal.copy()
    for term in range(len(signs)):
        if signs[term]:
            for person in range(len(normal)):
                coefficients[person, term] = signs[term] * np.exp(normal[person, term])
    return coefficients


@kernel
def pull_back_rows(scores: np.ndarray, coefficients: np.ndarray, signs: np.ndarray) -> None:
    """Overwrite (person, term) gradients in the coefficients by those in the normal values."""
    for term in range(len(signs)):
        if signs[term]:
            for person in range(len(scores)):
                scores[person, term] *= coefficients[person, term]
