"""Markets as points in time, and the two processes that can link them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from choicezoo.data.errors import DataError, few
from choicezoo.data.labels import as_times, is_text
from choicezoo.models.core.arrays import Size, Tensor, TensorLike

MOST_PERIODS_PER_MARKET = 20


class Periods:
    """Counts periods from the first market. A period divides all gaps of whole numbers, and is the usual gap of dates.

    Attributes
    ----------
    of_market : ndarray
        Each fitted market's period. Periods may be missing.
    """

    def __init__(self, labels: pd.Index) -> None:
        labels = as_times(labels)
        if is_text(labels) or len(labels) < 3:
            raise DataError(
                f"Markets that follow each other in time must be three or more whole numbers or dates, unlike "
                f"{few(labels, 3)}. Number them, or write dates as YYYY-MM-DD."
            )
        gaps = np.diff(labels.to_numpy())
        self._first = labels[0]
        self._unit = (
            int(np.gcd.reduce(gaps)) if labels.dtype.kind == "i" else np.quantile(gaps, 0.25, method="lower")
        )
        steps = np.asarray(gaps / self._unit)
        self.of_market = np.append(0, np.cumsum(np.round(steps))).astype(np.int64)
        if steps.min() < 0.75 or self.of_market[-1] > MOST_PERIODS_PER_MARKET * len(labels):
            raise DataError(
                f"The markets ({few(labels, 3)}) are not evenly spaced in time. Number them 1, 2, 3, ..."
            )
        self._last = labels[-1]
        if labels.dtype.kind == "i" and labels[0] > 9999 and steps.max() > 40:
            warnings.warn(
                f"Market {labels[steps.argmax()]} and the next count as {steps.max():,.0f} periods apart. "
                "If such labels are years and weeks, or years and months, write them as dates.",
                stacklevel=2,
            )

    def __len__(self) -> int:
        return int(self.of_market[-1]) + 1

    def gaps(self, labels: pd.Index) -> np.ndarray:
        """Count the periods before each of some markets, from the last fitted one for the first of later markets.

        Infinity marks a market that follows nothing.
        """
        labels = as_times(labels)
        if is_text(labels) or (labels.dtype.kind == "i") != isinstance(self._unit, int):
            return np.full(len(labels), np.inf)
        steps = np.round(np.diff(labels.insert(0, self._last).to_numpy()) / self._unit)
        return np.where(steps > 0, steps, np.inf)

    def shock_given_neighbours(self, ar: np.ndarray, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and standard deviation of each row's AR(1) shock, given the markets before and after."""
        grid = np.pad(omega.reshape(len(self.of_market), -1), [(1, 1), (0, 0)])
        correlation = np.pad(ar ** np.diff(self.of_market), 1)[:, None]
        weight = correlation / (1 - correlation**2)
        precision = 1 + (weight * correlation)[:-1] + (weight * correlation)[1:]
        mean = (weight[:-1] * grid[:-2] + weight[1:] * grid[2:]) / precision
        return mean.ravel(), np.broadcast_to(precision**-0.5, mean.shape).ravel()

    def regime_given_neighbours(self, stay: np.ndarray, regime: np.ndarray) -> np.ndarray:
        """Return (regime, market) probabilities, given the regimes of the markets before and after."""
        transition = transition_matrix(stay)
        path = regime[self.of_market]
        chances = np.ones((len(transition), len(path)))
        for t, gap in enumerate(np.diff(self.of_market)):
            moves = np.linalg.matrix_power(transition, gap)
            chances[:, t] *= moves[:, path[t + 1]]
            chances[:, t + 1] *= moves[path[t]]
        return chances / chances.sum(axis=0)


def transition_matrix(stay: Tensor) -> Tensor:
    """Spread the chance of leaving each regime evenly over the others, for NumPy or PyTensor values."""
    same = np.eye(stay.type.shape[-1] if isinstance(stay, TensorVariable) else len(stay))
    return stay[:, None] * same + (1 - stay[:, None]) * (1 - same) / (len(same) - 1)


def long_run(stay: np.ndarray) -> np.ndarray:
    """Return the part of the time that the chain spends in each regime."""
    return 1 / (1 - stay) / np.sum(1 / (1 - stay))


class RegimesRV(RandomVariable):
    name = "regimes"
    signature = "(r,r),(t)->(t)"
    dtype = "int64"
    _print_name = ("MarkovChain", "\\operatorname{MarkovChain}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, transition: np.ndarray, periods: np.ndarray, size: Size
    ) -> np.ndarray:
        shape = transition.shape[:-2] if size is None else tuple(size)
        cumulative = np.broadcast_to(transition.cumsum(axis=-1), (*shape, *transition.shape[-2:]))
        path = [rng.integers(transition.shape[-1], size=shape)]
        for _ in range(periods.shape[-1] - 1):
            row = np.take_along_axis(cumulative, np.asarray(path[-1])[..., None, None], axis=-2)[..., 0, :-1]
            path.append((row < rng.random((*shape, 1))).sum(axis=-1))
        return np.stack(path, axis=-1)


class Regimes(pm.Discrete):
    """A Markov chain of `length` states, the first of which is uniform."""

    rv_op = RegimesRV()

    @classmethod
    def dist(cls, transition: TensorLike, length: int, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(transition), pt.as_tensor(np.arange(length))], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, transition: TensorVariable, periods: TensorVariable
    ) -> TensorVariable:
        return pt.zeros(rv.shape, dtype="int64")

    def logp(value: TensorVariable, transition: TensorVariable, periods: TensorVariable) -> TensorVariable:
        count = transition.shape[-1]
        state = pt.clip(value, 0, count - 1)
        density = pt.log(transition[state[:-1], state[1:]]).sum() - pt.log(count)
        return pt.switch(pt.eq(state, value).all(), density, -np.inf)
