"""The measures of fit in section 5 of Stoltenberg."""

from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError


def fit_measures(observed: Any, predicted: Any, *, trials: Any = 1, groups: Any = None) -> pd.Series:
    """Return Efron's R squared, the mean absolute error and the mean probability of the rows that were a 1.

    Parameters
    ----------
    observed, predicted
        Each row's outcome and probability.
    trials
        If rows are cells, how many each stands for. `observed` then counts their ones.
    groups
        Labels, such as weeks, or a DataFrame of them. The first two measures are then also given for the groups' means.
    """
    ones = np.asarray(observed, dtype=float)
    p = np.asarray(predicted, dtype=float)
    if ones.ndim != 1 or ones.shape != p.shape or not np.isfinite(ones + p).all():
        raise DataError("observed and predicted must be finite, with one value for each row.")
    n = np.broadcast_to(np.asarray(trials, dtype=float), p.shape)
    if ((ones < 0) | (ones > n) | (p < 0)).any():
        raise DataError("observed must lie between 0 and the trials, and predicted cannot be negative.")
    squares = ones @ (1 - p) ** 2 + (n - ones) @ p**2
    mean = ones.sum() / n.sum()
    with np.errstate(all="ignore"):
        found = {
            ("individual", "R squared"): 1 - squares / (n.sum() * mean * (1 - mean)),
            ("individual", "MAE"): (ones @ np.abs(1 - p) + (n - ones) @ p) / n.sum(),
            ("individual", "hit probability"): ones @ p / ones.sum(),
        }
        if groups is not None:
            keys = pd.DataFrame(groups)
            group = keys.groupby(list(keys.columns), observed=True, dropna=False).ngroup().to_numpy()
            actual, expected = (
                np.bincount(group, values) / np.bincount(group, n) for values in (ones, n * p)
            )
            found["aggregate", "R squared"] = 1 - np.mean((actual - expected) ** 2) / actual.var()
            found["aggregate", "MAE"] = np.abs(actual - expected).mean()
    return pd.Series(found).rename_axis(["level", "measure"])
