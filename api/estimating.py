"""The point estimators' front door."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pymc as pm

from choicezoo.data.adding_up import add_up, market_of_tasks
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.files import fold
from choicezoo.estimates import Estimates
from choicezoo.models.control.specification import ControlSpecification
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.specification import origin_of
from choicezoo.sales_estimates import SalesEstimates
from choicezoo.samplers.control.households import estimate_in_two_steps
from choicezoo.samplers.individual.estimate import estimate_logit


def _logit(model: pm.Model, *, covariance: str = "hessian") -> Estimates:
    return Estimates._of(model, estimate_logit(origin_of(model).specification, covariance=covariance))


ESTIMATORS: dict[str, Callable[..., Estimates]] = {
    "mnl": _logit,
    "aggregate_logit": SalesEstimates._estimate,
    "control_function_logit": SalesEstimates._estimate,
}


def mle(model: pm.Model, **options: Any) -> Estimates:
    """Maximise a model's likelihood. Its priors play no part, but its signs and other restrictions hold.

    Parameters
    ----------
    model
        From `mnl`, `aggregate_logit` or `control_function_logit`.
    covariance : {"hessian", "robust"}, optional
        For `mnl`. The robust one is the sandwich, clustered by person. Use it with survey weights, or if people differ.
    samples : int, default 32
        For sales, how many importance points integrate over each market's shocks. It is rounded up to a power of two,
        and to eight for each product.
    consumers : int, optional
        For sales, replace each market by a multinomial sample of this size, as Park and Gupta do. By default every
        consumer counts. `random_seed` fixes the sample.

    Raises
    ------
    EstimationError
        If there is no finite maximum, the search does not converge, or the information matrix is singular.
    """
    factory = _specification(model, "mle", ESTIMATORS).factory
    for name in options:
        require_one_of(
            f"option of cz.mle for {factory} called",
            name,
            list(inspect.signature(ESTIMATORS[factory]).parameters)[1:],
        )
    return ESTIMATORS[factory](model, **options)


def two_step(
    model: pm.Model,
    *,
    market: str,
    instruments: Mapping[str, Iterable[str]] | None = None,
    nodes: int | None = None,
) -> Estimates:
    """Estimate household data with a fixed effect for each product in each market, then regress those on the design.

    These are Park and Gupta's benchmarks: ML/IV with `instruments`, and ML/LS without.

    Parameters
    ----------
    model
        From `mnl`, or from `mixed_logit` with independent normal coefficients. All of a market's tasks must face the
        same values.
    market
        The column that says to which market, such as a week, a task belongs.
    instruments, nodes
        As in `aggregate_logit`. By default 200 nodes integrate over one random coefficient, and 1,024 over more.
    """
    spec: ChoiceSpecification = _specification(model, "two_step", ["mnl", "mixed_logit"])
    if spec.tastes.correlated or spec.tastes.signs.any() or spec.covariates:
        raise DataError(
            "two_step takes independent normal coefficients: correlated=False, and no signs or covariates."
        )
    (sales, varying), (_, of_task) = add_up(spec.choices, market), market_of_tasks(spec.choices, market)
    read = {fold(name) for name in [*spec.design.numeric_columns, *spec.design.levels]}
    if differing := [name for name in varying if fold(name) in read]:
        raise DataError(
            f"{few(differing)} differ among a market's tasks. Use markets in which everyone faces one offer."
        )
    columns = [spec.design.terms[k] for k in spec.tastes.positions]
    options: dict[str, Any] = {
        "correlated": False,
        "signs": None,
        "first_stage": "product",
        "priors": None,
        "pooled": True,
    }
    options |= {
        "random": columns,
        "instruments": instruments,
        "nodes": nodes or (200 if len(columns) == 1 else 1024),
    }
    added = ControlSpecification("two_step", sales, spec.design.formula, exogenous_shock=True, **options)
    return Estimates._of(None, estimate_in_two_steps(spec, added, of_task))


def _specification(model: pm.Model, estimator: str, factories: Iterable[str]) -> Any:
    origin = origin_of(model)
    if not origin.is_unchanged:
        raise DataError(
            f"cz.{estimator} would ignore the variables or potentials that were added to this model."
        )
    if origin.specification.factory not in factories:
        raise DataError(
            f"cz.{estimator} takes {few(factories, 9)}, and not {origin.specification.factory}. Use cz.fit."
        )
    return origin.specification
