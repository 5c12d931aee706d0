"""Unconstrained coordinates for a mixture of normals, and its prior's density in them."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from choicezoo.models.core.arrays import Draw, Values
from choicezoo.models.core.priors import Prior
from choicezoo.models.sales.mixture import Mixture
from choicezoo.samplers.moves.coordinates import Coordinates, Gradients, Scaled, Triangle


class MixtureCoordinates(Coordinates):
    """Adds the contrasts of the means and of the log shares, and each covariance's Cholesky factor.

    `units` is a standard deviation that matters for each taste.
    """

    def __init__(self, blocks: Mapping[str, Scaled], mixture: Mixture, units: np.ndarray) -> None:
        self._contrasts = mixture.contrasts
        each = np.tile(units, (mixture.segments, 1))
        own = {
            "component_contrast": Scaled(each[1:]),
            "share_contrast": Scaled(np.ones(mixture.segments - 1)),
            "component_factor": Triangle(each, full=True, positive=True),
        }
        super().__init__({**blocks, **own}, posterior=True)

    def take_priors(self, priors: Mapping[str, Prior]) -> None:
        (self._concentration,) = priors["component_share"].broadcast()
        nu, self._scale = priors["component_cov"].parameters
        self._nu = float(nu.flat[0])

    def constrain(self, position: np.ndarray) -> Values:
        values = super().constrain(position)
        return values | {"component_share": special.softmax(self._contrasts @ values["share_contrast"])}

    def unconstrain(self, values: Draw) -> np.ndarray:
        return super().unconstrain(
            {**values, "share_contrast": np.log(values["component_share"]) @ self._contrasts}
        )

    def pullback(
        self, position: np.ndarray, values: Values, gradients: Gradients
    ) -> tuple[float, np.ndarray]:
        prior = self._of_shares(values["component_share"], gradients)
        prior += self._of_factors(values["component_factor"], gradients)
        density, gradient = super().pullback(position, values, gradients)
        return density + prior, gradient

    def _of_shares(self, share: np.ndarray, gradients: Gradients) -> float:
        """Return the Dirichlet's log density. The softmax's Jacobian is the product of the shares."""
        by_log = self._concentration + share * gradients["component_share"]
        gradients["share_contrast"] += (by_log - share * by_log.sum()) @ self._contrasts
        return float(self._concentration @ np.log(share))

    def _of_factors(self, factors: np.ndarray, gradients: Gradients) -> float:
        """Return the inverse Wishart's log density, with the Jacobian of a covariance in its factor."""
        size = factors.shape[-1]
        diagonals = factors.diagonal(0, 1, 2)
        powers = self._nu + 1 + np.arange(size)
        inverses = np.linalg.inv(factors)
        whitened = inverses @ self._scale @ inverses.mT
        gradients["component_factor"] += (
            inverses.mT @ whitened - np.eye(size) * (powers / diagonals)[..., None]
        )
        return float(-(powers * np.log(diagonals)).sum() - whitened.trace(0, 1, 2).sum() / 2)
