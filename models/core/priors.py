"""Priors that a user can read and replace, and whose parameters a sampler can read."""

import inspect
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import rvs_in_graph
from pytensor.compile import SharedVariable
from pytensor.graph import ancestors
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import MakeVector

from choicezoo.data.errors import DataError, require_one_of
from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.dependence import parameters as parameters_of
from choicezoo.models.core.dependence import with_typical_values
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.distributions.covariances import LKJ

# What a factory takes as priors=: for each variable, a distribution or a dict of them by element.
Priors = Mapping[str, TensorVariable | Mapping[str, TensorVariable]]
FAMILIAR = ("Normal", "HalfNormal", "LogNormal", "Lognormal", "Uniform", "Beta")
LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Prior:
    """An unnamed PyMC distribution of one variable's shape, with its family and its parameters' values.

    Parameters that depend on other variables have typical values here, from which a sampler can start.
    """

    dist: TensorVariable
    family: str
    parameters: tuple[np.ndarray, ...]
    shape: tuple[int, ...]

    @classmethod
    def read(cls, name: str, dist: object, shape: tuple[int, ...]) -> "Prior":
        """Check the distribution given for the variable `name`, and broadcast it to `shape`."""
        if not isinstance(dist, TensorVariable) or not hasattr(
            getattr(dist.owner, "op", None), "dist_params"
        ):
            raise DataError(
                f"The prior of {name!r} must be a distribution such as pm.Normal.dist(0, 1), not {dist!r}."
            )
        op = dist.owner.op
        family = op._print_name[0]
        if family in ("Flat", "HalfFlat") or getattr(op, "extended_signature", "") is None:
            raise DataError(
                f"The prior of {name!r} must be a proper distribution of a plain family, not {family}."
            )
        inputs = op.dist_params(dist.owner)
        if dist.name is not None:
            raise DataError(f"The prior of {name!r} must come from .dist(), and so have no name.")
        typical = {value: with_typical_values(value) for value in inputs if rvs_in_graph([value])}
        parameters = tuple(
            np.asarray(typical.get(value, value).eval(mode=UNCOMPILED), dtype=float) for value in inputs
        )
        if family.startswith("LKJCorr") and len(shape) == 2 and parameters[0] == shape[0]:
            return cls.read(name, LKJ.dist(shape[0], inputs[1] if typical else parameters[1]), shape)
        fixed = graph_replace(dist, typical) if typical else dist
        given = tuple(int(length) for length in fixed.shape.eval(mode=UNCOMPILED))
        if given not in (shape, shape[len(shape) - op.ndim_supp :]) or dist.dtype.startswith("int"):
            raise DataError(
                f"The prior of {name!r} must be continuous, of shape {shape}. It has shape {given}."
            )
        if not all(map(_is_valid, _positive_parameters(family, parameters, shape))):
            raise DataError(
                f"The prior of {name!r} is not a proper {family} distribution. Check its parameters."
            )
        return cls(change_dist_size(dist, shape[: len(shape) - op.ndim_supp]), family, parameters, shape)

    def unnamed(self) -> TensorVariable:
        """Return a copy for another model. `dist` itself became a variable of this one."""
        copy = self.dist.owner.clone().outputs[self.dist.index]
        copy.name = None
        return copy

    def broadcast(self) -> list[np.ndarray]:
        """Return the parameters of a univariate family, each with the variable's shape."""
        return [np.broadcast_to(values, self.shape).copy() for values in self.parameters]

    def expressions(self) -> list[Tensor]:
        """Return what `broadcast` does, with an expression for each parameter that is not a constant."""
        pairs = zip(parameters_of(self.dist), self.broadcast())
        return [pt.broadcast_to(one, self.shape) if _named_inputs(one) else values for one, values in pairs]

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of a Uniform or Beta prior."""
        if self.family == "Beta":
            return np.zeros(self.shape), np.ones(self.shape)
        lower, upper = self.broadcast()
        return lower, upper

    def describe(self) -> list[str]:
        """Write the prior out: once per element if its family is univariate, else once."""
        if any(map(_named_inputs, parameters_of(self.dist))):
            return self._describe_hierarchical()
        if self.family in ("LKJ", "InverseWishartCorr"):
            return [f"{self.family}({self.parameters[0].item():.3g})"]
        if self.family == "InverseWishart":
            nu, scale = self.parameters
            diagonal = np.array2string(
                np.diagonal(scale, 0, -2, -1).ravel(), formatter={"all": "{:.3g}".format}
            )
            return [f"InverseWishart(nu={nu.item():.3g}, scale with diagonal {' '.join(diagonal.split())})"]
        if self.dist.owner.op.ndim_supp:
            return [self.family]
        shown = self._arguments()
        return [
            f"{self.family}({', '.join(f'{prefix}{values.flat[i]:.3g}' for prefix, values in shown)})"
            for i in range(self._size)
        ]

    def _describe_hierarchical(self) -> list[str]:
        """Name the variables that stand in the place of numbers."""
        given = parameters_of(self.dist)
        if self.dist.owner.op.ndim_supp or self.family not in FAMILIAR:
            names = ", ".join(sorted({name for one in given for name in _named_inputs(one)}))
            return [f"{self.family}, given {names}"] * (1 if self.dist.owner.op.ndim_supp else self._size)
        shown = list(zip(given, self.broadcast()))[self.family == "HalfNormal" :]
        return [
            f"{self.family}({', '.join(_element_text(one, values, i) for one, values in shown)})"
            for i in range(self._size)
        ]

    @property
    def _size(self) -> int:
        return int(np.prod(self.shape))

    def _arguments(self) -> list[tuple[str, np.ndarray]]:
        """Return what PyMC's `.dist` takes, each with its keyword unless the order is well known."""
        values = self.broadcast()
        if self.family in FAMILIAR:
            return [("", one) for one in values[self.family == "HalfNormal" :]]
        if self.family == "Exponential":  # PyMC takes rates, and stores scales
            return [("lam=", 1 / values[0])]
        if self.family == "Gamma":
            return [("alpha=", values[0]), ("beta=", 1 / values[1])]
        logp = getattr(getattr(pm, self.family, None), "logp", None)
        names = list(inspect.signature(logp).parameters)[1:] if logp else []
        return [(f"{name}=" if name else "", one) for one, name in zip(values, chain(names, repeat("")))]

    def log_density(self) -> LogDensity:
        """Return a function from a vector to its log density, up to a constant, and the gradient."""
        if self.family in ("Normal", "HalfNormal"):
            mean, sd = map(np.ravel, self.broadcast())

            def normal(value: np.ndarray) -> tuple[float, np.ndarray]:
                score = (value - mean) / sd
                return -0.5 * float(score @ score), -score / sd

            return normal
        if self.family == "Beta":
            a, b = (values.ravel() - 1 for values in self.broadcast())
            return lambda value: (a @ np.log(value) + b @ np.log1p(-value), a / value - b / (1 - value))
        if self.family == "Uniform":
            low, high = map(np.ravel, self.broadcast())
            return lambda value: (
                0.0 if np.all((low <= value) & (value <= high)) else -np.inf,
                np.zeros_like(value),
            )
        value = pt.vector("value", shape=(self._size,))
        total = pm.logp(self.dist, value.reshape(self.shape)).sum()
        compiled = pm.compile([value], [total, pt.grad(total, value)])
        lock = threading.Lock()

        def general(value: np.ndarray) -> tuple[float, np.ndarray]:
            with lock:  # chains run in threads, and a compiled function reuses its storage
                density, gradient = compiled(value)
                return float(density), np.array(gradient)

        return general


def _named_inputs(expression: TensorVariable) -> list[str]:
    """Name the random variables and the data on which an expression depends directly."""
    random = rvs_in_graph([expression])
    found = ancestors([expression], blockers=random)
    return sorted(
        {one.name or "?" for one in found if one in random or (isinstance(one, SharedVariable) and one.name)}
    )


def _element_text(expression: TensorVariable, values: np.ndarray, place: int) -> str:
    """Write one element of a parameter: a number, a variable's name, or the variables that it follows."""
    if expression.owner and isinstance(expression.owner.op, MakeVector):
        expression = expression.owner.inputs[place % len(expression.owner.inputs)]
    if names := _named_inputs(expression):
        return expression.name or f"f({', '.join(names)})"
    return f"{values.flat[place]:.3g}"


def _positive_parameters(
    family: str, parameters: tuple[np.ndarray, ...], shape: tuple[int, ...]
) -> list[np.ndarray]:
    """Return what must be positive in the families whose densities the samplers work out themselves."""
    if family in ("InverseWishart", "InverseWishartCorr"):
        nu, scale = parameters
        return [nu - shape[-1] + 1, np.linalg.eigvalsh(scale), np.isclose(scale, scale.mT).astype(float)]
    return (
        {"Normal": [parameters[-1]], "HalfNormal": [parameters[-1]], "LKJ": [parameters[0]]}.get(family, [])
        if parameters
        else []
    )


def _is_valid(values: np.ndarray) -> bool:
    return bool(np.all(np.isfinite(values) & (values > 0)))


def with_elements(name: str, default: Prior, changes: Mapping[str, Any], labels: Sequence[str]) -> Prior:
    """Replace the priors of some labelled elements by others of the same family."""
    parameters = [list(values) for values in default.broadcast()]
    for label, dist in changes.items():
        require_one_of(f"element of {name} called", label, labels)
        prior = Prior.read(f"{name}[{label}]", dist, ())
        if prior.family != default.family:
            raise DataError(
                f"The prior of one element of {name!r} must be {default.family} like the others, not "
                f"{prior.family}. To change the family, give one distribution for all of {name!r}."
            )
        for values, value, given in zip(parameters, prior.parameters, parameters_of(prior.dist)):
            values[list(labels).index(label)] = given if _named_inputs(given) else value.item()
    mean, sd = (
        pt.stack(values) if any(isinstance(one, TensorVariable) for one in values) else np.array(values)
        for values in parameters
    )
    return Prior.read(
        name,
        pm.Normal.dist(mean, sd) if default.family == "Normal" else pm.HalfNormal.dist(sd),
        default.shape,
    )
