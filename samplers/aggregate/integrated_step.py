"""The step method that `pm.sample()` picks for `aggregate_logit`."""

from typing import Any

import pymc as pm
from pymc.step_methods.compound import Competence

from choicezoo.models.specification import Origin, origin_of, unchanged_origin
from choicezoo.samplers.aggregate.integrated_cycle import STAT_TYPES, TARGET_ACCEPT, IntegratedCycle
from choicezoo.samplers.aggregate.state import Problem, unsupported_prior
from choicezoo.samplers.cycle_step import CycleStep
from choicezoo.samplers.pymc_compat import scalar_stats


def can_integrate(origin: Origin | None) -> bool:
    """Tell whether a model is an unchanged `aggregate_logit`, with priors that the cycle can use."""
    return (
        origin is not None
        and origin.is_unchanged
        and origin.specification.factory == "aggregate_logit"
        and unsupported_prior(origin.specification, origin.model) is None
    )


class IntegratedDemand(CycleStep):
    """The sampler of `choicezoo.fit` for `aggregate_logit`, as a PyMC step method.

    Each chain draws its own dispersed start, so `initvals` have no effect.

    Parameters
    ----------
    target_accept
        As for NUTS. Raise it if there are divergences.
    """

    name = "nuts"  # so that pm.sample(target_accept=...) reaches the NUTS moves inside
    stats_dtypes_shapes = scalar_stats(STAT_TYPES)

    def __init__(
        self,
        vars: Any = None,
        *,
        target_accept: float = TARGET_ACCEPT,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        origin = origin_of(model)
        if not can_integrate(origin):
            raise ValueError(
                "IntegratedDemand needs an unchanged aggregate_logit, with priors that it supports."
            )
        self._spec, self._target_accept = origin.specification, target_accept
        super().__init__(vars or model.value_vars, model, rng)

    def new_cycle(self) -> IntegratedCycle:
        return IntegratedCycle(Problem(self._spec), self.rng, self._target_accept)

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.IDEAL if can_integrate(unchanged_origin(var)) else Competence.INCOMPATIBLE
