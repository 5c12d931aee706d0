"""Draw the coefficients and the price equation given the mean utilities: a normal regression."""

from collections.abc import Mapping

import numpy as np

from choicezoo.models.core.priors import Prior
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.population import draw_normal
from choicezoo.samplers.sales.residuals import JointResiduals


class Regression:
    """The mean utilities on the design and the endogenous columns on their instruments, with correlated errors."""

    scratch = True  # not part of a chain's state

    def __init__(self, spec: SalesSpecification) -> None:
        x = spec.markets.x
        terms = x.shape[1]
        self.take_priors(spec.priors)
        size = len(self._mean)
        # Coefficient, kind of residual, row.
        design = np.zeros((size, len(spec.endogenous_columns) + 1, len(x)))
        design[:terms, -1] = x.T
        if spec.first_stage:
            design[terms:, :-1] = spec.instruments.T.toarray().reshape(size - terms, -1, len(x))
        self._design = spec.cells(design).transpose(1, 0, 2, 3).reshape(size, len(spec.markets), -1)

    def take_priors(self, priors: Mapping[str, Prior]) -> None:
        """Read the coefficients' normal priors."""
        normal = [priors[name].broadcast() for name in ("beta", "first_stage") if name in priors]
        self._mean, sd = (np.concatenate(values) for values in zip(*normal))
        self._precision = sd**-2.0

    def draw(self, rng: np.random.Generator, current: np.ndarray, residuals: JointResiduals) -> np.ndarray:
        """Draw `beta` followed by the first stage, given their `current` values and the residuals under those."""
        flat = self._design.reshape(len(current), -1)
        weighted = (self._design @ residuals.precision).reshape(flat.shape)
        linear = weighted @ residuals.grid.ravel() + self._precision * (self._mean - current)
        return current + draw_normal(rng, weighted @ flat.T + np.diag(self._precision), linear)
