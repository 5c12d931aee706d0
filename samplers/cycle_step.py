"""Run a family's whole cycle as one PyMC step method."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pymc.util import get_value_vars_from_user_vars

from choicezoo.models.priors import UNCOMPILED
from choicezoo.samplers.chains import Cycle
from choicezoo.samplers.pymc_compat import ChainStep


def point_writer(
    model: pm.Model, variables: list[Any]
) -> Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]]:
    """Return a function from the values of random variables to the transformed entries of a point."""
    inputs, outputs = [variable.type() for variable in variables], []
    for variable, value in zip(variables, inputs):
        transform = model.rvs_to_transforms[variable]
        outputs.append(value if transform is None else transform.forward(value, *variable.owner.inputs))
    forward = pm.compile(inputs, outputs, mode=UNCOMPILED)
    names = [variable.name for variable in variables]
    keys = [model.rvs_to_values[variable].name for variable in variables]
    return lambda values: dict(zip(keys, forward(*(values[name] for name in names))))


class CycleStep(ChainStep):
    """A step that moves all of a model's variables, from a dispersed start that it draws itself."""

    def __init__(self, vars: Any, model: pm.Model, rng: Any) -> None:
        self.vars = get_value_vars_from_user_vars(vars, model)
        if set(self.vars) != set(model.value_vars):
            raise ValueError(
                f"{type(self).__name__} moves all of the model's variables together. "
                "Leave step= out, or give every variable a step, as in step=pm.NUTS()."
            )
        self._write = point_writer(model, model.free_RVs)
        self.set_rng(rng)

    def new_cycle(self) -> Cycle:
        """Start a chain with `self.rng`."""
        raise NotImplementedError

    def begin_chain(self) -> None:
        self._cycle: Cycle | None = None

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict[str, float]]]:
        self._cycle = self._cycle or self.new_cycle()
        stats = self._cycle.sweep(self.tune)
        typed = {name: kind(stats[name]) for name, kind in self._cycle.stat_types.items()}
        return point | self._write(self._cycle.variables()), [typed]
