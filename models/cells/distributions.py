"""The two distributions of `cell_logit` that PyMC lacks."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy import stats

from choicezoo.data.errors import DataError
from choicezoo.models.cells.packing import set_logit
from choicezoo.models.core.arrays import Size, Tensor, TensorLike
from choicezoo.models.core.private_pymc import is_called_from
from choicezoo.models.rules.logit import log_probabilities

GIBBS_SWEEPS = 200


class RestrictedNormalRV(RandomVariable):
    name = "restricted_normal"
    signature = "(k),(k),(m,k),(m),(k)->(k)"
    dtype = "float64"
    _print_name = ("RestrictedNormal", "\\operatorname{RestrictedNormal}")

    @classmethod
    def rng_fn(
        cls,
        rng: np.random.Generator,
        mean: np.ndarray,
        sd: np.ndarray,
        matrix: np.ndarray,
        bound: np.ndarray,
        start: np.ndarray,
        size: Size,
    ) -> np.ndarray:
        """Draw by Gibbs sampling. One sweep is exact unless a restriction links two terms."""
        mean, sd, bound, start = map(np.ravel, (mean, sd, bound, start))
        matrix = matrix.reshape(len(bound), -1)
        shape = (*(() if size is None else size), len(mean))
        tied = matrix.any(axis=0)
        values = np.where(tied, start, rng.normal(mean, sd, shape))
        for _ in range(GIBBS_SWEEPS if (np.count_nonzero(matrix, axis=1) > 1).any() else 1):
            for k in np.flatnonzero(tied):
                rows = matrix[:, k] != 0
                limits = values[..., [k]] + (bound[rows] - values @ matrix[rows].T) / matrix[rows, k]
                low = np.where(matrix[rows, k] > 0, limits, -np.inf).max(axis=-1)
                high = np.where(matrix[rows, k] < 0, limits, np.inf).min(axis=-1)
                values[..., k] = mean[k] + sd[k] * stats.truncnorm.ppf(
                    rng.random(shape[:-1]), (low - mean[k]) / sd[k], (high - mean[k]) / sd[k]
                )
        return values


class RestrictedNormal(pm.Continuous):
    """Independent normals, given ``matrix @ value >= bound``, which `start` meets. The density lacks its constant."""

    rv_op = RestrictedNormalRV()

    @classmethod
    def dist(
        cls,
        mean: TensorLike,
        sd: TensorLike,
        matrix: TensorLike,
        bound: TensorLike,
        start: TensorLike,
        **kwargs: Any,
    ) -> TensorVariable:
        return super().dist([pt.as_tensor(value) for value in (mean, sd, matrix, bound, start)], **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        mean: TensorVariable,
        sd: TensorVariable,
        matrix: TensorVariable,
        bound: TensorVariable,
        start: TensorVariable,
    ) -> TensorVariable:
        return pt.broadcast_to(start, rv.shape)

    def logp(
        value: TensorVariable,
        mean: TensorVariable,
        sd: TensorVariable,
        matrix: TensorVariable,
        bound: TensorVariable,
        start: TensorVariable,
    ) -> TensorVariable:
        if is_called_from("pymc.variational"):
            raise DataError(
                "pm.fit cannot keep its approximation within signs=, bounds= or order=, which have no transform. "
                "Use cz.fit, or cz.mle for a quick answer."
            )
        inside = ((matrix * value[..., None, :]).sum(axis=-1) >= bound).all(axis=-1)
        return pt.switch(inside, pm.logp(pm.Normal.dist(mean, sd), value).sum(axis=-1), -np.inf)


def draw_set_counts(
    rng: np.random.Generator, p: np.ndarray, trials: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Draw multinomial counts for adjacent rows, as binomials of what the earlier rows of each set leave."""
    counts = np.zeros(len(p))
    left = np.rint(trials[starts]).astype(np.int64)
    mass = np.ones(len(starts))
    sizes = np.diff(starts, append=len(p))
    for place in range(sizes.max()):
        sets = np.flatnonzero(sizes > place)
        rows = starts[sets] + place
        chance = np.where(
            sizes[sets] == place + 1, 1, p[rows] / np.maximum(mass[sets], np.maximum(p[rows], 1e-300))
        )
        counts[rows] = drawn = rng.binomial(left[sets], chance)
        left[sets] = left[sets] - drawn
        mass[sets] = mass[sets] - p[rows]
    return counts


class SetCountsRV(RandomVariable):
    name = "set_counts"
    signature = "(n),(n),(n)->(n)"
    dtype = "int64"
    _print_name = ("Multinomial", "\\operatorname{Multinomial}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, utility: np.ndarray, trials: np.ndarray, sets: np.ndarray, size: Size
    ) -> np.ndarray:
        utility = utility if size is None else np.broadcast_to(utility, (*size, utility.shape[-1]))
        starts = np.flatnonzero(np.diff(sets.ravel(), prepend=-1))
        rows = (set_logit(row, starts)[0] for row in utility.reshape(-1, utility.shape[-1]))
        return np.reshape(
            [draw_set_counts(rng, p, trials.ravel(), starts) for p in rows], utility.shape
        ).astype(np.int64)


class SetCounts(pm.Discrete):
    """Multinomial logit counts in choice sets of any size. Each row has its `utility`, `trials` and set."""

    rv_op = SetCountsRV()

    @classmethod
    def dist(cls, utility: TensorLike, trials: TensorLike, sets: TensorLike, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(value) for value in (utility, trials, sets)], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, *parameters: TensorVariable
    ) -> TensorVariable:
        return pt.zeros(rv.shape, dtype="int64")

    def logp(value: Tensor, utility: Tensor, trials: Tensor, sets: Tensor) -> TensorVariable:
        place = pt.arange(sets.shape[0]) - pt.searchsorted(sets, sets)
        empty = pt.full((sets[-1] + 1, place.max() + 1), -np.inf, dtype="float64")
        grid = pt.set_subtensor(empty[sets, place], utility)
        logs = log_probabilities(grid)[sets, place]
        return (value * logs - pt.gammaln(value + 1) + pt.gammaln(trials + 1) * pt.eq(place, 0)).sum()
