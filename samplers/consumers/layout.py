"""How the kernels see individual consumers.

A *group* is a set of consumers with the markets in which they choose: one group in all for a panel, and one per
market for independent samples. Arrays over consumers are flat, and are cut into contiguous matrices with one
column per consumer, so that loops vectorise. A choice is a slot of its market, as in `shares`.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.sales.consumers import ConsumerSpecification
from choicezoo.models.sales.shares import choice_probabilities


class ConsumerLayout(NamedTuple):
    """Constant arrays. Those named for a kind of thing hold where each market's, or group's, things start."""

    x: np.ndarray
    offset: np.ndarray
    x_random: np.ndarray
    random: np.ndarray
    rows: np.ndarray
    choices: np.ndarray
    probabilities: np.ndarray
    group_markets: np.ndarray
    group_consumers: np.ndarray

    @classmethod
    def of(cls, spec: ConsumerSpecification) -> "ConsumerLayout":
        """Lay a specification out."""
        rows = spec.markets.starts
        markets = len(spec.markets)
        choices, probabilities = (
            np.append(0, np.cumsum(sizes)) for sizes in (spec.sizes, spec.sizes * (np.diff(rows) + 1))
        )
        groups = (
            (np.array([0, markets]), choices[:2].copy()) if spec.panel else (np.arange(markets + 1), choices)
        )
        return cls(
            np.ascontiguousarray(spec.markets.x),
            np.zeros(len(spec.markets.x)),
            spec.x_random,
            spec.tastes.positions,
            rows,
            choices,
            probabilities,
            *groups,
        )


class Latent(NamedTuple):
    """One chain's state, changed in place. Every move leaves the choice probabilities `p` up to date.

    `deviations` are consumers' tastes less `beta`, `factor` is the Cholesky factor of their covariance, and
    `shock` has one value per row.
    """

    beta: np.ndarray
    factor: np.ndarray
    shock: np.ndarray
    deviations: np.ndarray
    choices: np.ndarray
    p: np.ndarray


@kernel
def of_group(flat: np.ndarray, group_consumers: np.ndarray, group: int) -> np.ndarray:
    """Return a group's part of a flat array, with one column per consumer."""
    height = len(flat) // group_consumers[-1]
    first = group_consumers[group]
    last = group_consumers[group + 1]
    return flat[height * first : height * last].reshape(height, last - first)


@kernel
def of_market(p: np.ndarray, probabilities: np.ndarray, rows: np.ndarray, t: int) -> np.ndarray:
    """Return a market's choice probabilities, as (slot, consumer)."""
    slots = rows[t + 1] - rows[t] + 1
    first = probabilities[t]
    last = probabilities[t + 1]
    return p[first:last].reshape(slots, (last - first) // slots)


@kernel
def mean_utilities(layout: ConsumerLayout, beta: np.ndarray, shock: np.ndarray) -> np.ndarray:
    """Return ``x @ beta + shock + offset``."""
    delta = np.empty(len(shock))
    for j in range(len(delta)):
        delta[j] = shock[j] + layout.offset[j]
        for k in range(len(beta)):
            delta[j] += layout.x[j, k] * beta[k]
    return delta


@kernel
def fill_probabilities(
    layout: ConsumerLayout, delta: np.ndarray, deviations: np.ndarray, p: np.ndarray
) -> None:
    """Work out every consumer's choice probabilities in every market."""
    for group in range(len(layout.group_markets) - 1):
        tastes = of_group(deviations, layout.group_consumers, group)
        for t in range(layout.group_markets[group], layout.group_markets[group + 1]):
            first = layout.rows[t]
            last = layout.rows[t + 1]
            here = of_market(p, layout.probabilities, layout.rows, t)
            choice_probabilities(delta[first:last], layout.x_random[first:last], tastes, here)


@kernel
def market_log_likelihood(p: np.ndarray, choices: np.ndarray) -> float:
    """Return the log probability of one market's choices. Multiplying first saves most of the logarithms."""
    product = 1.0
    total = 0.0
    for i in range(len(choices)):
        product *= p[choices[i], i]
        if product < 1e-150:
            product, total = 1.0, total + np.log(product)
    return total + np.log(product)


@kernel
def log_likelihood(layout: ConsumerLayout, p: np.ndarray, choices: np.ndarray) -> float:
    """Return the log probability of all choices."""
    total = 0.0
    for t in range(len(layout.rows) - 1):
        here = of_market(p, layout.probabilities, layout.rows, t)
        total += market_log_likelihood(here, choices[layout.choices[t] : layout.choices[t + 1]])
    return total


@kernel
def overwrite(target: np.ndarray, source: np.ndarray) -> None:
    """Copy a vector. Numba's own slice assignment is slower, both to compile and to run."""
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def add_multiple(target: np.ndarray, weight: float, source: np.ndarray) -> None:
    """Add ``weight * source`` to `target`."""
    for i in range(len(target)):
        target[i] += weight * source[i]
