"""Tastes in money (Train and Weeks, 2005):  utility = scale * (x @ wtp - price).

A vector of tastes has the scale at the `place` of price, and a willingness to pay at every other. Terms lie along the
last axis. `math` is NumPy or `pytensor.tensor`.
"""

from types import ModuleType

import numpy as np

from choicezoo.data.choices import ChoiceSets
from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few
from choicezoo.models.core.arrays import Tensor, Tensors
from choicezoo.models.core.kernel import kernel


class Money:
    """The `place` of the price among the terms, and the places of the `others`."""

    def __init__(self, design: Design, column: str) -> None:
        name = design.numeric_column(column)
        reading = [term for term, reads in zip(design.terms, design.reads([name])) if reads]
        if len(reading) > 1 or reading[0].strip("`") != name:
            raise DataError(
                f"Under wtp=, the formula must use {name!r} once and as it is, not in {few(reading)}."
            )
        if len(design.terms) == 1:
            raise DataError(f"Under wtp=, the formula needs something to pay for besides {name!r}.")
        self.name = name
        self.place = design.terms.index(reading[0])
        self.is_price = np.arange(len(design.terms)) == self.place
        self.others = np.flatnonzero(~self.is_price)

    def joined(self, beta: Tensor, scale: Tensor, math: ModuleType = np) -> Tensor:
        """Return a vector of tastes."""
        return math.concatenate([beta[: self.place], scale[None], beta[self.place :]])

    def split(self, tastes: Tensor) -> Tensors:
        """Undo `joined`."""
        return {"beta": tastes[..., self.others], "scale": tastes[..., self.place]}

    def coefficients(self, tastes: Tensor) -> Tensor:
        """Return the coefficients of utility."""
        return tastes[..., self.place, None] * (tastes * ~self.is_price - 1.0 * self.is_price)

    def tastes(self, coefficients: np.ndarray, least_scale: float) -> np.ndarray:
        """Undo `coefficients`, with a scale of at least this."""
        scale = max(-coefficients[self.place], least_scale)
        return np.where(self.is_price, scale, coefficients / scale)

    def jacobian(self, tastes: np.ndarray) -> np.ndarray:
        """Return d coefficient / d taste, by (person, coefficient, taste)."""
        jacobian = tastes[:, self.place, None, None] * np.eye(len(self.is_price))
        jacobian[:, :, self.place] = np.where(self.is_price, -1, tastes)
        return jacobian


def require_varying(sets: ChoiceSets, column: object) -> None:
    """Refuse a price that gives no scale."""
    if not isinstance(column, str):
        raise DataError(f"wtp= names the column of prices, and cannot be {column!r}.")
    prices = sets.rows.numbers(column)
    first = np.zeros(len(sets))
    first[sets.task_of_row] = prices
    if np.all(prices == (prices[0] if sets.none else first[sets.task_of_row])):
        raise DataError(f"wtp= needs prices that differ between alternatives, and {column!r} never does.")


@kernel
def coefficient_rows(tastes: np.ndarray, place: int) -> np.ndarray:
    """Apply `Money.coefficients` to (person, term) values, inside a kernel."""
    coefficients = np.empty(tastes.shape)
    for person in range(len(tastes)):
        for term in range(tastes.shape[1]):
            coefficients[person, term] = tastes[person, place] * (
                -1.0 if term == place else tastes[person, term]
            )
    return coefficients


@kernel
def pull_back_money(scores: np.ndarray, tastes: np.ndarray, place: int) -> None:
    """Overwrite (person, term) gradients in the coefficients by those in the tastes."""
    for person in range(len(scores)):
        by_scale = 0.0
        for term in range(tastes.shape[1]):
            by_scale += scores[person, term] * (-1.0 if term == place else tastes[person, term])
            scores[person, term] *= tastes[person, place]
        scores[person, place] = by_scale
