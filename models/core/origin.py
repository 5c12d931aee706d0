"""What a factory knows about its model beyond the graph, kept on the `pm.Model` for samplers and analysis."""

import functools
import inspect
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ParamSpec

import numpy as np
import pandas as pd
import pymc as pm

from choicezoo.data.errors import DataError

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Origin:
    """A factory's record of a model: its specification, the variables that it put there, and its arguments."""

    specification: Any
    model: pm.Model
    variables: tuple[Any, ...]
    arguments: dict[str, Any] = field(default_factory=dict, compare=False)

    @property
    def is_unchanged(self) -> bool:
        """Whether the model still has the factory's density, with no variable or potential added."""
        return set(self.variables) == {*self.model.basic_RVs, *self.model.potentials}


def record(model: pm.Model, specification: Any) -> pm.Model:
    """Mark a finished model, and its free variables, with their origin."""
    origin = model._choicezoo = Origin(specification, model, tuple(model.basic_RVs))
    for variable in model.free_RVs:
        variable.tag.choicezoo = origin
    return model


def factory(build: Callable[Arguments, pm.Model]) -> Callable[Arguments, pm.Model]:
    """Make a factory keep a copy of its arguments, from which a saved fit can build the model again."""
    signature = inspect.signature(build)

    @functools.wraps(build)
    def recording(*given: Arguments.args, **named: Arguments.kwargs) -> pm.Model:
        try:
            bound = signature.bind(*given, **named)
        except TypeError as error:
            raise TypeError(f"{build.__name__}() {error}") from None
        bound.apply_defaults()
        arguments = {name: _copied(value) for name, value in bound.arguments.items()}
        if "random_seed" in arguments and not isinstance(arguments["random_seed"], int):
            # Only a subsample uses the seed. Without one, the same call must be the same model to a checkpoint.
            drawn = int(np.random.default_rng(arguments["random_seed"]).integers(2**63))
            arguments["random_seed"] = None if arguments["subsample"] is None else drawn
        model = build(**arguments)  # type: ignore[call-arg]
        origin_of(model).arguments.update(arguments)
        return model

    return recording


def _copied(value: Any) -> Any:
    """Copy dicts and collections, which may be changed later or read only once."""
    if isinstance(value, Mapping):
        return {key: _copied(part) for key, part in value.items()}
    is_collection = isinstance(value, Iterator | Collection) and not isinstance(value, str | pd.DataFrame)
    return [_copied(part) for part in value] if is_collection else value


def remember_model(variable: Any) -> Any:
    """Note the current model on a new variable. PyMC shows a step's `competence` the variable alone."""
    variable.tag.choicezoo_model = pm.modelcontext(None)
    return variable


def model_of(variable: Any) -> pm.Model | None:
    """Return the model of a free variable from a factory or of one of our distributions. Copies have none."""
    origin = getattr(variable.tag, "choicezoo", None)
    model = origin.model if origin else getattr(variable.tag, "choicezoo_model", None)
    return model if model is not None and variable in model.free_RVs else None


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


def unchanged_origin(variable: Any) -> Origin | None:
    """Return the origin of a free variable whose model is as its factory left it. Copies have none."""
    origin = getattr(variable.tag, "choicezoo", None)
    return origin if origin is not None and variable in origin.variables and origin.is_unchanged else None


def describe_priors(model: pm.Model) -> pd.Series:
    """Write out the priors of a model from a factory, one row per parameter."""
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
