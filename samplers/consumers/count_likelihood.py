"""The probability of all of a panel's counts given its members' tastes: approximately, and without bias."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.sales.shares import (
    add_taste_gradient,
    average,
    choice_probabilities,
    extent,
    most_slots,
)
from choicezoo.samplers.consumers.allotment import allot
from choicezoo.samplers.consumers.layout import ConsumerLayout, of_market, overwrite
from choicezoo.samplers.consumers.saddlepoint import log_count_probability, room_to_tilt, tilt


class PanelCounts(NamedTuple):
    """Each slot's count. A market's first `kinds` entries of `chosen` are its slots with buyers, the rarest first."""

    of_slot: np.ndarray
    chosen: np.ndarray
    kinds: np.ndarray

    @classmethod
    def of(cls, layout: ConsumerLayout, choices: np.ndarray) -> "PanelCounts":
        """Count a panel's choices."""
        markets = len(layout.rows) - 1
        first = layout.rows[:-1] + np.arange(markets)
        slots = first[:, None] + choices.reshape(markets, -1)
        counts = np.bincount(slots.ravel(), minlength=layout.rows[-1] + markets)
        market = np.repeat(np.arange(markets), np.diff(layout.rows) + 1)
        order = np.lexsort((counts, counts == 0, market))
        return cls(counts, order - first[market], np.add.reduceat(counts > 0, first))


@kernel
def _of_market(layout: ConsumerLayout, counts: PanelCounts, t: int) -> tuple[np.ndarray, np.ndarray]:
    slots = extent(layout.rows, t)[1]
    return counts.of_slot[slots], counts.chosen[slots][: counts.kinds[t]]


@kernel
def approximate_likelihood(
    layout: ConsumerLayout, counts: PanelCounts, delta: np.ndarray, deviations: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the approximate log probability of all counts, and its gradients in `delta` and in the `deviations`."""
    consumers = deviations.shape[1]
    tilted = room_to_tilt(most_slots(layout.rows), consumers)
    work = np.empty(tilted.q.shape)
    ones = np.ones(consumers)
    by_delta = np.empty(len(delta))
    by_deviation = np.zeros(deviations.shape)
    total = 0.0
    for t in range(len(layout.rows) - 1):
        rows = extent(layout.rows, t)[0]
        here, chosen = _of_market(layout, counts, t)
        p = work[: len(here)]
        choice_probabilities(delta[rows], layout.x_random[rows], deviations, p)
        total += log_count_probability(p, here, chosen, tilted)
        average(p[:-1], ones, by_delta[rows])
        add_taste_gradient(layout.x_random[rows], p, by_deviation)
    return total, by_delta, by_deviation


@kernel
def estimate_likelihood(
    rng: np.random.Generator,
    layout: ConsumerLayout,
    counts: PanelCounts,
    p: np.ndarray,
    choices: np.ndarray,
    tries: int,
    draw: bool,
) -> float:
    """Return the log of an unbiased estimate: in each market, the mean weight of `tries` allotments.

    If `draw`, the `choices` become one of those, picked by weight. Otherwise they are the first of them.
    """
    consumers = layout.group_consumers[-1]
    tilted = room_to_tilt(most_slots(layout.rows), consumers)
    # The most chosen slot takes whoever is left, and no other has more than half.
    table = np.empty((consumers + 1, consumers // 2 + 3))
    other = np.empty_like(choices[:consumers])
    total = 0.0
    for t in range(len(layout.rows) - 1):
        here, chosen = _of_market(layout, counts, t)
        total += tilt(of_market(p, layout.probabilities, layout.rows, t), here, chosen, tilted)[0]
        own = choices[layout.choices[t] : layout.choices[t + 1]]
        log_sum = allot(rng, tilted.q, here, chosen, own, draw, table)
        for _ in range(tries - 1):
            log_weight = allot(rng, tilted.q, here, chosen, other, True, table)
            log_sum = np.logaddexp(log_sum, log_weight)
            if draw and -rng.standard_exponential() < log_weight - log_sum:
                overwrite(own, other)
        total += log_sum - np.log(tries)
    return total
