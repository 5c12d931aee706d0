"""What the families' priors share: scales that follow the data's units, and the user's replacements."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.rank import least_squares
from choicezoo.models.core.priors import Prior, with_elements
from choicezoo.models.core.specification import Specification
from choicezoo.models.distributions.covariances import LKJ
from choicezoo.models.population.tastes import Tastes


def taste_priors(
    x: np.ndarray, constant: np.ndarray, tastes: Tastes, *, least_spread: np.ndarray | float = 0.0
) -> dict[str, TensorVariable]:
    """Return the default priors of the coefficients and of their spread across people.

    For the second, each column counts as varying by at least its `least_spread`.
    """
    dists = {"beta": pm.Normal.dist(0, _coefficient_sd(x, constant))}
    if len(tastes):
        spread = np.where(constant, 1.0, np.maximum(_spread(x, np.ones((len(x), 1))), least_spread))[
            tastes.positions
        ]
        dists["taste_sd"] = pm.HalfNormal.dist(np.where(tastes.lognormal, 1.0, 2.5 / spread))
    if tastes.correlated:
        dists["taste_corr"] = LKJ.dist(len(tastes), 2)
    return dists


def replace_priors(spec: Specification, dists: dict[str, TensorVariable], given: object) -> dict[str, Prior]:
    """Return the prior of each free population variable, in the model's order: the one `given`, or the default."""
    if not isinstance(given, Mapping | None):
        raise DataError(f"priors must be a dict from variables to distributions, not {given!r}.")
    given = dict(given or {})
    valid = [*dists, "taste_cov"] if len(spec.tastes) else list(dists)
    for name in given:
        require_one_of("variable with a prior called", name, valid)
    if "taste_cov" in given:
        if {"taste_sd", "taste_corr"} & set(given) or (len(spec.tastes) > 1 and not spec.tastes.correlated):
            raise DataError("A prior on taste_cov needs correlated=True, and none on taste_sd or taste_corr.")
        dists = {name: dist for name, dist in dists.items() if name not in ("taste_sd", "taste_corr")}
    coords = spec.coords
    priors = {}
    for name, dims in spec.dims.items():
        if name not in dists and name not in given:
            continue
        labels = [coords[dim] for dim in dims]
        shape = tuple(map(len, labels))
        dist = given.get(name, dists.get(name))
        if isinstance(dist, Mapping) and len(shape) == 1:
            priors[name] = with_elements(name, Prior.read(name, dists[name], shape), dist, list(labels[0]))
        else:
            priors[name] = Prior.read(name, dist, shape)
    return priors


def _spread(x: np.ndarray, constants: np.ndarray) -> np.ndarray:
    """Return the root mean square of what `constants` leave unexplained of each column, or else of all of it."""
    size = np.sqrt(np.mean(x**2, axis=0))
    rest = np.sqrt(np.mean((x - constants @ least_squares(constants, x)) ** 2, axis=0))
    return np.where(rest > 1e-8 * size, rest, size)


def _coefficient_sd(x: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """Let a typical change in a column move utility by 5, and the constants offset any column's level."""
    constants, others = x.compress(constant, axis=1), x.compress(~constant, axis=1)
    sd = np.empty(len(constant))
    sd[~constant] = 5 / _spread(others, constants)
    levels = least_squares(constants, others)
    sd[constant] = np.sqrt(10**2 + ((levels * sd[~constant]) ** 2).sum(axis=1))
    return sd
