"""Where demand goes when a product changes or leaves: elasticities and diversion ratios."""

from typing import Any

import numpy as np
import xarray as xr

from choicezoo.analysis.market.scenario import Buyers, Scenario, dot


def _derivatives(p: np.ndarray, slope: np.ndarray, buyers: Buyers) -> np.ndarray:
    """Return d share[j] / d column[k], given the design's `slope` in that column."""
    pull = p * dot(slope, buyers.coefficients) * buyers.weights[:, None]
    return np.diag(pull.sum(axis=0)) - p.T @ pull


def elasticities(scenario: Scenario, column: str, seed: Any) -> xr.DataArray:
    """Return d log share[j] / d log column[k], for the same percentage change in every choice set."""
    shelf = scenario.shelf
    slope = shelf.slope(column, in_logs=True)

    def matrix(buyers: Buyers) -> np.ndarray:
        p = shelf.probabilities(buyers)
        return _derivatives(p, slope, buyers)[:, : shelf.products] / (buyers.weights @ p)[:, None]

    coords = {"share_of": shelf.labels, "change_in": shelf.labels[: shelf.products]}
    return scenario.sample.stack(map(matrix, scenario.each(seed)), coords, "elasticity")


def diversion(scenario: Scenario, column: str | None, seed: Any) -> xr.DataArray:
    """Return the part of a product's lost buyers that each other option gains, if it leaves or its `column` moves."""
    shelf, others = scenario.shelf, 1 - np.eye(len(scenario.shelf.labels))
    slope = None if column is None else shelf.slope(column, in_logs=False)

    def matrix(buyers: Buyers) -> np.ndarray:
        p = shelf.probabilities(buyers)
        if slope is None:
            gains = (p * buyers.weights[:, None] / np.maximum(p @ others, 1e-300)).T @ p
        else:
            gains = _derivatives(p, slope, buyers).T
        gains = (gains * others)[: shelf.products]
        with np.errstate(invalid="ignore"):  # NaN for a product that the column does not affect
            return gains / gains.sum(axis=1, keepdims=True)

    coords = {"lost_by": shelf.labels[: shelf.products], "gained_by": shelf.labels}
    return scenario.sample.stack(map(matrix, scenario.each(seed)), coords, "diversion")
