"""The logit likelihood of individual choices, a group of tasks at a time.

A group's tasks share their coefficients. Each alternative is measured from the one chosen, so a task's log
likelihood is ``-log(1 + sum of exp(x @ coefficients))`` over its rivals. Within a group the rivals lie in rows
ordered by (rival, task), so that every loop runs over adjacent numbers.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import exponential, kernel

TASKS_PER_GROUP = 64
# Only a group with a rival this far ahead has its utilities shifted, against overflow.
LARGE_UTILITY = 100.0


class Groups(NamedTuple):
    """`x` is (term, row). `closed` is minus infinity on the rows that pad a small choice set, and `weights` is by task.

    `rows` and `tasks` say where each group starts.
    """

    x: np.ndarray
    closed: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    tasks: np.ndarray

    @classmethod
    def pack(
        cls,
        x: np.ndarray,
        offered: np.ndarray,
        chosen: np.ndarray,
        weights: np.ndarray,
        starts: np.ndarray | None,
    ) -> "Groups":
        """Arrange (task, alternative, ...) grids. Without `starts`, all tasks share their coefficients."""
        count = len(chosen)
        starts = np.append(np.arange(0, count, TASKS_PER_GROUP), count) if starts is None else starts
        rivals = offered & (np.arange(offered.shape[1]) != chosen[:, None])
        sizes, (task, alternative) = np.diff(starts), np.nonzero(rivals)
        rows = np.append(0, np.cumsum(np.maximum.reduceat(rivals.sum(axis=1), starts[:-1]) * sizes))
        group = np.searchsorted(starts, task, side="right") - 1
        place = (
            rows[group] + (rivals.cumsum(axis=1)[task, alternative] - 1) * sizes[group] + task - starts[group]
        )
        packed, closed = np.zeros((x.shape[2], rows[-1])), np.full(rows[-1], -np.inf)
        packed[:, place], closed[place] = (x[task, alternative] - x[task, chosen[task]]).T, 0.0
        return cls(packed, closed, weights.astype(float), rows.astype(np.int64), starts.astype(np.int64))

    @property
    def size(self) -> int:
        """The number of groups."""
        return len(self.rows) - 1


def choice_probabilities(utility: np.ndarray) -> np.ndarray:
    """Return logit probabilities along the last axis. Minus infinity marks what is not offered."""
    odds = np.exp(utility - utility.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


@kernel
def work_space(groups: Groups) -> np.ndarray:
    """Allocate what `score_group` needs."""
    longest = 0
    for g in range(len(groups.rows) - 1):
        longest = max(longest, groups.rows[g + 1] - groups.rows[g], groups.tasks[g + 1] - groups.tasks[g])
    return np.empty((3, longest))


@kernel
def score_group(
    groups: Groups, g: int, coefficients: np.ndarray, work: np.ndarray, score: np.ndarray
) -> float:
    """Return one group's log likelihood, and fill its gradient. ``work[0]`` keeps weight times probability."""
    x, first, start = groups.x, np.uint64(groups.rows[g]), np.uint64(groups.tasks[g])
    rows, tasks = np.uint64(groups.rows[g + 1]) - first, np.uint64(groups.tasks[g + 1]) - start
    for r in range(rows):
        work[0, r] = groups.closed[first + r]
    for k in range(0, len(coefficients), 2):  # two terms share each pass over the rows
        other = min(k + 1, len(coefficients) - 1)
        one, two = coefficients[k], coefficients[other] if other > k else 0.0
        for r in range(rows):
            work[0, r] += one * x[k, first + r] + two * x[other, first + r]
    total, product, large = 0.0, 1.0, 0
    for r in range(rows):
        large += work[0, r] > LARGE_UTILITY
    for t in range(tasks):
        work[2, t] = 1.0
    for t in range(tasks if large else np.uint64(0)):
        top = 0.0
        for r in range(t, rows, tasks):
            top = max(top, work[0, r])
        for r in range(t, rows, tasks):
            work[0, r] -= top
        work[2, t], total = exponential(-top), total - groups.weights[start + t] * top
    for r in range(rows):
        work[0, r] = exponential(work[0, r])
    for r in range(np.uint64(0), rows, tasks):
        for t in range(tasks):
            work[2, t] += work[0, r + t]
    for t in range(tasks):  # one logarithm serves many tasks of weight 1
        weight = groups.weights[start + t]
        if weight == 1 and product < 1e200:
            product *= work[2, t]
        else:
            total -= weight * np.log(work[2, t])
    for t in range(tasks):
        work[2, t] = groups.weights[start + t] / work[2, t]
    for r in range(np.uint64(0), rows, tasks):
        for t in range(tasks):
            work[0, r + t] *= work[2, t]
    for k in range(0, len(score), 2):
        other, one, two = min(k + 1, len(score) - 1), 0.0, 0.0
        for r in range(rows):
            one -= work[0, r] * x[k, first + r]
            two -= work[0, r] * x[other, first + r]
        score[k], score[other] = one, two
    return total - np.log(product)


@kernel
def score_groups(groups: Groups, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's log likelihood and its gradient, from a row of coefficients for each or one for all."""
    count, work = len(groups.rows) - 1, work_space(groups)
    values, scores = np.empty(count), np.empty((count, coefficients.shape[1]))
    for g in range(count):
        values[g] = score_group(groups, g, coefficients[min(g, len(coefficients) - 1)], work, scores[g])
    return values, scores


@kernel
def group_information(groups: Groups, coefficients: np.ndarray) -> np.ndarray:
    """Return each group's Fisher information, which for a logit is also minus its Hessian."""
    count, terms, work, x = len(groups.rows) - 1, coefficients.shape[1], work_space(groups), groups.x
    information, means, unused = (
        np.empty((count, terms, terms)),
        np.empty((terms, work.shape[1])),
        np.empty(0),
    )
    for g in range(count):
        score_group(groups, g, coefficients[min(g, len(coefficients) - 1)], work, unused)
        first, start = np.uint64(groups.rows[g]), np.uint64(groups.tasks[g])
        rows, tasks = np.uint64(groups.rows[g + 1]) - first, np.uint64(groups.tasks[g + 1]) - start
        for k in range(terms):
            for r in range(rows):
                work[1, r] = work[0, r] * x[k, first + r]
            for t in range(tasks):
                means[k, t] = 0.0
            for r in range(np.uint64(0), rows, tasks):
                for t in range(tasks):
                    means[k, t] += work[1, r + t]
            for t in range(tasks):
                work[2, t] = means[k, t] / groups.weights[start + t]
            for other in range(k + 1):
                total = 0.0
                for r in range(rows):
                    total += work[1, r] * x[other, first + r]
                for t in range(tasks):
                    total -= work[2, t] * means[other, t]
                information[g, k, other] = information[g, other, k] = total
    return information
