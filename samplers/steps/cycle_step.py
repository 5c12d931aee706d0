"""Run a family's whole cycle as one PyMC step method."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence
from pymc.util import get_value_vars_from_user_vars

from choicezoo.data.errors import require_count
from choicezoo.models.core.origin import Origin, origin_of, unchanged_origin
from choicezoo.models.core.priors import UNCOMPILED
from choicezoo.samplers.runtime.chains import Cycle
from choicezoo.samplers.steps.pymc_compat import ChainStep, scalar_stats
from choicezoo.samplers.usable_priors import unusable_prior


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


class SweepStep(CycleStep):
    """A Gibbs cycle that needs the default families of priors.

    `_family` is a module with `default_sweeps`, `stat_types` and `cycle_maker` for a `_specification` of `_data`.
    """

    _specification: Any
    _family: Any
    _data: str

    def __init__(
        self,
        vars: Any = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        if not self._supports(origin_of(model)):
            raise ValueError(
                f"{type(self).__name__} needs an unchanged model of {self._data}, with priors of the default families."
            )
        self._spec = origin_of(model).specification
        self._sweeps = self._family.default_sweeps(self._spec) if sweeps is None else sweeps
        require_count("sweeps", self._sweeps)
        types = self._family.stat_types(self._spec)
        self.stats_dtypes, self.stats_dtypes_shapes = [types], scalar_stats(types)
        super().__init__(vars or model.value_vars, model, rng)

    def new_cycle(self) -> Cycle:
        return self._family.cycle_maker(self._spec, self._sweeps)(self.rng)

    @classmethod
    def competence(cls, var: Any, has_grad: bool) -> Competence:
        return Competence.IDEAL if cls._supports(unchanged_origin(var)) else Competence.INCOMPATIBLE

    @classmethod
    def _supports(cls, origin: Origin | None) -> bool:
        if origin is None or not origin.is_unchanged:
            return False
        return isinstance(origin.specification, cls._specification) and unusable_prior(origin) is None
