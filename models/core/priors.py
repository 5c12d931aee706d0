"""Priors that a user can read and replace, and whose parameters a sampler can read."""

import inspect
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import rvs_in_graph
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError, require_one_of
from choicezoo.models.distributions.covariances import LKJ

# Evaluates a few constants without waiting for a compiler.
UNCOMPILED = pytensor.Mode(linker="py", optimizer=None)

# What a factory takes as priors=: for each variable, a distribution or a dict of them by element.
Priors = Mapping[str, TensorVariable | Mapping[str, TensorVariable]]
FAMILIAR = ("Normal", "HalfNormal", "LogNormal", "Lognormal", "Uniform", "Beta")
LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Prior:
    """An unnamed PyMC distribution of one variable's shape, with its family and its parameters' values."""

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
        if dist.name is not None or rvs_in_graph(inputs):
            raise DataError(f"The prior of {name!r} must come from .dist(), with numbers as its parameters.")
        parameters = tuple(np.asarray(value.eval(mode=UNCOMPILED), dtype=float) for value in inputs)
        if family.startswith("LKJCorr") and len(shape) == 2 and parameters[0] == shape[0]:
            return cls.read(name, LKJ.dist(shape[0], parameters[1]), shape)
        given = tuple(int(length) for length in dist.shape.eval(mode=UNCOMPILED))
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

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of a Uniform or Beta prior."""
        if self.family == "Beta":
            return np.zeros(self.shape), np.ones(self.shape)
        lower, upper = self.broadcast()
        return lower, upper

    def describe(self) -> list[str]:
        """Write the prior out: once per element if its family is univariate, else once."""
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
            for i in range(int(np.prod(self.shape)))
        ]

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
        value = pt.vector("value", shape=(int(np.prod(self.shape)),))
        total = pm.logp(self.dist, value.reshape(self.shape)).sum()
        compiled = pm.compile([value], [total, pt.grad(total, value)])
        lock = threading.Lock()

        def general(value: np.ndarray) -> tuple[float, np.ndarray]:
            with lock:  # chains run in threads, and a compiled function reuses its storage
                density, gradient = compiled(value)
                return float(density), np.array(gradient)

        return general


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
    parameters = default.broadcast()
    for label, dist in changes.items():
        require_one_of(f"element of {name} called", label, labels)
        prior = Prior.read(f"{name}[{label}]", dist, ())
        if prior.family != default.family:
            raise DataError(
                f"The prior of one element of {name!r} must be {default.family} like the others, not "
                f"{prior.family}. To change the family, give one distribution for all of {name!r}."
            )
        for values, value in zip(parameters, prior.parameters):
            values[list(labels).index(label)] = value
    mean, sd = parameters
    return Prior.read(
        name,
        pm.Normal.dist(mean, sd) if default.family == "Normal" else pm.HalfNormal.dist(sd),
        default.shape,
    )
