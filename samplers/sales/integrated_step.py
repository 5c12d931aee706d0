"""The step method that `pm.sample()` picks for `aggregate_logit` and `control_function_logit`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence

from choicezoo.models.core.origin import Origin, origin_of, unchanged_origin
from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.runtime.chains import Cycle
from choicezoo.samplers.sales.cycle import ControlCycle
from choicezoo.samplers.sales.integrated_cycle import STAT_TYPES, TARGET_ACCEPT, IntegratedCycle
from choicezoo.samplers.sales.state import Problem
from choicezoo.samplers.steps.cycle_step import CycleStep
from choicezoo.samplers.steps.pymc_compat import scalar_stats
from choicezoo.samplers.usable_priors import unusable_prior


def can_integrate(origin: Origin | None) -> bool:
    """Tell whether a model is unchanged and integrates consumers out, with priors that the cycle can use."""
    return (
        origin is not None
        and origin.is_unchanged
        and type(origin.specification) in (SalesSpecification, ControlSpecification)
        and unusable_prior(origin) is None
    )


def cycle_maker(spec: SalesSpecification, target_accept: float) -> Callable[[np.random.Generator], Cycle]:
    """Do the work that chains share, and return what starts one."""
    if isinstance(spec, ControlSpecification):
        return lambda rng: ControlCycle(spec, rng, target_accept)
    problem = Problem(spec)
    return lambda rng: IntegratedCycle(problem, rng, target_accept)


class IntegratedDemand(CycleStep):
    """The sampler of `choicezoo.fit` for `aggregate_logit` and `control_function_logit`, as a PyMC step method.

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
                "IntegratedDemand needs an unchanged aggregate_logit or control_function_logit, with usable priors."
            )
        self._spec, self._target_accept = origin.specification, target_accept
        super().__init__(vars or model.value_vars, model, rng)

    def new_cycle(self) -> Cycle:
        return cycle_maker(self._spec, self._target_accept)(self.rng)

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.IDEAL if can_integrate(unchanged_origin(var)) else Competence.INCOMPATIBLE
