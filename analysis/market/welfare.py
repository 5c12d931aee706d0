"""Utility in units of money: willingness to pay and consumer surplus."""

import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import Draws, tail_probabilities
from choicezoo.analysis.market.scenario import Scenario, money_weights
from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.seeds import Seed, generator
from choicezoo.models.core.arrays import Draw
from choicezoo.models.population.nodes import sobol_points

# The chance of a wrongly signed price coefficient above which ratios to it have no usable mean.
STRADDLING = 0.001
MEMBERS = 1024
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


def populations(
    members: Callable[[Draw, np.ndarray], np.ndarray],
    tastes: int,
    sample: Draws,
    at_mean: bool,
    typical: Callable[[Draw], np.ndarray] = lambda draw: draw["beta"][None],
) -> Iterator[np.ndarray]:
    """Yield the coefficients of many `members` for each draw, or those of one person who has the mean tastes."""
    points = sobol_points(tastes, MEMBERS)
    return (typical(draw) if at_mean else members(draw, points) for draw in sample)


def willingness_to_pay(
    design: Design,
    money: np.ndarray,
    column: str,
    populations: Iterable[np.ndarray],
    prob: float,
    versus: str | None,
) -> pd.DataFrame:
    """Summarise each term's coefficient over the marginal utility of money, in a population for each draw."""
    levels = [0.5, *tail_probabilities(prob)]
    valued = np.flatnonzero(~design.reads([design.numeric_column(column)]))
    if not len(valued):
        raise DataError(f"The formula has nothing but {column!r}, so there is nothing to pay for.")
    if versus is not None:
        base = valued[_place_of(versus, [design.terms[position] for position in valued])]
        valued = valued[valued != base]
    found = []
    wrong = []
    for coefficients in populations:
        worth = coefficients @ money
        quantiles = PEOPLE_QUANTILES if len(coefficients) > 1 else (0.5,)
        gains = coefficients[:, valued] - (0 if versus is None else coefficients[:, [base]])
        found.append(np.quantile(gains / worth[:, None], quantiles, axis=0).T.ravel())
        wrong.append(np.mean(worth <= 0))
    _warn_if_straddling(
        column, float(np.mean(wrong)), "willingness to pay has no mean, and its quantiles are rough"
    )
    terms = [design.terms[position] for position in valued]
    index = pd.MultiIndex.from_product([terms, quantiles], names=["term", "quantile of people"])
    table = pd.DataFrame(np.quantile(found, levels, axis=0).T, index, ["median", "lower", "upper"])
    return table if len(quantiles) > 1 else table.droplevel(1)


def _place_of(name: str, terms: list[str]) -> int:
    """Find a term by its name, or a factor's term by its level."""
    levels = [place for place, term in enumerate(terms) if term.endswith(f"[{name}]")]
    if name not in terms and len(levels) == 1:
        return levels[0]
    require_one_of("term for versus= called", name, terms)
    return terms.index(name)


def surplus_statistics(gain: np.ndarray, worth: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the mean and the median of people's gains in money, and the share to whom money is worth nothing.

    People lie along the last axis.
    """
    value = gain / worth
    middle = np.quantile(value, 0.5, axis=-1, weights=weights, method="inverted_cdf")
    return np.array([np.vecdot(weights, value), middle, (weights * (worth <= 0)).sum(axis=-1)])


def consumer_surplus(scenario: Scenario, baseline: Scenario | None, column: str, seed: Seed) -> xr.DataArray:
    """Return the inclusive value over the marginal utility of money (Small and Rosen, 1981), less the baseline's."""
    assortment = scenario.assortment
    money = money_weights(assortment, column)
    if baseline is None and assortment.products == len(assortment.labels):
        raise DataError("Without an outside option only a change in surplus has a meaning. Give a baseline=.")
    if (
        baseline
        and max(len(assortment.offered), len(baseline.assortment.offered)) > 1
        and not np.array_equal(assortment.tasks, baseline.assortment.tasks)
    ):
        raise DataError("market= and baseline= must have the same tasks, or one each.")
    seed = generator(seed).integers(2**63)
    found = []
    before = baseline and baseline.each(seed)
    for buyers in scenario.each(seed):
        gain = buyers.rule.inclusive_value(assortment.utilities(buyers))
        worth = buyers.coefficients @ money
        if baseline and before:
            if not np.array_equal(
                (others := next(before)).coefficients, buyers.coefficients
            ) or not np.array_equal(others.weights, buyers.weights):
                raise DataError("market= and baseline= must be faced by the same people, in the same tasks.")
            gain = gain - others.rule.inclusive_value(baseline.assortment.utilities(others))
        found.append(surplus_statistics(gain, worth, buyers.weights))
    means, medians, wrong = np.transpose(found)
    straddles = _warn_if_straddling(
        column, wrong.mean(), "surplus has no mean, and this is the median person's"
    )
    result = scenario.sample.stack(medians if straddles else means, {}, "surplus")
    return result.assign_attrs(statistic="median" if straddles else "mean")
