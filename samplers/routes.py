"""Choose the tuned sampler for a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.models.cells.specification import CellSpecification
from choicezoo.models.core.origin import Origin
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.sales.consumers import ConsumerSpecification
from choicezoo.models.sales.purchases import HISTORY_DIMS, history_coords
from choicezoo.samplers.cells import cycle as cell_cycle
from choicezoo.samplers.consumers.cycle import ConsumerCycle
from choicezoo.samplers.individual import cycle as choice_cycle
from choicezoo.samplers.menu import cycles as menu_cycles
from choicezoo.samplers.runtime.chains import Cycle
from choicezoo.samplers.sales.integrated_cycle import TARGET_ACCEPT
from choicezoo.samplers.sales.integrated_step import cycle_maker
from choicezoo.samplers.sales.state import Problem
from choicezoo.samplers.usable_priors import unusable_prior

# Sweeps per draw of the tuned cycle, for independent samples and for a panel, whose sweep does more.
DEFAULT_SWEEPS = (100, 30)
# The families whose only option is sweeps=, each with its module of cycles and its tuning draws.
SWEEPING: dict[type, tuple[Any, int]] = {
    MenuSpecification: (menu_cycles, 200),
    ChoiceSpecification: (choice_cycle, 200),
    CellSpecification: (cell_cycle, 100),
}


@dataclass(frozen=True)
class Plan:
    """How to start one chain, and its default tuning draws.

    `extra_dims` and `extra_coords` label what the chain reports besides the model's variables.
    """

    make_cycle: Callable[[np.random.Generator], Cycle]
    tune: int
    extra_dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    extra_coords: Mapping[str, Any] = field(default_factory=dict)


def obstacle(origin: Origin) -> str | None:
    """Say why the tuned sampler cannot take a model from a factory, if it cannot."""
    if not origin.is_unchanged:
        return "variables or potentials were added to the model"
    spec = origin.specification
    if added := [variable.name for variable in origin.model.deterministics if variable.name not in spec.dims]:
        return f"it does not store {added[0]}, which was added to the model"
    name = unusable_prior(origin)
    return name and f"it cannot use this prior on {name}"


def plan_for(spec: Any, **options: Any) -> Plan:
    """Prepare the sampler of a model that has no `obstacle`. `options` are those of `fit` that the user set."""
    if type(spec) in SWEEPING:
        family, tune = SWEEPING[type(spec)]
        refuse_other_options(spec.factory, options, ["sweeps"])
        require_count("sweeps", sweeps := options.get("sweeps", family.default_sweeps(spec)))
        return Plan(family.cycle_maker(spec, sweeps), tune)
    if not isinstance(spec, ConsumerSpecification):
        refuse_other_options(spec.factory, options, ["target_accept"])
        return Plan(cycle_maker(spec, options.get("target_accept", TARGET_ACCEPT)), tune=300)
    refuse_other_options(spec.factory, options, ["sweeps", "sampler", *["block_size"] * spec.panel])
    return _consumer_plan(spec, **options)


def refuse_other_options(what: str, options: Mapping[str, Any], valid: list[str]) -> None:
    """Refuse an option that would have no effect."""
    for name in options:
        if name not in valid:
            raise DataError(f"{name}= has no effect on {what}, whose sampler takes {', '.join(valid)}.")


def _consumer_plan(
    spec: ConsumerSpecification,
    sweeps: int | None = None,
    sampler: str = "tuned",
    block_size: int | None = None,
) -> Plan:
    require_one_of("sampler", sampler, ["tuned", "paper"])
    tuned = sampler == "tuned"
    sweeps = (DEFAULT_SWEEPS[spec.panel] if tuned else 100) if sweeps is None else sweeps
    require_count("sweeps", sweeps)
    if block_size is not None:
        require_count("block_size", block_size, minimum=2)
    problem = Problem(spec)
    extras = (HISTORY_DIMS, history_coords(spec.markets)) if spec.panel else ({}, {})
    return Plan(
        lambda rng: ConsumerCycle(problem, rng, sweeps=sweeps, tuned=tuned, block_size=block_size),
        200,
        *extras,
    )
