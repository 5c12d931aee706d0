"""The user's free variables as one vector, and their density given the factory's, as PyTensor graphs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors, clone_replace
from pytensor.tensor import TensorVariable

from choicezoo.models.core.dependence import children
from choicezoo.models.core.origin import Origin


class Conditional(NamedTuple):
    """A `log_density` in the position and the shift. It also takes the factory's `held` variables, by name.

    Its gradient is that of the sum of it and any `stand_in`.
    """

    log_density: TensorVariable
    held: dict[str, TensorVariable]
    stand_in: TensorVariable | float = 0.0


class UsersGraphs:
    """Graphs in three inputs.

    Attributes
    ----------
    position
        The user's free variables after their transforms, end to end. `start` is PyMC's initial value of it.
    shift
        What is added to `beta` and to everyone's tastes.
    other
        An array laid out as the offset. Each density says what it stands for.
    """

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        model = origin.model
        self.variables = origin.users_variables
        point = model.initial_point(0) if self.variables else {}
        values = [model.rvs_to_values[variable] for variable in self.variables]
        self.start = np.concatenate([np.zeros(0), *(point[value.name].ravel() for value in values)])
        self.position = pt.dvector("position", shape=self.start.shape)
        self.shift = pt.dvector("shift")
        self.other = pt.dscalar("other") if origin.offset is None else origin.offset.type("other")
        self._parts = {}
        first = 0
        for value in values:
            size, shape = point[value.name].size, point[value.name].shape
            part = self.position[first : first + size].reshape(shape) if shape else self.position[first]
            self._parts[value] = value.type.filter_variable(part)
            first += size

    def at_position(self, expressions: Sequence[TensorVariable]) -> list[TensorVariable]:
        """Write expressions in the user's variables as functions of the position."""
        return self._from_values(self._origin.model.replace_rvs_by_values(list(expressions)))

    def gradients(self, conditional: Conditional) -> list[TensorVariable]:
        """Differentiate by the position and by the shift."""
        total = conditional.log_density + conditional.stand_in
        return pt.grad(total, [self.position, self.shift], disconnected_inputs="ignore")

    def of_priors(self) -> Conditional:
        """Leave the likelihood out. Its gradient in the offset is `other`, so a linear term stands in for it."""
        found = self._given_factory(self._with_priors, {})
        if self._origin.offset is None:
            return found
        (offset,) = self.at_position([self._origin.offset])
        return found._replace(stand_in=(self.other * offset).sum())

    def with_likelihood(self) -> Conditional:
        """Hold the shocks fixed, so that utility changes."""
        return self._given_factory([*self._with_priors, *self._with_offset], {})

    def with_shocks(self) -> Conditional:
        """Hold utility fixed, so that the shocks change. `other` is the offset under which they were drawn."""
        origin = self._origin
        model = origin.model
        spec = origin.specification
        shocks = spec.absorbed(model.named_vars, spec.utility_change(origin.offset - self.other, self.shift))
        moved = {model[name]: value for name, value in shocks.items()}
        affected = [*moved, *(child for shock in moved for child in children(model, shock))]
        constant = self._with_offset
        return self._given_factory(
            [one for one in [*self._with_priors, *affected] if one not in constant], moved
        )

    @property
    def _with_priors(self) -> list[TensorVariable]:
        """The factory's variables whose priors count. Tastes keep their distance from `beta`, and so their density."""
        origin = self._origin
        names = [*origin.varying_priors, *(["beta"] if origin.offset is not None else [])]
        return [variable for variable in origin.variables if variable.name in names]

    @property
    def _with_offset(self) -> list[TensorVariable]:
        origin = self._origin
        blockers = origin.model.basic_RVs
        return [
            one for one in origin.variables if origin.offset in set(ancestors(one.owner.inputs, blockers))
        ]

    def _given_factory(
        self, variables: list[TensorVariable], moved: dict[TensorVariable, TensorVariable]
    ) -> Conditional:
        """Add these variables' log densities to the user's own, after the shift and with some variables `moved`."""
        origin = self._origin
        model = origin.model
        held = {variable: variable.type(variable.name) for variable in origin.free_variables}
        users = [one for one in model.basic_RVs if one not in origin.variables]
        given = dict(zip(users, self.at_position(users)))
        given |= {one: model.rvs_to_values[one] for one in model.observed_RVs}
        given = {one: one.type.filter_variable(value) for one, value in given.items()} | held
        after = {one: clone_replace(value, given) for one, value in (self._translated() | moved).items()}
        after = {one: one.type.filter_variable(value) for one, value in after.items()}
        terms = [pm.logp(one, one, warn_rvs=False).sum() for one in dict.fromkeys(variables)]
        terms = clone_replace(terms, given | after) if terms else []
        if own := [*users, *origin.users_potentials]:
            terms += self._from_values([model.logp(own)])
        total = pt.add(pt.zeros(()), *terms)
        used = set(ancestors([total]))
        return Conditional(total, {value.name: value for value in held.values() if value in used})

    def _translated(self) -> dict[TensorVariable, TensorVariable]:
        origin = self._origin
        if origin.offset is None or not origin.specification.unrestricted.any():
            return {}
        positions = origin.specification.tastes.positions
        shifts = {"beta": self.shift, "taste": self.shift[positions], "normal_taste": self.shift[positions]}
        return {one: one + shifts[one.name] for one in origin.free_variables if one.name in shifts}

    def _from_values(self, expressions: list[TensorVariable]) -> list[TensorVariable]:
        return clone_replace(expressions, self._parts) if expressions else []
