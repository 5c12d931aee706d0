"""Run a family's whole cycle as one PyMC step method."""

import warnings
from collections.abc import Callable
from typing import ClassVar

import pymc as pm
from pymc.step_methods.compound import Competence
from pymc.util import get_value_vars_from_user_vars
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError
from choicezoo.data.seeds import Seed
from choicezoo.models.core.arrays import Draw
from choicezoo.models.core.origin import Origin, origin_of, origin_of_variable
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.samplers.cells.cycle import CELL_ROUTE
from choicezoo.samplers.individual.route import CHOICE_ROUTE
from choicezoo.samplers.menu.cycles import MENU_ROUTE
from choicezoo.samplers.pseudo.cycle import PSEUDO_ROUTE
from choicezoo.samplers.routes import route_for
from choicezoo.samplers.runtime.cycle import Cycle, Route
from choicezoo.samplers.sales.cycle import SALES_ROUTE, STAT_TYPES, TARGET_ACCEPT
from choicezoo.samplers.steps.graphs import CompileOptions, ModelPoint, Variables
from choicezoo.samplers.steps.nuts_requests import leave_to_nuts
from choicezoo.samplers.steps.prior_draws import transformed
from choicezoo.samplers.steps.pymc_compat import ChainStep, scalar_stats
from choicezoo.samplers.steps.sharing import ConditionReader, obstacle


def point_writer(model: pm.Model, variables: list[TensorVariable]) -> Callable[[Draw], ModelPoint]:
    """Return a function from the values of random variables to the transformed entries of a point."""
    inputs = [variable.type() for variable in variables]
    outputs = [transformed(model, variable, value) for variable, value in zip(variables, inputs)]
    forward = pm.compile(inputs, outputs, mode=UNCOMPILED)
    names = [variable.name for variable in variables]
    keys = [model.rvs_to_values[variable].name for variable in variables]
    return lambda values: dict(zip(keys, forward(*(values[name] for name in names))))


class CycleStep(ChainStep):
    """A step that moves all of a factory's variables by its `route`, from a dispersed start that it draws itself."""

    route: ClassVar[Route]

    def __init__(
        self,
        vars: Variables | None,
        model: pm.Model | None,
        rng: Seed,
        compile_kwargs: CompileOptions,
        **given: object,
    ) -> None:
        model = pm.modelcontext(model)
        origin = origin_of(model)
        if reason := self._obstacle(origin):
            raise ValueError(f"{type(self).__name__} cannot move this model, because {reason}.")
        self.vars = get_value_vars_from_user_vars(origin.free_variables, model)
        if vars and set(get_value_vars_from_user_vars(vars, model)) != set(self.vars):
            raise ValueError(
                f"{type(self).__name__} moves all of the model's variables from its factory together. "
                "Leave step= out, or give every variable a step, as in step=pm.NUTS()."
            )
        self._spec = origin.specification
        self._settings = self.route.settings(
            self._spec, {name: value for name, value in given.items() if value is not None}
        )
        self._stat_types = self.route.stat_types(self._spec, self._settings)
        self.stats_dtypes = [self._stat_types]
        self.stats_dtypes_shapes = scalar_stats(self._stat_types)
        self._read = ConditionReader(origin, compile_kwargs)
        self._write = point_writer(model, origin.free_variables)
        self.set_rng(rng)

    def new_cycle(self) -> Cycle:
        """Start a chain with `self.rng`."""
        return self.route.prepare(self._spec, **self._settings)(self.rng)

    def begin_chain(self) -> None:
        self._cycle: Cycle | None = None

    def step(self, point: ModelPoint) -> tuple[ModelPoint, list[dict[str, float]]]:
        if self._cycle is None:
            self._cycle = self.new_cycle()
        if conditions := self._read(point):
            self._cycle.condition(conditions)
        stats = self._cycle.sweep(self.tune)
        typed = {name: kind(stats[name]) for name, kind in self._stat_types.items()}
        return point | self._write(self._cycle.variables()), [typed]

    @classmethod
    def competence(cls, var: TensorVariable, has_grad: bool) -> Competence:
        origin = origin_of_variable(var)
        if (
            not origin
            or cls._obstacle(origin)
            or leave_to_nuts(origin.model, takes_target=cls.name == "nuts")
        ):
            return Competence.INCOMPATIBLE
        return Competence.IDEAL

    @classmethod
    def _obstacle(cls, origin: Origin) -> str | None:
        try:
            route = route_for(origin.specification)
        except DataError:
            return f"there is no sampler for a {type(origin.specification).__name__}"
        if route is not cls.route:
            return f"it does not sample {origin.specification.factory}"
        return obstacle(origin)


class SweepStep(CycleStep):
    """A cycle whose one setting is the number of sweeps in a step."""

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: ModelPoint | None = None,
        compile_kwargs: CompileOptions = None,
        blocked: bool = True,
    ) -> None:
        super().__init__(vars, model, rng, compile_kwargs, sweeps=sweeps)


class ChoiceSweep(SweepStep):
    """The sampler of `choicezoo.fit` for `mnl`, `mixed_logit` and `latent_class_logit`, as a PyMC step method.

    Each chain draws its own dispersed start, so `initvals` have no effect.

    Parameters
    ----------
    sweeps
        The sweeps of the whole cycle in one step.
    """

    name = "choice_sweep"
    route = CHOICE_ROUTE


class MenuSweep(SweepStep):
    """The sampler of `choicezoo.fit` for the menu factories, as a PyMC step method.

    Each chain draws its own dispersed start, so `initvals` have no effect.

    Parameters
    ----------
    sweeps
        The sweeps of the whole cycle in one step.
    """

    name = "menu_sweep"
    route = MENU_ROUTE


class PseudoSweep(SweepStep):
    """The sampler of `choicezoo.fit` under ``likelihood="pseudo"``. It warns, because no `Fit` marks its draws."""

    name = "pseudo_sweep"
    route = PSEUDO_ROUTE

    def new_cycle(self) -> Cycle:
        warnings.warn(f"APPROXIMATE: {self._spec.approximation}", stacklevel=2)
        return super().new_cycle()


class CellSweep(SweepStep):
    """The sampler of `choicezoo.fit` for `cell_logit`, as a PyMC step method.

    Each chain draws its own dispersed start, so `initvals` have no effect.

    Parameters
    ----------
    sweeps
        The trajectories in one step.
    """

    name = "cell_sweep"
    route = CELL_ROUTE


class IntegratedDemand(CycleStep):
    """The sampler of `choicezoo.fit` for `aggregate_logit` and `control_function_logit`, as a PyMC step method.

    Each chain draws its own dispersed start, so `initvals` have no effect.

    Parameters
    ----------
    target_accept
        As for NUTS. Raise it if there are divergences.
    """

    name = "nuts"  # so that pm.sample(target_accept=...) reaches the NUTS moves inside
    route = SALES_ROUTE
    stats_dtypes_shapes = scalar_stats(STAT_TYPES)

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        target_accept: float = TARGET_ACCEPT,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: ModelPoint | None = None,
        compile_kwargs: CompileOptions = None,
        blocked: bool = True,
    ) -> None:
        # The default itself leaves the choice to the route, which aims higher for nests and mixtures.
        given = None if target_accept is TARGET_ACCEPT else target_accept
        super().__init__(vars, model, rng, compile_kwargs, target_accept=given)
