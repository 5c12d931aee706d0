"""Point estimates of the multinomial logit."""

from dataclasses import replace

import numpy as np

from choicezoo.data.errors import DataError, require_one_of
from choicezoo.models.core.restrictions import Restrictions
from choicezoo.models.individual.likelihood import group_information, score_groups
from choicezoo.models.individual.packing import PackedTasks
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.samplers.optimize.maximum import Maximum, Objective, maximise


def _objective(packed: PackedTasks) -> Objective:
    def objective(beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        values, scores = score_groups(packed, beta[None])
        return values.sum(), scores.sum(axis=0), group_information(packed, beta[None]).sum(axis=0)

    return objective


def posterior_mode(spec: ChoiceSpecification) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode and covariance of a normal approximation, as if everyone were alike."""
    likelihood = _objective(spec.packed)
    mean, sd = spec.utility_prior()

    def objective(beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, gradient, information = likelihood(beta)
        distance = (beta - mean) / sd
        return value - distance @ distance / 2, gradient - distance / sd, information + np.diag(sd**-2)

    found = maximise(objective, np.zeros(len(mean)), spec.terms, spec.weights.sum(), separable=False)
    return found.params, found.cov


def dispersed_location(
    spec: ChoiceSpecification, rng: np.random.Generator, mode: np.ndarray, cov: np.ndarray
) -> np.ndarray:
    """Return normal values about two standard errors from the mode. One with a sign is at least one from zero."""
    root = np.linalg.cholesky(cov)
    beta = mode + 2 * root @ rng.standard_normal(len(mode))
    if spec.money:
        beta = spec.money.tastes(beta, root.diagonal()[spec.money.place])
    return np.where(spec.tastes.signs, np.log(np.maximum(beta * spec.tastes.signs, root.diagonal())), beta)


def sandwich(scores: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Return the covariance that is robust to clustering, given each person's scores."""
    people, terms = scores.shape
    if people <= terms:
        raise DataError(f"{people} people are too few for a robust covariance of {terms} terms.")
    influence = scores @ cov
    return influence.T @ influence * people / (people - 1)


def estimate_logit(spec: ChoiceSpecification, *, covariance: str = "hessian") -> Maximum:
    """Maximise the likelihood. A ``"robust"`` covariance is the sandwich, clustered by person."""
    require_one_of("kind of covariance", covariance, ["hessian", "robust"])
    if len(spec.tastes):
        raise DataError(
            "cz.mle takes mnl, not random coefficients for individual choices. Use cz.fit for those."
        )
    found = refit_logit(spec, spec.weights, np.zeros(len(spec.terms)))
    if covariance == "hessian":
        return found
    cov = sandwich(score_groups(spec.pack(by_person=True)[1], found.params[None])[1], found.cov)
    return replace(found, cov=cov, notes=[*found.notes, "Standard errors are robust, clustered by person."])


def refit_logit(spec: ChoiceSpecification, weights: np.ndarray, start: np.ndarray) -> Maximum:
    """Maximise the likelihood with other weights of the tasks."""
    packed = spec.packed._replace(
        weights=np.maximum(weights[spec.events.task] if spec.events else weights, 1e-100)
    )
    restrictions = Restrictions.of_signs(spec.tastes.signs, spec.terms)
    return maximise(_objective(packed), start, spec.terms, weights.sum(), restrictions)


def resample_logit(spec: ChoiceSpecification, rng: np.random.Generator, start: np.ndarray) -> np.ndarray:
    """Return the estimate from one bootstrap sample of people, each with all their tasks."""
    people = len(spec.tasks.people)
    counts = np.bincount(rng.integers(people, size=people), minlength=people)
    return refit_logit(spec, spec.weights * counts[spec.tasks.person], start).params
