"""Choose the tuned sampler for a model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from choicezoo.models.specification import Origin
from choicezoo.samplers.aggregate.integrated_cycle import TARGET_ACCEPT, IntegratedCycle
from choicezoo.samplers.aggregate.state import Problem, unsupported_prior
from choicezoo.samplers.chains import Cycle


@dataclass(frozen=True)
class Plan:
    """How to start one chain, and the tuning draws that it needs by default."""

    make_cycle: Callable[[np.random.Generator], Cycle]
    tune: int


def obstacle(origin: Origin) -> str | None:
    """Say why the tuned sampler cannot take a model from a factory, if it cannot."""
    if not origin.is_unchanged:
        return "variables or potentials were added to the model"
    name = unsupported_prior(origin.specification, origin.model)
    return name and f"it cannot use this prior on {name}"


def plan_for(origin: Origin, *, target_accept: float | None) -> Plan:
    """Prepare the sampler of a model that has no `obstacle`."""
    problem = Problem(origin.specification)
    return Plan(lambda rng: IntegratedCycle(problem, rng, target_accept or TARGET_ACCEPT), tune=300)
