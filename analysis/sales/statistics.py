"""The features of sales that a posterior predictive check compares."""

import numpy as np

from choicezoo.data.labels import as_times, is_text
from choicezoo.models.sales.specification import SalesSpecification

MOST_LISTED_PRODUCTS = 50


class SalesStatistics:
    """Statistics by option over the markets that offer it, or if products are many, by market over its products.

    Logarithms count half a unit more than was sold.
    """

    def __init__(self, spec: SalesSpecification) -> None:
        markets = spec.markets
        self._by_market = len(spec.products) > MOST_LISTED_PRODUCTS
        self.coords = {"market": markets.labels} if self._by_market else {"product": markets.options}
        self._products = len(markets.products)
        self._half = 1e-300 if spec.exact else 0.5
        self._offered = self._turn(markets.offered)
        self._ordered = not is_text(as_times(markets.labels)) and not self._by_market
        self._has_zeros = not spec.exact and bool((spec.counts < 5).any())
        self._columns = {
            name: self._turn(markets.grid(markets.layout.table.numbers(name)))
            for name in spec.design.numeric_columns
        }

    def _turn(self, grid: np.ndarray) -> np.ndarray:
        return grid[:, : self._products].T if self._by_market else grid

    def __call__(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        logs = self._turn(np.log((counts + self._half) / counts.sum(axis=1, keepdims=True)))
        offered = self._offered
        counts = self._turn(counts)
        with np.errstate(invalid="ignore", divide="ignore"):
            found = {
                "mean log share": _mean(logs, offered),
                "spread of log share": np.sqrt(_mean(_centred(logs, offered) ** 2, offered)),
                "skewness of log share": _mean(_standardised(logs, offered) ** 3, offered),
            }
            for name, values in self._columns.items():
                found[f"correlation of log share with {name}"] = _correlation(logs, values, offered)
            if self._ordered and len(counts) > 2:
                found["autocorrelation of log share"] = _correlation(
                    logs[1:], logs[:-1], offered[1:] & offered[:-1]
                )
            if self._has_zeros:
                found["fraction of markets without sales"] = _mean(counts == 0, offered)
        return found


def _mean(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return np.where(mask, values, 0).sum(axis=0) / mask.sum(axis=0)


def _centred(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return values - _mean(values, mask)


def _standardised(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    centred = _centred(values, mask)
    sd = np.sqrt(_mean(centred**2, mask))
    return centred / np.where(sd > 1e-12 * _mean(np.abs(values), mask), sd, np.nan)


def _correlation(first: np.ndarray, second: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return _mean(_standardised(first, mask) * _standardised(second, mask), mask)
