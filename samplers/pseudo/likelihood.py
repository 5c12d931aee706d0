"""The pseudo-likelihood (Besag, 1975): the product over items of each one's chance given the rest of its basket.

That chance is a binary logit in the item's *field*, ``utility[k] + sum_l theta[k, l] * y[l]``. The `own` parameters are
people's random coefficients. The `shared` ones are the fixed coefficients, and then the groups' interactions.

Fields are held in single precision, which doubles the speed. Their rounding is far below the approximation's error.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from choicezoo.models.core.kernel import kernel
from choicezoo.models.menu.baskets import pair_matrices
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.samplers.pseudo.arrow import Vector

# So many factors between 1 and 2 cannot overflow, and share one logarithm.
FACTORS_PER_LOG = 1000
Single = np.float32
# Log odds beyond which an outcome counts as certain.
CERTAIN = Single(40)


class Terms(NamedTuple):
    """Some terms of the design. Most are `constant`, with one value for each item in every task.

    Those values are in `by_item`, as (term, item). The other terms are in `by_task`, as (term, task, item).
    """

    constant: np.ndarray
    by_item: np.ndarray
    by_task: np.ndarray

    @classmethod
    def of(cls, spec: MenuSpecification, positions: np.ndarray) -> "Terms":
        """Take the terms at these positions."""
        offered = spec.tasks.offered
        first = spec.x[offered.argmax(axis=0), np.arange(len(spec.items))]
        differs = ((spec.x != first) & offered[..., None]).any(axis=(0, 1))[positions]
        by_task = np.moveaxis(spec.x[..., positions[differs]], -1, 0)
        return cls(~differs, first[:, positions[~differs]].T.copy(), by_task.astype(Single, order="C"))

    def split(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the constant terms give each item, and the other terms' coefficients."""
        by_item = coefficients[..., self.constant] @ self.by_item
        return by_item.astype(Single), coefficients[..., ~self.constant].astype(Single, order="C")

    def pull_back(self, by_item: np.ndarray, by_others: np.ndarray) -> np.ndarray:
        """Turn gradients in the results of `split` into that in the coefficients."""
        gradient = np.empty((*by_item.shape[:-1], len(self.constant)))
        gradient[..., self.constant] = by_item @ self.by_item.T
        gradient[..., ~self.constant] = by_others
        return gradient


class PseudoLikelihood:
    """The log pseudo-likelihood of a specification's baskets, and its gradient."""

    def __init__(self, spec: MenuSpecification) -> None:
        self.spec = spec
        self._fixed = Terms.of(spec, spec.tastes.fixed)
        self._random = Terms.of(spec, spec.tastes.positions)
        self._absent = None if spec.tasks.offered.all() else ~spec.tasks.offered
        self._taken = spec.baskets.astype(np.uint8)
        tasks = np.arange(len(spec.tasks))
        shape = len(spec.tasks.people), len(tasks)
        self._tasks_of = sparse.csr_array((np.ones(len(tasks)), (spec.tasks.person, tasks)), shape)
        # Side by side with the baskets, a column of ones lets one product add the items' constants too.
        self._neighbours = np.column_stack([spec.baskets, np.ones(len(spec.baskets))]).astype(Single)

    def matrix(self, shared: np.ndarray) -> np.ndarray:
        """Return the interactions by (item, item)."""
        pairs = self.spec.pairs
        by_group = shared[len(self.spec.tastes.fixed) :]
        return pair_matrices(pairs.spread(by_group[pairs.group]), len(self.spec.items))

    def shared_field(self, shared: np.ndarray) -> np.ndarray:
        """Return the part of the fields that does not depend on people's own parameters."""
        constants, slopes = self._fixed.split(shared[: len(self.spec.tastes.fixed)])
        field = self._neighbours @ np.vstack([self.matrix(shared), constants], dtype=Single)
        _add_terms(field, slopes, self._fixed.by_task, 0)
        if self._absent is not None:
            field[self._absent] = -np.inf
        return field

    def field(self, at: Vector) -> np.ndarray:
        """Return the whole fields."""
        constants, slopes = self._random.split(at.own)
        person = self.spec.tasks.person
        varying = np.einsum("mj,jmk->mk", slopes[person], self._random.by_task)
        return (self.shared_field(at.shared) + constants[person] + varying).astype(float)

    def by_person(
        self, shared_field: np.ndarray, own: np.ndarray, keep_residuals: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each person's log pseudo-likelihood and its gradient. The residuals may replace the field."""
        logs, by_item, by_slope = _binary_logits(
            shared_field,
            *self._random.split(own),
            self._random.by_task,
            self._taken,
            self.spec.tasks.starts,
            keep_residuals,
        )
        return logs, self._random.pull_back(by_item, by_slope)

    def __call__(self, at: Vector) -> tuple[float, Vector]:
        residuals = self.shared_field(at.shared)
        logs, by_own = self.by_person(residuals, at.own, keep_residuals=True)
        products = self._neighbours.T @ residuals
        return logs.sum(), Vector(by_own, self._shared_scores(residuals, products[-1], products[:-1]))

    def scores(self, residuals: np.ndarray, products: np.ndarray) -> Vector:
        """Weigh the design by (task, item) `residuals`. A pair gets both its entries of the (item, item) `products`."""
        by_item = self._tasks_of @ residuals
        by_slope = self._tasks_of @ np.einsum("mk,jmk->mj", residuals, self._random.by_task)
        by_shared = self._shared_scores(residuals, by_item.sum(axis=0), products)
        return Vector(self._random.pull_back(by_item, by_slope), by_shared)

    def _shared_scores(self, residuals: np.ndarray, by_item: np.ndarray, products: np.ndarray) -> np.ndarray:
        pairs = self.spec.pairs
        by_slope = self._fixed.by_task.reshape(-1, residuals.size) @ residuals.ravel()
        by_group = np.bincount(pairs.group, (products + products.T)[*pairs.items])
        return np.concatenate([self._fixed.pull_back(by_item, by_slope), by_group])


@kernel
def _add_terms(field: np.ndarray, slopes: np.ndarray, by_task: np.ndarray, first: int) -> None:
    """Add varying terms to the fields of the tasks from the `first` on."""
    flat = field.reshape(-1)
    for term in range(len(slopes)):
        values = by_task[term, first : first + len(field)].reshape(-1)
        slope = slopes[term]
        for row in range(len(flat)):
            flat[row] += slope * values[row]


@kernel
def _binary_logits(
    shared_field: np.ndarray,
    constants: np.ndarray,
    slopes: np.ndarray,
    by_task: np.ndarray,
    taken: np.ndarray,
    starts: np.ndarray,
    keep_residuals: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each person's log pseudo-likelihood, and its gradients in their `constants` and `slopes`."""
    items = shared_field.shape[1]
    logs = np.zeros(len(constants))
    by_item = np.zeros(constants.shape, Single)
    by_slope = np.zeros(slopes.shape)
    scratch = np.empty((np.diff(starts).max(), items), Single)
    for person in range(len(logs)):
        first = starts[person]
        last = starts[person + 1]
        shared = shared_field[first:last]
        field = scratch[: last - first]
        for m in range(len(field)):
            for k in range(items):
                field[m, k] = shared[m, k] + constants[person, k]
        _add_terms(field, slopes[person], by_task, first)
        flat = field.reshape(-1)
        outcomes = taken[first:last].reshape(-1)
        for row in range(0, len(flat), FACTORS_PER_LOG):
            end = row + FACTORS_PER_LOG
            logs[person] += _leave_residuals(flat[row:end], outcomes[row:end])
        for m in range(len(field)):
            for k in range(items):
                by_item[person, k] += field[m, k]
        if keep_residuals:
            residuals = shared.reshape(-1)
            for row in range(len(flat)):
                residuals[row] = flat[row]
        for term in range(slopes.shape[1]):
            by_slope[person, term] = flat @ by_task[term, first:last].reshape(-1)
    return logs, by_item, by_slope


@kernel
def _leave_residuals(field: np.ndarray, taken: np.ndarray) -> float:
    """Replace each field by its outcome less its chance, and return the outcomes' log probability."""
    zero = Single(0)
    one = Single(1)
    total = zero
    product = np.float64(1)
    for row in range(len(field)):
        sign = Single(2) * Single(taken[row]) - one
        margin = sign * field[row]
        small = _decay(abs(margin))
        margin = CERTAIN if margin > CERTAIN else margin  # it is infinite for an absent item
        total += margin - abs(margin)  # twice its negative part, in a form that vectorises
        product *= np.float64(one + small)
        field[row] = sign * (one if margin < zero else small) / (one + small)
    return total / 2 - np.log(product)


@kernel
def _decay(x: Single) -> Single:
    """Return exp(-x) for a positive x, as `kernel.exponential` does but in single precision."""
    inside = x if x < CERTAIN else CERTAIN
    power = np.int32(inside * Single(1.442695) + Single(0.5))
    y = Single(power) * Single(0.6931472) - inside
    value = Single(1 / 24) + y * (Single(1 / 120) + y * Single(1 / 720))
    value = Single(1) + y * (Single(1) + y * (Single(1 / 2) + y * (Single(1 / 6) + y * value)))
    value *= np.int32((127 - power) << 23).view(Single)
    return Single(0) if x >= CERTAIN else value
