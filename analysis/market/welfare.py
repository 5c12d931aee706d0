"""Utility in units of money: willingness to pay and consumer surplus."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from choicezoo.analysis.draws import tail_probabilities
from choicezoo.analysis.market.scenario import Scenario, Shelf
from choicezoo.data.errors import DataError

# The chance of a wrongly signed price coefficient above which ratios to it have no usable mean.
STRADDLING = 0.001
PEOPLE_QUANTILES = (0.25, 0.5, 0.75)


class SignWarning(UserWarning):
    """A value in money divides by a price coefficient that can be zero or positive."""


def _warn_if_straddling(column: str, wrong: float, consequence: str) -> bool:
    if wrong > STRADDLING:
        warnings.warn(
            f"The coefficient of {column} is not negative for {wrong:.1%} of people and draws, so {consequence}. "
            f"To rule that out, refit with signs={ {column: 'negative'} }.",
            SignWarning,
            stacklevel=5,
        )
    return wrong > STRADDLING


def willingness_to_pay(
    shelf: Shelf, column: str, populations: Iterable[np.ndarray], prob: float
) -> pd.DataFrame:
    """Summarise each term's coefficient over the marginal utility of money, in a population for each draw."""
    money, levels = shelf.money(column), [0.5, *tail_probabilities(prob)]
    valued = np.flatnonzero(~shelf.design.reads([shelf.design.numeric_column(column)]))
    if not len(valued):
        raise DataError(f"The formula has nothing but {column!r}, so there is nothing to pay for.")
    found, wrong = [], []
    for coefficients in populations:
        worth, quantiles = coefficients @ money, PEOPLE_QUANTILES if len(coefficients) > 1 else (0.5,)
        found.append(np.quantile(coefficients[:, valued] / worth[:, None], quantiles, axis=0).T.ravel())
        wrong.append(np.mean(worth <= 0))
    _warn_if_straddling(
        column, float(np.mean(wrong)), "willingness to pay has no mean, and its quantiles are rough"
    )
    terms = [shelf.design.terms[position] for position in valued]
    index = pd.MultiIndex.from_product([terms, quantiles], names=["term", "quantile of people"])
    table = pd.DataFrame(np.quantile(found, levels, axis=0).T, index, ["median", "lower", "upper"])
    return table if len(quantiles) > 1 else table.droplevel(1)


def consumer_surplus(scenario: Scenario, baseline: Scenario | None, column: str, seed: Any) -> xr.DataArray:
    """Return the log sum of odds over the marginal utility of money (Small and Rosen, 1981), less the baseline's."""
    shelf, money = scenario.shelf, scenario.shelf.money(column)
    if baseline is None and shelf.products == len(shelf.labels):
        raise DataError("Without an outside option only a change in surplus has a meaning. Give a baseline=.")
    if (
        baseline
        and max(len(shelf.offered), len(baseline.shelf.offered)) > 1
        and not np.array_equal(shelf.tasks, baseline.shelf.tasks)
    ):
        raise DataError("market= and baseline= must have the same tasks, or one each.")
    seed, found = np.random.default_rng(seed).integers(2**63), []
    before = baseline and baseline.each(seed)
    for buyers in scenario.each(seed):
        gain, worth = special.logsumexp(shelf.utilities(buyers), axis=1), buyers.coefficients @ money
        if baseline and before:
            if not np.array_equal(
                (others := next(before)).coefficients, buyers.coefficients
            ) or not np.array_equal(others.weights, buyers.weights):
                raise DataError("market= and baseline= must be faced by the same people, in the same tasks.")
            gain = gain - special.logsumexp(baseline.shelf.utilities(others), axis=1)
        value, weights = gain / worth, buyers.weights
        middle = np.quantile(value, 0.5, weights=weights, method="inverted_cdf")
        found.append((weights @ value, middle, np.sum(weights * (worth <= 0))))
    means, medians, wrong = np.transpose(found)
    straddles = _warn_if_straddling(
        column, wrong.mean(), "surplus has no mean, and this is the median person's"
    )
    result = scenario.sample.stack(medians if straddles else means, {}, "surplus")
    return result.assign_attrs(statistic="median" if straddles else "mean")
