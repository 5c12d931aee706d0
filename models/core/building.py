"""Open the `pm.Model` that a factory fills: a new one, or the user's."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError, few
from choicezoo.models.core.arrays import Coords, Tensor
from choicezoo.models.core.dependence import require_within
from choicezoo.models.core.offset import Offset
from choicezoo.models.core.origin import Draft, draft_of, find_origin
from choicezoo.models.core.specification import Specification

DESIGN = "design_matrix"


@contextmanager
def building(
    spec: Specification, model: pm.Model | None, offset: object, *, coords: Coords | None = None
) -> Iterator[pm.Model]:
    """Enter the model, with the specification's coordinates. Give the specification the user's offset."""
    model = pm.Model(model=None) if model is None else _checked(model, spec)
    for name, prior in spec.priors.items():
        require_within(model, f"The prior of {name}", prior.dist.owner.op.dist_params(prior.dist.owner))
    if offset is not None:
        spec.offset = Offset(offset, model, spec.rows())
    for dim, labels in (spec.coords if coords is None else coords).items():
        _add_coord(model, dim, labels)
    laid_out = spec.lay_out(spec.offset.expression) if spec.offset else None
    model._choicezoo_draft = Draft((*model.basic_RVs, *model.potentials), laid_out, {})
    with model:
        yield model


def plus_offset(utility: Tensor) -> Tensor:
    """Add any offset of the model that is being built."""
    offset = draft_of(pm.modelcontext(None)).offset
    return utility if offset is None else utility + offset


def add_data(name: str, values: np.ndarray, dims: tuple[str, ...] | None = None) -> TensorVariable:
    """Add an array that `pm.set_data` can replace, in order to predict. The model notes what it was."""
    data = pm.Data(name, values, dims=dims)
    if data.dtype == values.dtype:
        data.set_value(values, borrow=True)  # a large design is held once
    draft_of(pm.modelcontext(None)).data[name] = values
    return data


def _checked(model: object, spec: Specification) -> pm.Model:
    if not isinstance(model, pm.Model):
        raise DataError(f"model= takes a pm.Model, not a {type(model).__name__}.")
    if model.name or model.parent is not None:
        raise DataError("model= takes a pm.Model that has no name and lies inside no other.")
    if origin := find_origin(model):
        raise DataError(f"This model holds {origin.specification.factory} already, and can hold one factory.")
    if taken := [name for name in [*spec.variables, DESIGN] if name in model.named_vars]:
        raise DataError(
            f"The model has a variable called {few(taken)}, and {spec.factory} keeps that name for its own. "
            "Rename yours. To change one of the factory's priors, use priors=."
        )
    return model


def _add_coord(model: pm.Model, dim: str, labels: Any) -> None:
    if dim in model.named_vars:
        raise DataError(
            f"The model has a variable called {dim}, which is a dimension's name here. Rename it."
        )
    if dim not in model.coords:
        model.add_coord(dim, labels)
    elif list(model.coords[dim] or ()) != list(labels):
        raise DataError(
            f"The model has other labels for the dimension {dim!r} than the factory's, which are {few(labels)}. "
            "Use those, in that order, or rename your dimension."
        )
