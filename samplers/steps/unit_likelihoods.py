"""The likelihood of each unit's own coefficients, in a model that a user wrote."""

from typing import Protocol

import numpy as np
import pymc as pm
from pytensor.graph import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import Reshape, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from choicezoo.models.core.dependence import children, is_a, parameters, parents
from choicezoo.models.core.kernel import kernel
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.distributions.logit_choice import LogitChoiceRV
from choicezoo.models.menu.autologistic import AutoLogisticRV
from choicezoo.models.menu.constant_op import ONLY_EXCHANGE
from choicezoo.models.rules.logit import logit
from choicezoo.samplers.steps.graphs import CompileOptions, ModelPoint, PointFunction
from choicezoo.samplers.steps.owners import find_owners, follows_owners, may_reassign, nudged

REARRANGING = (DimShuffle, Reshape, SpecifyShape, Subtensor, AdvancedSubtensor)


class UnitLikelihood(Protocol):
    """Compares two values of a variable, unit by unit."""

    def log_ratio(self, point: ModelPoint, current: np.ndarray, proposal: np.ndarray) -> np.ndarray:
        """Return each unit's log likelihood ratio. The values are laid out as (unit, element)."""

    def confirm(self, point: ModelPoint, moved: np.ndarray, accepted: np.ndarray) -> None:
        """Refuse the model if the units that accepted have changed each other's likelihood."""

    def forget(self) -> None:
        """Drop whatever was learnt in an earlier chain."""


@kernel
def logit_log_likelihoods(
    coefficients: np.ndarray, x: np.ndarray, offset: np.ndarray, choices: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    """Add up each unit's log likelihood. ``sources[c]`` holds choice c's unit, row of x and row of offset."""
    cases = len(choices)
    options = x.shape[1]
    utility = np.empty(options)
    packed = np.empty(options * cases)
    for c in range(cases):
        unit = sources[c, 0]
        x_row = sources[c, 1]
        offset_row = sources[c, 2]
        for j in range(options):
            utility[j] = offset[offset_row, j]
            for k in range(x.shape[2]):
                utility[j] += x[x_row, j, k] * coefficients[unit, k]
        for rival in range(options - 1):  # the chosen option is the base
            packed[rival * cases + c] = utility[rival + (rival >= choices[c])] - utility[choices[c]]
    shift = np.empty(cases)
    total = np.empty(cases)
    logit(packed, options - 1, cases, shift, total)
    found = np.zeros(len(coefficients))
    for c in range(cases):
        found[sources[c, 0]] -= shift[c] + np.log(total[c])
    return found


def logit_child(model: pm.Model, variable: TensorVariable) -> TensorVariable | None:
    """Return a variable's only child, if that is a `LogitChoice` whose coefficients merely rearrange it."""
    found = children(model, variable)
    if len(found) != 1 or not is_a(found[0], LogitChoiceRV) or model.rvs_to_transforms[variable] is not None:
        return None
    coefficients, x, offset = parameters(found[0])
    if variable in parents(model, [x, offset]) or parents(model, [coefficients]) != {variable}:
        return None
    path = [
        node
        for node in ancestors([coefficients], blockers=[variable])
        if node is not variable and parents(model, [node])
    ]
    moves = all(
        isinstance(node.owner.op, REARRANGING) or type(node.owner.op).__name__ == "AdvancedSubtensor1"
        for node in path
    )
    return found[0] if moves else None


class LogitLikelihood:
    """The compiled path for a `logit_child`. `unit` says whose coefficients each choice uses."""

    def __init__(
        self, model: pm.Model, child: TensorVariable, unit: np.ndarray, compile_kwargs: CompileOptions
    ) -> None:
        self._unit = unit
        self._inputs = PointFunction.of(model, [child, *parameters(child)[1:]], compile_kwargs)
        self.forget()

    @staticmethod
    def units(
        variable: TensorVariable, child: TensorVariable, shape: tuple[int, ...], elements: int
    ) -> np.ndarray | None:
        """Trace each choice's coefficients back to a unit. None if they are not one unit's, whole and in order."""
        numbers = np.arange(np.prod(shape), dtype=float).reshape(shape)
        coefficients = parameters(child)[0]
        found = (
            numbers if coefficients is variable else coefficients.eval({variable: numbers}, mode=UNCOMPILED)
        )
        unit = found[..., :1] // elements
        whole = found.shape[-1] == elements and (found == unit * elements + np.arange(elements)).all()
        return unit[..., 0].astype(np.int64) if whole else None

    def forget(self) -> None:
        self._sources: np.ndarray | None = None

    def confirm(self, point: ModelPoint, moved: np.ndarray, accepted: np.ndarray) -> None:
        """Each choice has one unit's coefficients, so there is nothing to check."""

    def log_ratio(self, point: ModelPoint, current: np.ndarray, proposal: np.ndarray) -> np.ndarray:
        choices, x, offset = self._inputs(point)
        options = max(x.shape[-2], offset.shape[-1])
        x = np.broadcast_to(x, (*x.shape[:-2], options, current.shape[1]))
        offset = np.broadcast_to(offset, (*offset.shape[:-1], options))
        if self._sources is None:
            rows = [
                np.arange(np.prod(shape, dtype=int)).reshape(shape)
                for shape in (x.shape[:-2], offset.shape[:-1])
            ]
            self._sources = np.column_stack(
                [np.broadcast_to(index, choices.shape).ravel() for index in (self._unit, *rows)]
            )
        x = x.reshape(-1, *x.shape[-2:]).copy()
        offset = offset.reshape(-1, options).copy()
        data = (x, offset, choices.astype(np.int64).ravel(), self._sources)
        return logit_log_likelihoods(proposal, *data) - logit_log_likelihoods(current, *data)


class FactoredLikelihood:
    """Any likelihood in which each element of each child's log density depends on at most one unit.

    Which unit is found by `find_owners`. That is repeated whenever an element with no known unit changes, and at
    every step if a discrete variable could reassign the elements. A dependence that shows only in some region, as
    through a threshold or a maximum, is caught by `confirm`.
    """

    def __init__(self, model: pm.Model, variable: TensorVariable, compile_kwargs: CompileOptions) -> None:
        found = children(model, variable)
        if any(is_a(child, AutoLogisticRV) and child.owner.op.exchange for child in found):
            raise ValueError(ONLY_EXCHANGE)
        self._name = model.rvs_to_values[variable].name
        terms = model.logp(found, jacobian=False, sum=False) if found else []
        self._terms = PointFunction(model, terms, compile_kwargs) if terms else None
        self._reassigned = may_reassign(model, found)
        self.forget()

    def forget(self) -> None:
        self._owners: np.ndarray | None = None

    def log_ratio(self, point: ModelPoint, current: np.ndarray, proposal: np.ndarray) -> np.ndarray:
        before = self._evaluate(point, current)
        after = self._evaluate(point, proposal)
        changed = before != after
        if self._owners is None:
            elsewhere = nudged(np.random.default_rng(0), point)
            if find_owners(lambda values: self._evaluate(elsewhere, values), current, proposal) is None:
                raise self._refusal()
        if self._owners is None or self._reassigned or (changed & (self._owners < 0)).any():
            found = find_owners(lambda values: self._evaluate(point, values), current, proposal)
            if found is None or (changed & (found < 0)).any():
                raise self._refusal()
            self._owners = (
                found
                if self._owners is None or self._reassigned
                else np.where(found < 0, self._owners, found)
            )
        self._last = before, after
        return np.bincount(self._owners[changed], after[changed] - before[changed], len(current))

    def confirm(self, point: ModelPoint, moved: np.ndarray, accepted: np.ndarray) -> None:
        assert self._owners is not None
        is_mixed = accepted.any() and not accepted.all()
        if is_mixed and not follows_owners(self._owners, accepted, *self._last, self._evaluate(point, moved)):
            raise self._refusal()

    def _evaluate(self, point: ModelPoint, values: np.ndarray) -> np.ndarray:
        terms = (
            self._terms(point | {self._name: values.reshape(point[self._name].shape)}) if self._terms else []
        )
        flat = np.concatenate([np.zeros(0), *(np.ravel(term) for term in terms)])
        return np.where(np.isnan(flat), -np.inf, flat)

    def _refusal(self) -> ValueError:
        return ValueError(
            f"The likelihood does not factor over the units of {self._name}: one of its terms depends on several. "
            "Leave a Potential unsummed, or give this variable to NUTS with step=pm.NUTS([...])."
        )


def likelihood_of(
    model: pm.Model,
    variable: TensorVariable,
    shape: tuple[int, ...],
    unit_ndim: int,
    compile_kwargs: CompileOptions,
) -> UnitLikelihood:
    """Take the compiled path where it applies. The variable has this `shape`, whose leading axes number the units."""
    child = logit_child(model, variable)
    if child is not None:
        unit = LogitLikelihood.units(variable, child, shape, int(np.prod(shape[unit_ndim:])))
        if unit is not None:
            return LogitLikelihood(model, child, unit, compile_kwargs)
    return FactoredLikelihood(model, variable, compile_kwargs)
