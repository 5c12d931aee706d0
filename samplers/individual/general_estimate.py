"""Point estimates where the log likelihood is not concave: with nests, in money, or with latent classes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.errors import EstimationError, few
from choicezoo.models.core.arrays import Values
from choicezoo.models.individual.likelihood import score_people
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.samplers.individual.estimate import posterior_mode, sandwich
from choicezoo.samplers.moves.nuts import Density, Point
from choicezoo.samplers.optimize.maximum import Maximum
from choicezoo.samplers.optimize.quasi_newton import climb, settle
from choicezoo.samplers.segments.class_density import ClassDensity
from choicezoo.samplers.segments.modes import Search, posterior_modes

# At 1 the allocations would have no effect, and so no gradient.
FIRST_LOGSUM = 0.7
REPORTED = ("class_beta", "class_share", "membership_effect", "beta", "scale", "logsum", "allocation")


class Surface(NamedTuple):
    """A log likelihood in coordinates whose unit is a change that matters, with a name for each of those."""

    density: Density
    person_scores: Callable[[np.ndarray], np.ndarray]
    values: Callable[[np.ndarray], Values]
    names: list[str]
    start: np.ndarray
    scale: np.ndarray


def estimate_in_general(spec: ChoiceSpecification, covariance: str) -> Maximum:
    """Maximise the likelihood. Its details have a `draw`, from standard normal numbers to the model's variables."""
    with np.errstate(all="ignore"):
        surface = _of_classes(spec) if isinstance(spec, ClassSpecification) else _of_form(spec)
        point, scale = climb(surface.density, surface.density(surface.start), surface.scale)
        point, root = settle(surface.density, point, scale, np.array(surface.names))
    notes = []
    if covariance == "robust":
        root = np.linalg.cholesky(sandwich(surface.person_scores(point.position), root @ root.T))
        notes.append("Standard errors are robust, clustered by person.")

    def draw(z: np.ndarray) -> Values:
        values = surface.values(point.position + root @ z)
        return values | spec.derived(values)

    size = len(root)
    found = draw(np.zeros(size))
    _require_signs(spec, found)
    params = _reported(spec, found)
    steps = 1e-4 * np.eye(size)
    slopes = np.array([_flat(spec, draw(step)) - _flat(spec, draw(-step)) for step in steps]) / 2e-4
    if above := [name for name, value in params.items() if str(name).startswith("logsum[") and value > 1]:
        notes.append(
            f"{few(above)} is above 1, which utility maximisation allows only for some values of the columns."
        )
    count = spec.packed.size if isinstance(spec, ClassSpecification) else spec.weights.sum()
    return Maximum(
        list(params.index),
        params.to_numpy(),
        slopes.T @ slopes,
        point.log_density,
        count,
        size,
        notes=notes,
        details={"draw": draw},
    )


def _names(spec: ChoiceSpecification, values: Values) -> list[str]:
    """Under classes `beta` only restates the rest."""
    return [name for name in REPORTED if name in values and not (name == "beta" and "class_beta" in values)]


def _flat(spec: ChoiceSpecification, values: Values) -> np.ndarray:
    return np.concatenate([np.ravel(values[name]) for name in _names(spec, values)])


def _reported(spec: ChoiceSpecification, values: Values) -> pd.Series:
    labels = [label for name in _names(spec, values) for label in _labels(spec, name)]
    return pd.Series(_flat(spec, values), labels)


def _labels(spec: ChoiceSpecification, name: str) -> list[str]:
    """A coefficient has its term's name, as in the plain logit's estimates."""
    if not (dims := spec.dims[name]):
        return [name]
    elements = [
        ", ".join(map(str, own)) for own in pd.MultiIndex.from_product([spec.coords[dim] for dim in dims])
    ]
    return elements if name == "beta" else [f"{name}[{element}]" for element in elements]


def _require_signs(spec: ChoiceSpecification, values: Values) -> None:
    if broken := np.array(spec.terms)[spec.with_scale(values)["beta"] * spec.tastes.signs < 0].tolist():
        raise EstimationError(
            f"At the maximum, the coefficient of {few(broken)} has the sign that signs= or wtp= rules out. "
            "Leave that option out, or use cz.fit."
        )


def _of_form(spec: ChoiceSpecification) -> Surface:
    beta, cov = posterior_mode(spec)
    units, sd = spec.units, np.sqrt(cov.diagonal())
    root = np.linalg.cholesky(cov)
    if money := spec.money:
        beta = money.tastes(beta, sd[money.place])
        root = np.linalg.solve(money.jacobian(beta[None])[0], root)
        units = np.where(money.is_price, units, units / beta[money.place])
    nests = {
        name: spec.priors[name].shape[0] for name in ("logsum", "allocation_logit") if name in spec.priors
    }
    cuts = np.cumsum([len(beta), *nests.values()])
    units = np.append(units, np.ones(cuts[-1] - len(beta)))
    start = np.concatenate(
        [beta, np.full(nests.get("logsum", 0), FIRST_LOGSUM), np.zeros(nests.get("allocation_logit", 0))]
    )
    scale = 0.1 * np.eye(len(start))
    scale[: len(beta), : len(beta)] = root / units[: len(beta), None]

    def values(position: np.ndarray) -> Values:
        tastes, *rest = np.split(position * units, cuts[:-1])
        return {**(money.split(tastes) if money else {"beta": tastes}), **dict(zip(nests, rest))}

    def scored(position: np.ndarray, by_person: bool) -> tuple[float, np.ndarray]:
        packing, packed = spec.pack(by_person=True) if by_person else (spec.packing, spec.packed)
        found = values(position)
        form = spec.form(found, packing)._replace(signs=np.zeros(len(beta)))
        logs, scores, by_nests = score_people(
            packed, np.tile((position * units)[: len(beta)], (packed.size, 1)), form
        )
        rest = spec.nesting.pull_back(found, by_nests) if spec.nesting else {}
        is_valid = np.all(found.get("logsum", 1) > 0)
        return logs.sum() if is_valid else -np.inf, np.hstack(
            [scores, *(rest[name] for name in nests)]
        ) * units

    def density(position: np.ndarray) -> Point:
        value, scores = scored(position, False)
        return Point(position, value, scores.sum(axis=0))

    names = [*spec.terms, *(label for name in nests for label in _labels(spec, name))]
    return Surface(density, lambda position: scored(position, True)[1], values, names, start / units, scale)


def _of_classes(spec: ClassSpecification) -> Surface:
    """Climb the likelihood from each mode of the posterior."""
    likelihood = ClassDensity(spec, spec.packed, None)
    search = Search(spec)
    peaks = [(search.climbed(mode.peak.position, likelihood), mode.root) for mode in posterior_modes(spec)]
    best, root = max(peaks, key=lambda pair: pair[0].log_density)
    units = likelihood.units

    def density(position: np.ndarray) -> Point:
        point = likelihood(position * units)
        return Point(position, point.log_density, point.gradient * units)

    names = _labels(spec, "class_beta")
    return Surface(
        density,
        lambda position: likelihood.person_scores(position * units) * units,
        lambda position: likelihood.values(position * units),
        names + ["the classes' shares"] * (len(units) - len(names)),
        best.position / units,
        root / units[:, None],
    )
