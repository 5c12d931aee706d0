"""The likelihood of the rule in `rules/nested.py` for packed tasks, with its gradient.

A link joins an alternative to a nest. Tasks are the last axis of every array, so that each loop vectorises.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import exponential, kernel, logarithm
from choicezoo.models.individual.packing import PackedTasks

# The utility of what is not on offer. Unlike minus infinity, it can be subtracted from itself.
ABSENT = -1e100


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


class Work(NamedTuple):
    """Space for one group. It is by (alternative, task), (link, task), (nest, task) or task, in this order."""

    utility: np.ndarray
    scaled: np.ndarray
    within: np.ndarray
    posterior: np.ndarray
    size: np.ndarray
    share: np.ndarray
    taken: np.ndarray
    top: np.ndarray
    total: np.ndarray


@kernel
def nested_work(packed: PackedTasks, nests: PackedNests) -> Work:
    """Make space for the largest group."""
    tasks = np.diff(packed.tasks).max()
    by_link = np.empty((3, len(nests.nest), tasks))
    by_nest = np.empty((3, len(nests.logsum), tasks))
    utility = np.empty((len(nests.links) - 1, tasks))
    top, total = np.empty((2, len(nests.logsum), tasks))
    return Work(utility, by_link[0], by_link[1], by_link[2], by_nest[0], by_nest[1], by_nest[2], top, total)


@kernel
def nested_group(
    packed: PackedTasks, nests: PackedNests, g: int, p: np.ndarray, by_nests: np.ndarray, work: Work
) -> float:
    """Return a group's log likelihood, given its rivals' utilities in `p`.

    `p` is left holding minus the gradient in them. `by_nests` gains those in `logsum` and then in `log_allocation`.
    """
    alternative = nests.alternative[packed.rows[g] : packed.rows[g + 1]]
    chosen = nests.chosen[packed.tasks[g] : packed.tasks[g + 1]]
    weights = packed.weights[packed.tasks[g] : packed.tasks[g + 1]]
    tasks = len(chosen)
    utility = work.utility
    utility.fill(ABSENT)
    for t in range(tasks):
        utility[chosen[t], t] = 0.0
        for row in range(t, len(alternative), tasks):
            if alternative[row] >= 0:
                utility[alternative[row], t] = p[row]

    _weigh_nests(nests, chosen, work)
    value = _normalise(work.posterior, weights, work) - _normalise(work.share, weights, work)
    _pull_back(nests, weights, work, by_nests)

    for t in range(tasks):
        for row in range(t, len(alternative), tasks):
            p[row] = -utility[alternative[row], t] if alternative[row] >= 0 else 0.0
    return value


@kernel
def _weigh_nests(nests: PackedNests, chosen: np.ndarray, work: Work) -> None:
    """Fill in the shares `within` nests, the nests' log `size`, and the log odds of nests and of the chosen links."""
    utility, scaled, within, posterior, size, share, _, top, total = work
    tasks = len(chosen)
    top.fill(-np.inf)
    total.fill(0.0)
    for j in range(len(utility)):
        for link in range(nests.links[j], nests.links[j + 1]):
            m = nests.nest[link]
            shift, sharpness = nests.log_allocation[link], 1 / nests.logsum[m]
            for t in range(tasks):
                scaled[link, t] = (utility[j, t] + shift) * sharpness
                top[m, t] = scaled[link, t] if scaled[link, t] > top[m, t] else top[m, t]
    for link, m in enumerate(nests.nest):
        for t in range(tasks):
            within[link, t] = exponential(scaled[link, t] - top[m, t])
            total[m, t] += within[link, t]
    for m, logsum in enumerate(nests.logsum):
        for t in range(tasks):
            size[m, t] = top[m, t] + logarithm(total[m, t])
            share[m, t] = logsum * size[m, t]
    for j in range(len(utility)):
        for link in range(nests.links[j], nests.links[j + 1]):
            m = nests.nest[link]
            power = nests.logsum[m] - 1
            for t in range(tasks):
                within[link, t] /= total[m, t]
            for t in range(tasks):
                posterior[link, t] = scaled[link, t] + power * size[m, t] if chosen[t] == j else ABSENT


@kernel
def _normalise(logs: np.ndarray, weights: np.ndarray, work: Work) -> float:
    """Overwrite each task's column with its softmax, and return the weighted sum of their log-sum-exps."""
    top, total = work.top[0], work.total[0]
    tasks = len(weights)
    top.fill(-np.inf)
    total.fill(0.0)
    for row in range(len(logs)):
        for t in range(tasks):
            top[t] = logs[row, t] if logs[row, t] > top[t] else top[t]
    for row in range(len(logs)):
        for t in range(tasks):
            logs[row, t] = exponential(logs[row, t] - top[t])
            total[t] += logs[row, t]
    for row in range(len(logs)):
        for t in range(tasks):
            logs[row, t] /= total[t]
    value = 0.0
    for t in range(tasks):
        value += weights[t] * (top[t] + logarithm(total[t]))
    return value


@kernel
def _pull_back(nests: PackedNests, weights: np.ndarray, work: Work, by_nests: np.ndarray) -> None:
    """Overwrite the utilities with the gradient in them, and add to `by_nests`."""
    by_utility, scaled, within, posterior, size, share, taken, _, _ = work
    tasks = len(weights)
    by_utility.fill(0.0)
    taken.fill(0.0)
    for link, m in enumerate(nests.nest):
        for t in range(tasks):
            taken[m, t] += posterior[link, t]
    for m in range(len(nests.logsum)):
        by_logsum = 0.0
        for t in range(tasks):
            by_logsum += weights[t] * (taken[m, t] - share[m, t]) * size[m, t]
        by_nests[m] += by_logsum
    for j in range(len(by_utility)):
        for link in range(nests.links[j], nests.links[j + 1]):
            m = nests.nest[link]
            logsum = nests.logsum[m]
            by_logsum, by_link = 0.0, 0.0
            for t in range(tasks):
                by_size = taken[m, t] * (logsum - 1) - share[m, t] * logsum
                slope = weights[t] * (posterior[link, t] + by_size * within[link, t]) / logsum
                by_logsum -= slope * scaled[link, t]
                by_link += slope
                by_utility[j, t] += slope
            by_nests[m] += by_logsum
            by_nests[len(nests.logsum) + link] += by_link
