"""The likelihood of each unit's own coefficients, in a model that a user wrote."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pymc as pm
from pytensor.graph import ancestors
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import Reshape, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from choicezoo.models.core.kernel import kernel
from choicezoo.models.core.priors import UNCOMPILED
from choicezoo.models.distributions.logit_choice import LogitChoiceRV
from choicezoo.models.menu.autologistic import AutoLogisticRV
from choicezoo.models.menu.constant_op import ONLY_EXCHANGE
from choicezoo.samplers.steps.graphs import Point, PointFunction, children, is_a, parameters, parents

REARRANGING = (DimShuffle, Reshape, SpecifyShape, Subtensor, AdvancedSubtensor)


class UnitLikelihood(Protocol):
    """Compares two values of a variable, unit by unit."""

    def log_ratio(self, point: Point, current: np.ndarray, proposal: np.ndarray) -> np.ndarray:
        """Return each unit's log likelihood ratio. The values are laid out as (unit, element)."""

    def forget(self) -> None:
        """Drop whatever was learnt in an earlier chain."""


@kernel
def logit_log_ratio(
    current: np.ndarray,
    proposal: np.ndarray,
    x: np.ndarray,
    offset: np.ndarray,
    choices: np.ndarray,
    sources: np.ndarray,
) -> np.ndarray:
    """Add up each unit's log likelihood ratio. ``sources[c]`` holds choice c's unit, row of x and row of offset."""
    total, utility = np.zeros(len(current)), np.empty(x.shape[1])
    for c in range(len(choices)):
        unit, x_row, offset_row = sources[c, 0], sources[c, 1], sources[c, 2]
        for sign, coefficients in ((1.0, proposal), (-1.0, current)):
            top, denominator = -np.inf, 0.0
            for j in range(len(utility)):
                utility[j] = offset[offset_row, j]
                for k in range(x.shape[2]):
                    utility[j] += x[x_row, j, k] * coefficients[unit, k]
                top = max(top, utility[j])
            for j in range(len(utility)):
                denominator += np.exp(utility[j] - top)
            total[unit] += sign * (utility[choices[c]] - top - np.log(denominator))
    return total


def logit_child(model: pm.Model, variable: Any) -> Any:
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

    def __init__(self, model: pm.Model, child: Any, unit: np.ndarray, compile_kwargs: Any) -> None:
        self._unit = unit
        self._inputs = PointFunction.of(model, [child, *parameters(child)[1:]], compile_kwargs)
        self.forget()

    @staticmethod
    def units(variable: Any, child: Any, shape: tuple[int, ...], elements: int) -> np.ndarray | None:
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

    def log_ratio(self, point: Point, current: np.ndarray, proposal: np.ndarray) -> np.ndarray:
        choices, x, offset = self._inputs(point)
        options = max(x.shape[-2], offset.shape[-1])
        x, offset = (
            np.broadcast_to(x, (*x.shape[:-2], options, current.shape[1])),
            np.broadcast_to(offset, (*offset.shape[:-1], options)),
        )
        if self._sources is None:
            rows = [
                np.arange(np.prod(shape, dtype=int)).reshape(shape)
                for shape in (x.shape[:-2], offset.shape[:-1])
            ]
            self._sources = np.column_stack(
                [np.broadcast_to(index, choices.shape).ravel() for index in (self._unit, *rows)]
            )
        x, offset = x.reshape(-1, *x.shape[-2:]).copy(), offset.reshape(-1, options).copy()
        return logit_log_ratio(current, proposal, x, offset, choices.astype(np.int64).ravel(), self._sources)


def nudged(rng: np.random.Generator, point: Point) -> Point:
    """Move a point's continuous entries a little, in case one of them is a zero that hides a dependence."""
    return {
        name: value + rng.normal(0, 0.01, value.shape) if value.dtype.kind == "f" else value
        for name, value in point.items()
    }


def find_owners(
    terms: Callable[[np.ndarray], np.ndarray], current: np.ndarray, changed: np.ndarray
) -> np.ndarray | None:
    """Return the row on which each term depends, or -1. None if a term depends on several.

    Half the rows are changed at a time, once for each binary digit of their number.
    """
    before = terms(current)
    owners, depends = np.zeros(len(before), dtype=np.int64), np.zeros(len(before), dtype=bool)
    for digit in range(max(len(current) - 1, 1).bit_length()):
        ones = (np.arange(len(current)) >> digit & 1)[:, None] == 1
        by_ones, by_zeros = (terms(np.where(half, changed, current)) != before for half in (ones, ~ones))
        if (by_ones & by_zeros).any():
            return None
        owners += by_ones.astype(np.int64) << digit
        depends |= by_ones | by_zeros
    return np.where(depends, owners, -1)


class FactoredLikelihood:
    """Any likelihood in which each element of each child's log density depends on at most one unit.

    Which unit is found by `find_owners`. That is
    repeated whenever an element with no known unit changes, and at every step if a discrete variable could
    reassign the elements.
    """

    def __init__(self, model: pm.Model, variable: Any, compile_kwargs: Any) -> None:
        found = children(model, variable)
        if any(is_a(child, AutoLogisticRV) and child.owner.op.exchange for child in found):
            raise ValueError(ONLY_EXCHANGE)
        self._name = model.rvs_to_values[variable].name
        terms = model.logp(found, jacobian=False, sum=False) if found else []
        self._terms = PointFunction(model, terms, compile_kwargs) if terms else None
        inputs = [node for child in found for node in child.owner.inputs]
        self._reassigned = any(
            parent in model.free_RVs and parent.dtype.startswith("int") for parent in parents(model, inputs)
        )
        self.forget()

    def forget(self) -> None:
        self._owners: np.ndarray | None = None

    def log_ratio(self, point: Point, current: np.ndarray, proposal: np.ndarray) -> np.ndarray:
        before, after = self._evaluate(point, current), self._evaluate(point, proposal)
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
        return np.bincount(self._owners[changed], after[changed] - before[changed], len(current))

    def _evaluate(self, point: Point, values: np.ndarray) -> np.ndarray:
        terms = (
            self._terms(point | {self._name: values.reshape(point[self._name].shape)}) if self._terms else []
        )
        flat = np.concatenate([np.zeros(0), *(np.ravel(term) for term in terms)])
        return np.where(np.isnan(flat), -np.inf, flat)

    def _refusal(self) -> ValueError:
        return ValueError(
            f"The likelihood does not factor over the units of {self._name}: one of its terms depends on several. "
            "Leave a Potential unsummed, or move this variable with NUTS."
        )
