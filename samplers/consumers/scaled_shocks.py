"""Coordinates in which the demand shocks grow and shrink with their standard deviations.

A wider spread of tastes damps what a shock does to a share. So the counts let a product's spread and the size of its
shocks change together, and hardly let either change alone.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.samplers.consumers.shock_moves import ShockPrior, add_shock_prior
from choicezoo.samplers.sales.residuals import JointResiduals


class ScaledShocks:
    """Each product's log standard deviation, and each row's shock over it, in units that leave it about standard.

    All correlations stay as they are, and so do the price equation's residuals. `information` is about what a row's
    counts tell of its standardised shock.
    """

    def __init__(
        self, residuals: JointResiduals, prior: ShockPrior, rows: np.ndarray, information: np.ndarray
    ) -> None:
        sd = residuals.shock_sd
        joint = residuals.joint
        self._rows = rows
        self._prior = ShockPrior(
            prior.mean / sd[prior.product], prior.product, prior.precision * np.outer(sd, sd)
        )
        self._unit = (self._prior.precision.diagonal()[prior.product] + information) ** -0.5
        self._nu = residuals.nu
        sizes = np.append(np.ones((joint.kinds - 1) * len(sd)), sd)
        scale = joint.dense(residuals.scale.reshape(joint.shape))
        trace = scale * residuals.precision * np.outer(sizes, sizes)
        # The inverse Wishart's trace, as a quadratic in the reciprocals of the standard deviations.
        self._quadratic = trace[-len(sd) :, -len(sd) :]
        self._linear = trace[-len(sd) :, : -len(sd)].sum(axis=1)

    def unconstrain(self, sd: np.ndarray, shock: np.ndarray) -> np.ndarray:
        """Return the rows' coordinates."""
        return shock / sd[self._prior.product] / self._unit

    def constrain(self, log_sd: np.ndarray, position: np.ndarray) -> np.ndarray:
        """Return the shocks."""
        return position * self._unit * np.exp(log_sd)[self._prior.product]

    def prior(
        self, log_sd: np.ndarray, position: np.ndarray, by_shock: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log prior, and its gradients in `log_sd` and `position` plus a likelihood's that is `by_shock`."""
        product = self._prior.product
        standard = position * self._unit
        density, by_standard = _log_normal(self._rows, self._prior, standard)
        reciprocal = np.exp(-log_sd)
        slope = self._quadratic @ reciprocal + self._linear
        density -= self._nu * log_sd.sum() + reciprocal @ (slope + self._linear) / 2
        pull = by_shock / reciprocal[product]
        by_log_sd = reciprocal * slope - self._nu + np.bincount(product, pull * standard)
        return density, by_log_sd, (by_standard + pull) * self._unit


@kernel
def _log_normal(rows: np.ndarray, prior: ShockPrior, shock: np.ndarray) -> tuple[float, np.ndarray]:
    gradient = np.zeros(len(shock))
    density = 0.0
    for t in range(len(rows) - 1):
        density += add_shock_prior(
            prior, rows[t], shock[rows[t] : rows[t + 1]], gradient[rows[t] : rows[t + 1]]
        )
    return density, gradient
