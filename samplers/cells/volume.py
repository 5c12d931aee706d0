"""The truncated Poisson model of how many units a purchase act buys."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from choicezoo.samplers.optimize.maximum import Maximum, maximise


def expected_units(log_rate: np.ndarray) -> np.ndarray:
    """Return the mean of a Poisson count, given that it is at least 1."""
    return 1 / special.exprel(-np.exp(log_rate))


def estimate_volume(x: np.ndarray, units: np.ndarray, terms: Sequence[str]) -> Maximum:
    """Maximise the likelihood of counts whose log rate is ``x @ beta``."""

    def objective(beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        log_rate = x @ beta
        rate = np.exp(log_rate)
        mean = expected_units(log_rate)
        value = np.sum((units - 1) * log_rate - rate + np.log(mean) - special.gammaln(units + 1))
        return value, (units - mean) @ x, (x.T * (mean * np.maximum(1 + rate - mean, 0))) @ x

    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return maximise(objective, np.zeros(x.shape[1]), terms, len(units))
