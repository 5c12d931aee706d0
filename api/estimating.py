"""The point estimators' front door."""

import inspect
from collections.abc import Callable
from typing import Any

import pymc as pm

from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.estimates import Estimates
from choicezoo.models.specification import origin_of
from choicezoo.samplers.individual.estimate import estimate_logit
from choicezoo.samplers.maximum import Maximum

ESTIMATORS: dict[str, tuple[Callable[..., Maximum], type[Estimates]]] = {
    "mnl": (estimate_logit, Estimates),
}


def mle(model: pm.Model, **options: Any) -> Estimates:
    """Maximise a model's likelihood. Its priors play no part, but its signs and other restrictions hold.

    Parameters
    ----------
    model
        From `mnl`.
    covariance : {"hessian", "robust"}, optional
        For `mnl`. The robust one is the sandwich, clustered by person. Use it with survey weights, or if people differ.

    Raises
    ------
    EstimationError
        If there is no finite maximum, the search does not converge, or the information matrix is singular.
    """
    origin = origin_of(model)
    if not origin.is_unchanged:
        raise DataError(
            "cz.mle would ignore the variables or potentials that were added to this model. Use cz.fit."
        )
    if (factory := origin.specification.factory) not in ESTIMATORS:
        raise DataError(f"cz.mle takes {few(ESTIMATORS, 9)}, and not {factory}. Use cz.fit.")
    estimator, kind = ESTIMATORS[factory]
    for name in options:
        require_one_of(
            f"option of cz.mle for {factory} called", name, list(inspect.signature(estimator).parameters)[1:]
        )
    return kind._of(model, estimator(origin.specification, **options))
