"""The likelihood of individual choices in three stages: the `packing`, the `link` and the choice rule.

The chosen alternative has a utility of 0, so a task's log likelihood is minus its inclusive value.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.individual.money import coefficient_rows, pull_back_money
from choicezoo.models.individual.nested_kernel import PackedNests, nested_group, nested_work
from choicezoo.models.individual.packing import PackedTasks
from choicezoo.models.population.link import link_rows, pull_back_rows
from choicezoo.models.rules.logit import logit

# A product of sums of odds is kept below this, so that one more factor cannot overflow.
LARGEST_PRODUCT = 1e200


class Form(NamedTuple):
    """What lies between normal values and choices: the link's `signs`, the place of the `price` or -1, and `nests`."""

    signs: np.ndarray
    price: int = -1
    nests: PackedNests | None = None


@kernel
def score_people(
    packed: PackedTasks, normal: np.ndarray, form: Form
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return everyone's log likelihood, and its gradients in their normal values and in the nests' parameters."""
    tastes = link_rows(normal, form.signs)
    coefficients = coefficient_rows(tastes, form.price) if form.price >= 0 else tastes
    values, scores, by_nests = _score_by_rule(packed, coefficients, form.nests)
    if form.price >= 0:
        pull_back_money(scores, tastes, form.price)
    pull_back_rows(scores, tastes, form.signs)
    return values, scores, by_nests


@kernel
def _score_by_rule(
    packed: PackedTasks, coefficients: np.ndarray, nests: PackedNests | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if nests is None:  # numba settles this when it compiles
        values, scores = score_groups(packed, coefficients)
        return values, scores, np.zeros((len(values), 0))
    p, _, _ = _work_space(packed)
    values = np.empty(len(coefficients))
    scores = np.empty(coefficients.shape)
    work = nested_work(packed, nests)
    by_nests = np.zeros((len(values), len(nests.logsum) + len(nests.nest)))
    for g in range(len(values)):
        _fill_utilities(packed, g, coefficients, p)
        values[g] = nested_group(packed, nests, g, p, by_nests[g], work)
        _fill_scores(packed, g, p, scores)
    return values, scores, by_nests


@kernel
def score_groups(packed: PackedTasks, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's log likelihood and its gradient, from a row of coefficients for each or one for all."""
    count = len(packed.rows) - 1
    p, shift, total = _work_space(packed)
    values = np.empty(count)
    scores = np.empty((count, coefficients.shape[1]))
    for g in range(count):
        values[g] = _log_likelihood(packed, g, coefficients, p, shift, total)
        _fill_scores(packed, g, p, scores)
    return values, scores


@kernel
def _fill_scores(packed: PackedTasks, g: int, p: np.ndarray, scores: np.ndarray) -> None:
    """Write one group's gradient, from the `p` that `_log_likelihood` has left."""
    first, rows, _, _ = _extent(packed, g)
    for k in range(0, scores.shape[1], 2):  # two terms share each pass over the rows
        other = min(k + 1, scores.shape[1] - 1)
        one = 0.0
        two = 0.0
        for r in range(rows):
            one -= p[r] * packed.x[k, first + r]
            two -= p[r] * packed.x[other, first + r]
        scores[g, k] = one
        scores[g, other] = two


@kernel
def score_offset(
    packed: PackedTasks, normal: np.ndarray, signs: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the sum of everyone's log likelihoods, and its gradients in the rows' offset and in the coefficients."""
    coefficients = link_rows(normal, signs)
    p, shift, total = _work_space(packed)
    value = 0.0
    by_row = np.empty(len(packed.offset))
    scores = np.empty(coefficients.shape)
    for g in range(len(packed.rows) - 1):
        value += _log_likelihood(packed, g, coefficients, p, shift, total)
        first, rows, _, _ = _extent(packed, g)
        for r in range(rows):
            by_row[first + r] = -p[r]
        _fill_scores(packed, g, p, scores)
    return value, by_row, scores.sum(axis=0)


@kernel
def group_information(packed: PackedTasks, coefficients: np.ndarray) -> np.ndarray:
    """Return each group's Fisher information: the covariance of x under the choice probabilities."""
    count = len(packed.rows) - 1
    terms = coefficients.shape[1]
    p, shift, total = _work_space(packed)
    information = np.empty((count, terms, terms))
    weighted = np.empty(len(p))
    means = np.empty((terms, len(p)))
    for g in range(count):
        _log_likelihood(packed, g, coefficients, p, shift, total)
        first, rows, start, tasks = _extent(packed, g)
        for k in range(terms):
            for r in range(rows):
                weighted[r] = p[r] * packed.x[k, first + r]
            for t in range(tasks):
                means[k, t] = 0.0
            for r in range(np.uint64(0), rows, tasks):
                for t in range(tasks):
                    means[k, t] += weighted[r + t]
            for other in range(k + 1):
                covariance = 0.0
                for r in range(rows):
                    covariance += weighted[r] * packed.x[other, first + r]
                for t in range(tasks):
                    covariance -= means[k, t] * means[other, t] / packed.weights[start + t]
                information[g, k, other] = covariance
                information[g, other, k] = covariance
    return information


@kernel
def _fill_utilities(packed: PackedTasks, g: int, coefficients: np.ndarray, p: np.ndarray) -> None:
    """Write the utilities of one group's rivals."""
    first, rows, _, _ = _extent(packed, g)
    own = min(g, len(coefficients) - 1)
    terms = coefficients.shape[1]
    for r in range(rows):
        p[r] = packed.offset[first + r]
    for k in range(0, terms, 2):  # two terms share each pass over the rows
        other = min(k + 1, terms - 1)
        one = coefficients[own, k]
        two = coefficients[own, other] if other > k else 0.0
        for r in range(rows):
            p[r] += one * packed.x[k, first + r] + two * packed.x[other, first + r]


@kernel
def _log_likelihood(
    packed: PackedTasks, g: int, coefficients: np.ndarray, p: np.ndarray, shift: np.ndarray, total: np.ndarray
) -> float:
    """Return one group's log likelihood. `p` is left holding each rival's probability times its task's weight."""
    _, rows, start, tasks = _extent(packed, g)
    _fill_utilities(packed, g, coefficients, p)
    logit(p, int(rows // tasks), int(tasks), shift, total)

    value = 0.0
    product = 1.0  # one logarithm serves many tasks of weight 1
    for t in range(tasks):
        weight = packed.weights[start + t]
        value -= weight * shift[t]
        if weight == 1 and product < LARGEST_PRODUCT:
            product *= total[t]
        else:
            value -= weight * np.log(total[t])
            for r in range(t, rows, tasks):
                p[r] *= weight
    return value - np.log(product)


@kernel
def _extent(packed: PackedTasks, g: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Return a group's first row, its number of rows, its first task and its number of tasks."""
    first = np.uint64(packed.rows[g])
    start = np.uint64(packed.tasks[g])
    return first, np.uint64(packed.rows[g + 1]) - first, start, np.uint64(packed.tasks[g + 1]) - start


@kernel
def _work_space(packed: PackedTasks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    longest = 0
    for g in range(len(packed.rows) - 1):
        rows = packed.rows[g + 1] - packed.rows[g]
        tasks = packed.tasks[g + 1] - packed.tasks[g]
        longest = max(longest, rows + tasks)  # the bases' probabilities follow the rivals'
    return np.empty(longest), np.empty(longest), np.empty(longest)
