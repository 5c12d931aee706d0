"""The Gibbs step that exchanges two consumers' choices: section 3.1 of Musalem, Bradlow and Raju.

The counts of a period are known, and who chose what is not. For each period:

1. Pair the consumers at random.
2. If one of a pair has chosen a and the other b, the counts allow only that, or b and a.
3. Keep their choices with probability ``p1(a) p2(b) / (p1(a) p2(b) + p1(b) p2(a))`` (equation 13), or exchange them.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence
from pytensor.tensor import TensorVariable

from choicezoo.data.seeds import Seed
from choicezoo.models.core.kernel import kernel
from choicezoo.models.core.origin import model_of
from choicezoo.models.distributions.logit_choice import ChoiceCountsRV, LogitChoiceRV, utilities
from choicezoo.models.rules.logit import LEAST_PROBABILITY, LOGIT
from choicezoo.samplers.moves.noise import fill_uniform
from choicezoo.samplers.moves.shuffle import random_order
from choicezoo.samplers.steps.graphs import (
    CompileOptions,
    ModelPoint,
    PointFunction,
    Variables,
    children,
    is_a,
    only_variable,
    parameters,
)
from choicezoo.samplers.steps.pymc_compat import ChainStep, scalar_stats


@kernel
def swap_pairs(
    rng: np.random.Generator, p: np.ndarray, choices: np.ndarray, rounds: int, gibbs: bool
) -> tuple[int, int]:
    """Update one period's `choices` in place. Return how many pairs exchanged different ones, and how many had them.

    `p` holds the choice probabilities as (option, consumer). The paper has one round, with `gibbs`. Without it a pair
    exchanges with Metropolis's probability, which is up to twice as often. Each further round has new partners.
    """
    consumers = len(choices)
    pairs = consumers // 2
    uniforms = np.empty(consumers + rounds * pairs)
    fill_uniform(rng, uniforms)
    order = random_order(uniforms, consumers)
    partners = order[pairs:]
    swaps = np.empty(pairs, dtype=np.uint32)
    own_weight = 1.0 if gibbs else 0.0
    exchanged = 0
    different = 0
    for turn in range(rounds if pairs else 0):
        draws = uniforms[consumers + turn * pairs :]
        # Deciding and applying are apart, or the compiler would branch on each coin flip.
        for pair in range(pairs):
            one = order[pair]
            other = partners[pair]
            a = choices[one]
            b = choices[other]
            keep = p[a, one] * p[b, other]
            exchange = p[b, one] * p[a, other]
            swaps[pair] = draws[pair] * (keep + own_weight * exchange) < exchange  # equation 13
        for pair in range(pairs):
            differed = _exchange_if(swaps[pair], choices, order[pair], partners[pair])
            exchanged += differed * int(swaps[pair])
            different += differed
        _rotate(partners)
    return exchanged, different


@kernel
def _exchange_if(swap: np.uint32, choices: np.ndarray, one: np.uint32, other: np.uint32) -> int:
    """Exchange two choices if `swap` is 1, without a branch. Return 1 if they differ."""
    difference = choices[one] ^ choices[other]
    choices[one] ^= difference * swap
    choices[other] ^= difference * swap
    return int(difference != 0)


@kernel
def _rotate(values: np.ndarray) -> None:
    first = values[0]
    for place in range(len(values) - 1):
        values[place] = values[place + 1]
    values[-1] = first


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
        vars: Variables,
        *,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: ModelPoint | None = None,
        compile_kwargs: CompileOptions = None,
        blocked: bool = False,
    ) -> None:
        model = pm.modelcontext(model)
        value, variable = only_variable(self, vars, model)
        self.vars = [value]
        self._name = value.name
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
        self._constraint = None
        if not only_counted(model, variable):
            self._constraint = PointFunction(model, [model.logp(found)], compile_kwargs)
        self.set_rng(rng)

    def step(self, point: ModelPoint) -> tuple[ModelPoint, list[dict[str, float]]]:
        current = point[self._name]
        choices = current.reshape(-1, current.shape[-1]).astype(np.uint32)
        accepted = 0
        attempted = 0
        for p, of_period in zip(self._probabilities(point), choices):
            moved, tried = self._rearrange(p, of_period)
            accepted += moved
            attempted += tried
        point = point | {self._name: choices.reshape(current.shape).astype(current.dtype)}
        if self._constraint and not np.isfinite(self._constraint(point)[0]):
            raise ValueError(
                f"Rearranging {self._name} along its last axis broke its constraint, which must be on counts alone."
            )
        return point, [dict.fromkeys(self.stats_dtypes_shapes, accepted / max(attempted, 1))]

    def _probabilities(self, point: ModelPoint) -> np.ndarray:
        """Return them as (period, option, consumer)."""
        shape = point[self._name].shape
        (log_weights,) = self._log_weights(point)
        p = np.maximum(LOGIT.probabilities(log_weights), LEAST_PROBABILITY)
        options = p.shape[-1]
        return np.broadcast_to(p, (*shape, options)).reshape(-1, shape[-1], options).mT.copy()

    def _rearrange(self, p: np.ndarray, choices: np.ndarray) -> tuple[int, int]:
        return swap_pairs(self.rng, p, choices, rounds=1, gibbs=True)

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        model = model_of(var) if is_a(var, LogitChoiceRV) else None
        return Competence.IDEAL if model is not None and only_counted(model, var) else Competence.INCOMPATIBLE


def only_counted(model: pm.Model, variable: TensorVariable) -> bool:
    """Tell whether nothing depends on some choices but their observed `ChoiceCounts`."""
    found = children(model, variable)
    return bool(found) and all(
        child in model.observed_RVs and is_a(child, ChoiceCountsRV) and parameters(child)[0] is variable
        for child in found
    )
