"""How a market's design depends on its prices: on each price itself, on its logarithm, or in no way that we follow."""

import re
from typing import NamedTuple

import numpy as np

from choicezoo.analysis.market.scenario import Assortment
from choicezoo.data.errors import DataError, few

PROBES = 5
ROUNDING = 1e-9
# A few probes could miss a step or a kink.
UNEVEN = re.compile(r"[<>]|[=!]=|\babs\(")


class PriceTerms(NamedTuple):
    """The products' `price`, the design `x` there, and its `slope` in price and any `log_slope` in log price.

    The last three are by (choice set, option, term).
    """

    price: np.ndarray
    x: np.ndarray
    slope: np.ndarray
    log_slope: np.ndarray | None


def price_terms(assortment: Assortment, column: str) -> PriceTerms:
    """Write each term as ``a + b * price + c * log(price)``, or refuse the formula."""
    design = assortment.design
    name = design.numeric_column(column)
    if uneven := [text for text in design.expressions(name) if text != name and UNEVEN.search(text)]:
        raise _refusal(name, uneven)
    price = _one_price_each(assortment, name)
    reading = np.flatnonzero(design.reads([name]))
    level, slope, log_slope = np.zeros((3, *assortment.x.shape))
    level[...] = assortment.x
    level[..., reading], slope[..., reading], log_slope[..., reading] = _coefficients(
        assortment, name, reading
    )
    at = np.pad(price, (0, len(assortment.labels) - len(price)), constant_values=1)[:, None]
    if not log_slope.any():
        return PriceTerms(price, level + slope * at, slope, None)
    return PriceTerms(price, level + slope * at + log_slope * np.log(at), slope, log_slope)


def _one_price_each(assortment: Assortment, name: str) -> np.ndarray:
    """Return the products' prices. One that is offered nowhere gets 1, which nothing reads."""
    products = slice(assortment.products)
    prices = assortment.grid(assortment.rows.numbers(name)[:, None])[:, products, 0]
    offered = assortment.offered[:, products]
    price = np.where(offered.any(axis=0), prices[offered.argmax(axis=0), np.arange(assortment.products)], 1.0)
    differs = (offered & ~np.isclose(prices, price, rtol=ROUNDING, atol=0)).any(axis=0)
    if differs.any():
        raise DataError(
            f"A firm sets one price for each product, but the {name} of "
            f"{few(np.array(assortment.labels[products])[differs])} differs from task to task. "
            "Give a table of one market as market=, with a row for each product."
        )
    return price


def _coefficients(assortment: Assortment, name: str, reading: np.ndarray) -> np.ndarray:
    """Fit a, b and c to the terms that read the price, at prices well beyond the fitted ones. They must fit exactly."""
    design = assortment.design
    low, high = design.ranges[name]
    probes = (
        np.geomspace(low / 2, 2 * high, PROBES) if low > 0 else np.linspace(low, 2 * abs(high) + 1, PROBES)
    )
    try:
        matrices = (
            design.matrix(assortment.rows.with_column(name, at), like=assortment.like) for at in probes
        )
        values = np.array([assortment.grid(matrix[:, reading]) for matrix in matrices])
    except DataError as error:  # as a spline does beyond its ends
        raise _refusal(name, design.expressions(name)) from error
    flat = values.reshape(PROBES, -1)
    basis = np.column_stack([np.ones(PROBES), probes, np.log(probes) if low > 0 else np.zeros(PROBES)])
    found = np.zeros((3, flat.shape[1]))
    unexplained = np.ones(flat.shape[1], dtype=bool)
    for used in ([0], [0, 1], [0, 2], [0, 1, 2]):  # the fewest that do, so that the others are exactly 0
        found[np.ix_(used, unexplained)] = np.linalg.pinv(basis[:, used]) @ flat[:, unexplained]
        unexplained = abs(flat - basis @ found).max(axis=0) > ROUNDING * abs(flat).max(axis=0)
        found[:, unexplained] = 0
    if unexplained.any():
        terms = reading[unexplained.reshape(-1, len(reading)).any(axis=0)]
        raise _refusal(name, [design.terms[term] for term in terms])
    return found.reshape(3, *values.shape[1:])


def _refusal(name: str, terms: list[str]) -> DataError:
    return DataError(
        f"Costs and equilibrium prices need {name} or its logarithm, alone or times other columns, and cannot follow "
        f"{few(map(repr, terms))}. Refit without that, or search a grid with optimize_prices."
    )
