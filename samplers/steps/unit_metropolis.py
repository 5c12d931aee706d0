"""The adaptive Metropolis step for people who make many choices."""

import numpy as np
from pymc.step_methods.compound import Competence
from pytensor.tensor import TensorVariable

from choicezoo.models.core.dependence import children, is_a
from choicezoo.models.core.origin import model_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.distributions.coefficients import CoefficientsRV
from choicezoo.samplers.moves.step_sizes import adapted
from choicezoo.samplers.steps.graphs import ModelPoint
from choicezoo.samplers.steps.nuts_requests import leave_to_nuts
from choicezoo.samplers.steps.prior_draws import NormalPrior
from choicezoo.samplers.steps.prior_proposal import PriorProposalMetropolis
from choicezoo.samplers.steps.pymc_compat import scalar_stats

MANY_OBSERVATIONS = 4
# Near the best rate for a random walk in a few dimensions.
UNIT_ACCEPTANCE = 0.3


class UnitMetropolis(PriorProposalMetropolis):
    """Move each unit's `Coefficients` part of the way to a draw from the population, and accept unit by unit.

    The proposal is ``mean + sqrt(1 - s**2) * (current - mean) + s * (draw - mean)``, which keeps the population
    distribution, so the acceptance ratio is still the likelihood ratio. Each unit tunes its own `s` to accept
    30% of its proposals. `pm.sample()` picks this step where units average four observations or more.
    The arguments are those of `PriorProposalMetropolis`.
    """

    name = "unit_metropolis"
    stats_dtypes_shapes = scalar_stats({"unit_accept": float})

    def begin_chain(self) -> None:
        if not isinstance(self.prior, NormalPrior):
            raise ValueError(
                f"UnitMetropolis needs untransformed cz.models.Coefficients, and {self._name} is not."
            )
        super().begin_chain()
        self.steps = np.full(self._units, 0.5)
        self._tuned = 0

    def _propose(self, point: ModelPoint) -> np.ndarray:
        assert isinstance(self.prior, NormalPrior)
        mean, deviation = self.prior.mean_and_deviation(self.rng, point)
        steps = np.repeat(self.steps, deviation.size // self._units).reshape(deviation.shape)
        return mean + np.sqrt(1 - steps**2) * (point[self._name] - mean) + steps * deviation

    def _learn(self, accepted: np.ndarray) -> None:
        if self.tune:
            self._tuned += 1
            self.steps = np.minimum(adapted(self.steps, accepted, UNIT_ACCEPTANCE, self._tuned), 1)

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        model = model_of(var) if is_a(var, CoefficientsRV) else None
        if model is None or model.rvs_to_transforms[var] is not None or leave_to_nuts(model):
            return Competence.INCOMPATIBLE
        units, *sizes = (
            np.prod(shape.eval(mode=UNCOMPILED))
            for shape in [var.shape[:-1], *(child.shape for child in children(model, var))]
        )
        return Competence.IDEAL if sum(sizes) >= MANY_OBSERVATIONS * units else Competence.INCOMPATIBLE
