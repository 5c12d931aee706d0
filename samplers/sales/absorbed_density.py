"""The density of a control function's shocks and prices, with fixed effects integrated out. See `fixed_effects`."""

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.samplers.moves.coordinates import Gradients
from choicezoo.samplers.sales.control_density import ControlDensity
from choicezoo.samplers.sales.shock_density import Evaluation, Sum
from choicezoo.samplers.sales.state import SalesState


class AbsorbedDensity(ControlDensity):
    """For fixed shares. Omega includes the effects, and each one takes a degree of freedom from every variance."""

    def add_up(self, values: Values, omega: np.ndarray, log_weights: np.ndarray, gradients: Gradients) -> Sum:
        effects = self.spec.effects
        assert effects is not None
        summed = super().add_up(values, effects.within(omega[0])[None], log_weights, gradients)
        density = summed.log_density
        for name in ("shock_scale", "residual_sd"):
            if name in values:
                density += effects.count * np.log(values[name]).sum()
                gradients[name] += effects.count / values[name]
        return summed._replace(log_density=density)

    def release(self, rng: np.random.Generator, evaluation: Evaluation, state: SalesState) -> None:
        """The effects are normal around their least squares values, as those of the shocks plus new noise are."""
        effects = self.spec.effects
        assert effects is not None
        super().release(rng, evaluation, state)
        noisy = evaluation.omega[0] + rng.standard_normal(len(evaluation.scale))
        state.values["fixed_effect"] = effects.fitted(evaluation.scale * noisy)
        if self.spec.first_stage:
            drawn = effects.fitted(self._new_residuals(rng, state.values).T).T
            state.values["first_stage_effect"] = drawn
            # These come out of the residuals, so the effects in utility take over their part of the control term.
            state.values["fixed_effect"] += state.values["control"][:, 0] @ drawn

    def _new_residuals(self, rng: np.random.Generator, values: Values) -> np.ndarray:
        """Draw first-stage residuals as (column, row)."""
        residuals = values["residual_sd"] * rng.standard_normal(self.spec.endogenous.shape)
        for pair, (later, earlier) in enumerate(self.control.residual_pairs):
            residuals[later] += values["residual_slope"][pair] * residuals[earlier]
        return residuals
