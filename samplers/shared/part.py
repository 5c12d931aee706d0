"""The user's part of a model, compiled. Chains share it."""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Draw, Values
from choicezoo.models.core.origin import Origin
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.samplers.runtime.cycle import Conditions, Cycle, Scoring
from choicezoo.samplers.shared.graphs import Conditional, UsersGraphs
from choicezoo.samplers.steps.sharing import Varying

# From a position and a shift to the log density, and its gradients in both.
Surface = Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]


class Compiled:
    """A function that threads can share. A compiled one reuses its storage, so they take turns."""

    def __init__(
        self, inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], **options: Any
    ) -> None:
        self._function = pm.compile(list(inputs), list(outputs), on_unused_input="ignore", **options)
        self._function.trust_input = True
        self._types = [one.dtype for one in inputs]
        self._lock = threading.Lock()

    def __call__(self, *values: object) -> list[np.ndarray]:
        with self._lock:
            return self._function(*(np.asarray(*pair, order="C") for pair in zip(values, self._types)))


class UsersPart:
    """Reads what the factory's cycle needs at a position, and gives the densities in which the position moves."""

    scratch = True  # not part of a chain's state

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self._graphs = graphs = UsersGraphs(origin)
        self.start = graphs.start
        self._varying = Varying(origin)
        self._added = origin.users_deterministics
        self._names = [variable.name for variable in graphs.variables]
        outputs = graphs.at_position([*graphs.variables, *self._varying.expressions])
        self._read = Compiled([graphs.position], outputs, **({} if len(self.start) else {"mode": UNCOMPILED}))
        self._densities: dict[Callable[[], Conditional], tuple[Compiled, list[str]]] = {}
        self._compiling = threading.Lock()

    def read(self, position: np.ndarray) -> tuple[Values, Conditions | None]:
        """Return the values of the user's free variables, and any conditions that they set."""
        found = self._read(position)
        count = len(self._names)
        conditions = self._varying.conditions(found[count:]) if found[count:] else None
        return dict(zip(self._names, found)), conditions

    def offset(self, position: np.ndarray) -> np.ndarray:
        """Return the offset, which the model must have."""
        return self._read(position)[-1]

    def deterministics(self, draw: Draw) -> Values:
        """Return the values of the user's `pm.Deterministic`s, given all the free variables."""
        if not self._added:
            return {}
        found = self._derive(*(draw[variable.name] for variable in self.origin.model.free_RVs))
        return {variable.name: value for variable, value in zip(self._added, found)}

    def prior_surface(self, cycle: Cycle) -> Surface:
        """Return the density given the cycle's present draw, for moves that leave utility alone."""
        other = 0.0 if self.origin.offset is None else 0 * self.offset(self.start)
        return self._given(self._graphs.of_priors, cycle.variables(), other)

    def surface(self, cycle: Cycle, position: np.ndarray, *, absorbing: bool) -> Surface:
        """Return it for moves of the offset or the coefficients. If shocks are `absorbing` those, utility stays."""
        graphs = self._graphs
        draw = cycle.variables()
        if absorbing:
            return self._given(graphs.with_shocks, draw, self.offset(position))
        if not isinstance(cycle, Scoring):
            return self._given(graphs.with_likelihood, draw, self.offset(position))

        def scored(position: np.ndarray, shift: np.ndarray) -> Sequence[np.ndarray]:
            likelihood, by_offset, by_shift = cycle.score(self.offset(position), shift)
            rest, by_position, by_prior = self._given(graphs.of_priors, draw, by_offset)(position, shift)
            return rest + likelihood, by_position, by_shift + by_prior

        return scored

    def _given(self, build: Callable[[], Conditional], draw: Draw, other: object) -> Surface:
        with self._compiling:
            if build not in self._densities:
                self._densities[build] = self._compile(build())
        function, names = self._densities[build]
        held = [draw[name] for name in names]
        return lambda position, shift: function(position, shift, other, *held)

    def _compile(self, conditional: Conditional) -> tuple[Compiled, list[str]]:
        graphs = self._graphs
        inputs = [graphs.position, graphs.shift, graphs.other, *conditional.held.values()]
        return Compiled(inputs, [conditional.log_density, *graphs.gradients(conditional)]), list(
            conditional.held
        )

    @cached_property
    def _derive(self) -> Compiled:
        model = self.origin.model
        observed = {one: one.type.filter_variable(model.rvs_to_values[one]) for one in model.observed_RVs}
        return Compiled(model.free_RVs, self._added, givens=observed, mode=UNCOMPILED)
