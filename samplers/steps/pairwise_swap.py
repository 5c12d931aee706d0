"""The Gibbs step that exchanges two consumers' choices: equation 13 of Musalem, Bradlow and Raju."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence

from choicezoo.models.core.kernel import LOWEST_EXPONENT
from choicezoo.models.core.origin import model_of
from choicezoo.models.distributions.logit_choice import ChoiceCountsRV, LogitChoiceRV, utilities
from choicezoo.samplers.steps.graphs import Point, PointFunction, children, is_a, only_variable, parameters
from choicezoo.samplers.steps.pymc_compat import ChainStep, scalar_stats
from choicezoo.samplers.steps.swaps import swap_pairs


def only_counted(model: pm.Model, variable: Any) -> bool:
    """Tell whether nothing depends on some choices but their observed `ChoiceCounts`."""
    found = children(model, variable)
    return bool(found) and all(
        child in model.observed_RVs and is_a(child, ChoiceCountsRV) and parameters(child)[0] is variable
        for child in found
    )


class PairwiseSwap(ChainStep):
    """Pair each period's consumers at random, and draw whether each pair keeps or exchanges its choices.

    The counts never change, so the chain must start from choices that have the observed ones. The statistic
    `swap_accept` is the fraction of pairs with different choices that exchanged them.

    Parameters
    ----------
    vars
        A `LogitChoice` or `pm.Categorical` variable, with consumers along its last axis. Nothing may depend on
        it but its counts, observed as `ChoiceCounts` or as a `pm.DiracDelta`. `pm.sample()` picks this step for
        what `latent_choices` adds.
    """

    name = "pairwise_swap"
    default_blocked = False
    stats_dtypes_shapes = scalar_stats({"swap_accept": float})

    def __init__(
        self,
        vars: Any,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
        blocked: bool = False,
    ) -> None:
        model = pm.modelcontext(model)
        value, variable = only_variable(self, vars, model)
        self.vars, self._name = [value], value.name
        if not (variable.ndim and (is_a(variable, LogitChoiceRV) or is_a(variable, pm.Categorical))):
            raise ValueError(
                f"{type(self).__name__} moves an array of LogitChoice or Categorical, and {variable} is not one."
            )
        inputs = parameters(variable)
        log_weights = utilities(*inputs) if is_a(variable, LogitChoiceRV) else pt.log(inputs[0])
        self._log_weights = PointFunction.of(model, [log_weights], compile_kwargs)
        found = children(model, variable)
        if not found or not all(
            child in model.observed_RVs and is_a(child, (ChoiceCountsRV, pm.DiracDelta)) for child in found
        ):
            raise ValueError(
                f"Only observed counts may depend on {variable}, and some must. Its children are {found}."
            )
        self._constraint = (
            None
            if only_counted(model, variable)
            else PointFunction(model, [model.logp(found)], compile_kwargs)
        )
        self.set_rng(rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        shape, (log_weights,) = point[self._name].shape, self._log_weights(point)
        choices = point[self._name].reshape(-1, shape[-1]).astype(np.uint32)
        weights = np.exp(np.maximum(log_weights - log_weights.max(axis=-1, keepdims=True), LOWEST_EXPONENT))
        weights = np.broadcast_to(weights, (*shape, weights.shape[-1])).reshape(*choices.shape, -1).mT.copy()
        accepted, attempted = np.sum([self._rearrange(*period) for period in zip(weights, choices)], axis=0)
        point = point | {self._name: choices.reshape(shape).astype(point[self._name].dtype)}
        if self._constraint and not np.isfinite(self._constraint(point)[0]):
            raise ValueError(
                f"Rearranging {self._name} along its last axis broke its constraint, which must be on counts alone."
            )
        return point, [dict.fromkeys(self.stats_dtypes_shapes, accepted / max(attempted, 1))]

    def _rearrange(self, weights: np.ndarray, choices: np.ndarray) -> tuple[int, int]:
        return swap_pairs(self.rng, weights, choices, 1, True)

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        model = model_of(var) if is_a(var, LogitChoiceRV) else None
        return Competence.IDEAL if model is not None and only_counted(model, var) else Competence.INCOMPATIBLE
