"""Coordinates in which the demand shocks grow and shrink with their standard deviations.

A wider spread of tastes damps what a shock does to a share. So the counts let a product's spread and the size of its
shocks change together, and hardly let either change alone. The coordinates are each product's log standard deviation,
and each row's standardised shock over its `unit`. Correlations and the price equation's residuals stay as they are.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.sales.shares import extent
from choicezoo.samplers.consumers.shock_moves import ShockPrior, add_shock_prior
from choicezoo.samplers.sales.residuals import JointResiduals


class ScaledShocks(NamedTuple):
    """The `standard` shocks' prior, and the inverse Wishart as a density of the standard deviations alone.

    With r their reciprocals, its trace is ``r @ quadratic @ r + 2 * linear @ r`` and a constant.
    """

    standard: ShockPrior
    unit: np.ndarray
    nu: float
    quadratic: np.ndarray
    linear: np.ndarray

    @classmethod
    def of(cls, residuals: JointResiduals | None, information: np.ndarray) -> "ScaledShocks":
        """Condition on the other residuals. `information` is about what a row's count tells of its standard shock."""
        if not residuals:
            nothing = ShockPrior(np.empty(0), np.empty(0, dtype=np.int64), np.empty((0, 0)))
            return cls(nothing, np.empty(0), 0.0, np.empty((0, 0)), np.empty(0))
        joint = residuals.joint
        product = joint.spec.row_product
        sd = residuals.shock_sd
        mean, precision = residuals.shock_prior()
        standard = ShockPrior(mean / sd[product], product, precision * np.outer(sd, sd))
        unit = (standard.precision.diagonal()[product] + information) ** -0.5
        sizes = np.append(np.ones((joint.kinds - 1) * len(sd)), sd)
        scale = joint.dense(residuals.scale.reshape(joint.shape))
        trace = (scale * residuals.precision * np.outer(sizes, sizes))[-len(sd) :]
        return cls(
            standard, unit, residuals.nu, trace[:, -len(sd) :].copy(), trace[:, : -len(sd)].sum(axis=1)
        )

    def coordinates(self, sd: np.ndarray, shock: np.ndarray) -> np.ndarray:
        """Return the rows' coordinates."""
        return shock / sd[self.standard.product] / self.unit if len(sd) else np.empty(0)


@kernel
def shocks_at(shocks: ScaledShocks, log_sd: np.ndarray, position: np.ndarray, rows: int) -> np.ndarray:
    """Return the shocks, which are zero in a model without them."""
    shock = np.zeros(rows)
    for j, product in enumerate(shocks.standard.product):
        shock[j] = position[j] * shocks.unit[j] * np.exp(log_sd[product])
    return shock


@kernel
def add_shock_gradient(
    shocks: ScaledShocks,
    starts: np.ndarray,
    log_sd: np.ndarray,
    position: np.ndarray,
    by_shock: np.ndarray,
    by_log_sd: np.ndarray,
    by_position: np.ndarray,
) -> float:
    """Return the log prior. The last two arguments, which come as zeros, get its gradient plus that `by_shock`."""
    standard = position * shocks.unit
    sd = np.exp(log_sd)
    density = 0.0
    for t in range(len(starts) - 1 if len(sd) else 0):
        rows = extent(starts, t)[0]
        density += add_shock_prior(shocks.standard, starts[t], standard[rows], by_position[rows])
    for j, product in enumerate(shocks.standard.product):
        by_log_sd[product] += by_shock[j] * sd[product] * standard[j]
        by_position[j] = (by_position[j] + by_shock[j] * sd[product]) * shocks.unit[j]
    for j in range(len(sd)):
        slope = shocks.linear[j]
        for k in range(len(sd)):
            slope += shocks.quadratic[j, k] / sd[k]
        density -= shocks.nu * log_sd[j] + (slope + shocks.linear[j]) / sd[j] / 2
        by_log_sd[j] += slope / sd[j] - shocks.nu
    return density
