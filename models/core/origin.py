"""What a factory knows about its model beyond the graph, kept on the `pm.Model` for samplers and analysis."""

import functools
import inspect
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError
from choicezoo.data.resolved import Decisions, recording
from choicezoo.models.core.dependence import can_change, parameters, parents

if TYPE_CHECKING:
    from choicezoo.models.core.specification import Specification

Kind = TypeVar("Kind")
Arguments = ParamSpec("Arguments")
# The arguments of a factory that are parts of a PyMC graph. They are neither copied nor saved.
OF_THE_GRAPH = ("model", "offset")


class Given(NamedTuple):
    """What the user chose: the names of `options`, and the set of `priors` or which elements of which ones.

    A file of format 1 does not say which priors they chose, and has None.
    """

    options: list[str]
    priors: str | dict[str, list[str] | None] | None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Given":
        """Read the arguments of a call. The first holds the data."""
        options = [name for name in list(arguments)[1:] if name not in ("priors", *OF_THE_GRAPH)]
        priors = arguments.get("priors") or {}
        if isinstance(priors, str):
            return cls(options, priors)
        return cls(
            options, {name: list(own) if isinstance(own, Mapping) else None for name, own in priors.items()}
        )


class Draft(NamedTuple):
    """What is known of a model before its factory has finished. `Origin` describes the parts."""

    others: Collection[TensorVariable]
    offset: TensorVariable | None
    data: dict[str, np.ndarray]


def draft_of(model: pm.Model) -> Draft:
    """Return what `building` has noted on a model, if anything."""
    return getattr(model, "_choicezoo_draft", None) or Draft((), None, {})


@dataclass
class Origin:
    """A factory's record of a model.

    Attributes
    ----------
    variables
        The free and observed variables, and any potentials, that the factory put into the model.
    offset
        An expression in other variables that is added to utility, laid out as the family's utilities are.
    data
        The arrays with which the factory filled its `pm.Data`.
    arguments, given
        All the factory's arguments, defaults included, and which of them the user chose.
    resolved
        What was decided where the arguments left it open.
    """

    specification: "Specification"
    model: pm.Model
    variables: tuple[TensorVariable, ...]
    offset: TensorVariable | None = None
    arguments: dict[str, Any] = field(default_factory=dict)
    data: dict[str, np.ndarray] = field(default_factory=dict)
    given: Given = field(default_factory=lambda: Given([], {}))
    resolved: Decisions = field(default_factory=dict)

    @property
    def free_variables(self) -> list[TensorVariable]:
        """The factory's own free variables."""
        return [variable for variable in self.model.free_RVs if variable in self.variables]

    @property
    def users_variables(self) -> list[TensorVariable]:
        """The model's other free variables."""
        return [variable for variable in self.model.free_RVs if variable not in self.variables]

    @property
    def users_potentials(self) -> list[TensorVariable]:
        """The model's `pm.Potential`s that are not the factory's."""
        return [potential for potential in self.model.potentials if potential not in self.variables]

    @property
    def users_deterministics(self) -> list[TensorVariable]:
        """The model's `pm.Deterministic`s that are not the factory's."""
        declared = self.specification.variables
        return [variable for variable in self.model.deterministics if variable.name not in declared]

    @property
    def has_free_offset(self) -> bool:
        """Whether there is an offset that depends on free variables."""
        return self.offset is not None and not parents(self.model, [self.offset]).isdisjoint(
            self.model.free_RVs
        )

    @property
    def varying_priors(self) -> list[str]:
        """The factory's variables whose priors have parameters that are not constants."""
        model = self.model
        return [name for name in self.specification.priors if can_change(model, parameters(model[name]))]

    @property
    def is_unchanged(self) -> bool:
        """Whether the model has the factory's density, with no other variable, potential or offset."""
        is_alone = set(self.variables) == {*self.model.basic_RVs, *self.model.potentials}
        return is_alone and self.offset is None and not self.varying_priors

    def fingerprint(self) -> dict[str, bytes | None]:
        """Return what changes when the model gets another variable, or `pm.set_data` replaces the user's data."""
        model = self.model
        users = [
            data
            for data in model.data_vars
            if isinstance(data, SharedVariable) and data.name not in self.data
        ]
        names = dict.fromkeys(variable.name for variable in [*model.basic_RVs, *model.potentials])
        return names | {data.name: data.get_value().tobytes() for data in users}

    @property
    def replaced_data(self) -> list[str]:
        """The factory's data to which `pm.set_data` has given other values."""
        now = {name: self.model[name].get_value(borrow=True) for name in self.data}
        return [
            name
            for name, was in self.data.items()
            if not (now[name] is was or np.array_equal(now[name], was))
        ]


def record(
    model: pm.Model,
    specification: "Specification",
    *,
    others: Collection[TensorVariable] = (),
    offset: TensorVariable | None = None,
    **arguments: object,
) -> pm.Model:
    """Mark a finished model, and its free variables, with their origin.

    `others` are the model's variables that are not the factory's. `building` knows those and the `offset`.
    `arguments` replace those that the factory was given, where those would not make the same model again.
    """
    draft = draft_of(model)
    foreign = {*others, *draft.others}
    potentials = [one for one in model.potentials if one.name in specification.potentials]
    own = tuple(variable for variable in [*model.basic_RVs, *potentials] if variable not in foreign)
    origin = Origin(
        specification, model, own, draft.offset if offset is None else offset, arguments, draft.data
    )
    model._choicezoo = origin
    for variable in origin.free_variables:
        variable.tag.choicezoo = origin
    return model


def factory(build: Callable[Arguments, pm.Model]) -> Callable[Arguments, pm.Model]:
    """Make a factory keep a copy of its arguments, from which a saved fit can build the model again."""
    signature = inspect.signature(build)

    @functools.wraps(build)
    def recorded(*positional: Arguments.args, **named: Arguments.kwargs) -> pm.Model:
        try:
            bound = signature.bind(*positional, **named)
        except TypeError as error:
            raise TypeError(f"{build.__name__}() {error}") from None
        given = dict(bound.arguments)
        bound.apply_defaults()
        graph = {name: bound.arguments.pop(name) for name in OF_THE_GRAPH if name in bound.arguments}
        arguments = {name: _copied(value) for name, value in bound.arguments.items()}
        with recording() as resolved:
            model = build(**arguments, **graph)  # type: ignore[call-arg]
        origin = origin_of(model)
        origin.arguments = arguments | origin.arguments
        origin.given = Given.of(given)
        origin.resolved = resolved
        return model

    return recorded


def _copied(value: Any) -> Any:
    """Copy dicts and collections, which may be changed later or read only once."""
    if isinstance(value, Mapping):
        return {key: _copied(part) for key, part in value.items()}
    is_collection = isinstance(value, Iterator | Collection) and not isinstance(value, str | pd.DataFrame)
    return [_copied(part) for part in value] if is_collection else value


def remember_model(variable: TensorVariable) -> TensorVariable:
    """Note the current model on a new variable. PyMC shows a step's `competence` the variable alone."""
    variable.tag.choicezoo_model = pm.modelcontext(None)
    return variable


def remember_model_on_parents(variable: TensorVariable) -> TensorVariable:
    """Note the current model on the free variables on which a new one depends directly."""
    model = pm.modelcontext(None)
    for parent in parents(model, variable.owner.inputs) & set(model.free_RVs):
        remember_model(parent)
    return variable


def model_of(variable: TensorVariable) -> pm.Model | None:
    """Return the model of a marked free variable. A copy's is known only inside its ``with`` block."""
    marked = _marked_model(variable)
    candidates = [] if marked is None else [marked, pm.Model.get_context(error_if_none=False)]
    return next((model for model in candidates if model is not None and variable in model.free_RVs), None)


def original_of(variable: TensorVariable) -> tuple[pm.Model, TensorVariable] | None:
    """Return a marked free variable with its model or, if that is unknown, those from which it was copied."""
    if model := model_of(variable):
        return model, variable
    marked = _marked_model(variable)
    original = None if marked is None else marked.named_vars.get(variable.name)
    return (marked, original) if marked is not None and original in marked.free_RVs else None


def _marked_model(variable: TensorVariable) -> pm.Model | None:
    origin = getattr(variable.tag, "choicezoo", None)
    return origin.model if origin else getattr(variable.tag, "choicezoo_model", None)


def find_origin(model: object) -> Origin | None:
    """Return a model's origin, or None if no factory made it."""
    origin = getattr(model, "_choicezoo", None)
    return origin if origin is not None and origin.model is model else None


def origin_of(model: object) -> Origin:
    """Return a model's origin, or refuse a model that no factory made."""
    origin = find_origin(model)
    if origin is None:
        raise DataError(
            f"This needs a model from a factory in cz.models, not a {type(model).__name__} from elsewhere. "
            "Sample a hand-written model, or a copy made by pm.do or pm.observe, with pm.sample()."
        )
    return origin


def specification_of(model: object, kind: type[Kind]) -> Kind:
    """Return a factory's specification, or refuse a model of another kind."""
    spec = origin_of(model).specification
    if not isinstance(spec, kind):
        raise DataError(f"This cannot be done with a model from {spec.factory}.")
    return spec


def origin_of_variable(variable: TensorVariable) -> Origin | None:
    """Return the origin of a free variable that a factory made. Copies have none."""
    origin = getattr(variable.tag, "choicezoo", None)
    return origin if origin is not None and variable in origin.variables else None


def describe_priors(model: pm.Model) -> pd.Series:
    """Write out the priors of a model from a factory, one row per parameter.

    Parameters
    ----------
    model
        From a factory in `choicezoo.models`.
    """
    priors = origin_of(model).specification.priors
    rows: dict[str, str] = {}
    for name, prior in priors.items():
        texts = prior.describe()
        labels: Iterable[str] = [name]
        if prior.shape and not prior.dist.owner.op.ndim_supp:
            elements = itertools.product(*(model.coords[dim] for dim in model.named_vars_to_dims[name]))
            labels = [f"{name}[{', '.join(map(str, element))}]" for element in elements]
        rows.update(zip(labels, texts))
    return pd.Series(rows, name="prior").rename_axis("parameter")
