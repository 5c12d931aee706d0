"""The likelihood of the rule in `rules/nested.py` for packed tasks, with its gradient."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import exponential, kernel
from choicezoo.models.individual.packing import PackedTasks


class PackedNests(NamedTuple):
    """Each row's `alternative` (-1 for padding), each task's `chosen` one, and where each one's links start.

    `nest` and `log_allocation` are by link, and `logsum` by nest.
    """

    alternative: np.ndarray
    chosen: np.ndarray
    links: np.ndarray
    nest: np.ndarray
    log_allocation: np.ndarray
    logsum: np.ndarray


@kernel
def nested_group(
    packed: PackedTasks, nests: PackedNests, g: int, p: np.ndarray, by_nests: np.ndarray
) -> float:
    """Return a group's log likelihood, given its rivals' utilities in `p`.

    `p` is left holding minus the gradient in them. `by_nests` gains those in `logsum` and then in `log_allocation`.
    """
    alternative, chosen, links, nest, log_allocation, logsum = nests
    first, rows = packed.rows[g], packed.rows[g + 1] - packed.rows[g]
    start, tasks = packed.tasks[g], packed.tasks[g + 1] - packed.tasks[g]
    open_links = np.empty(
        (2, len(nest)), dtype=np.int64
    )  # each one's number and row, the chosen alternative's first
    scaled, within, posterior = np.empty(len(nest)), np.empty(len(nest)), np.empty(len(nest))
    size, total, share, taken = np.empty((4, len(logsum)))
    value = 0.0
    for t in range(tasks):
        count = 0
        for m in range(len(logsum)):
            size[m], total[m], taken[m] = -np.inf, 0.0, 0.0
        for row in range(t - tasks, rows, tasks):  # the chosen alternative has no row, and a utility of 0
            j = chosen[start + t] if row < 0 else alternative[first + row]
            for link in range(links[j], links[j + 1] if j >= 0 else 0):
                m = nest[link]
                scaled[count] = ((0.0 if row < 0 else p[row]) + log_allocation[link]) / logsum[m]
                size[m] = max(size[m], scaled[count])
                open_links[0, count], open_links[1, count] = link, row
                count += 1
            if row >= 0:
                p[row] = 0.0
        for i in range(count):
            m = nest[open_links[0, i]]
            within[i] = exponential(scaled[i] - size[m]) if scaled[i] < size[m] else 1.0
            total[m] += within[i]
        for m in range(len(logsum)):
            size[m] += np.log(total[m]) if total[m] > 1 else 0.0
            share[m] = logsum[m] * size[m]
        inclusive = _normalise(share, len(share))

        own = links[chosen[start + t] + 1] - links[chosen[start + t]]
        for i in range(own):
            m = nest[open_links[0, i]]
            posterior[i] = scaled[i] + (logsum[m] - 1) * size[m]
        weight = packed.weights[start + t]
        value += weight * (_normalise(posterior, own) - inclusive)

        for i in range(own):
            taken[nest[open_links[0, i]]] = posterior[i]
        for m in range(len(logsum)):
            by_nests[m] += weight * (taken[m] - share[m]) * size[m] if total[m] else 0.0
        for i in range(count):
            link, row = open_links[0, i], open_links[1, i]
            m = nest[link]
            by_size = taken[m] * (logsum[m] - 1) - share[m] * logsum[m]
            slope = weight * ((posterior[i] if i < own else 0.0) + by_size * within[i] / total[m]) / logsum[m]
            by_nests[m] -= slope * scaled[i]
            by_nests[len(logsum) + link] += slope
            if row >= 0:
                p[row] -= slope
    return value


@kernel
def _normalise(logs: np.ndarray, count: int) -> float:
    """Overwrite the first entries with their softmax, and return their log-sum-exp."""
    top = -np.inf
    for i in range(count):
        top = max(top, logs[i])
    total = 0.0
    for i in range(count):
        logs[i] = 1.0 if logs[i] == top else exponential(logs[i] - top)
        total += logs[i]
    for i in range(count):
        logs[i] /= total
    return top + np.log(total) if count > 1 else top
