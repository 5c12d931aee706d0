"""The point estimators' front door."""

import inspect
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pymc as pm

from choicezoo.data.adding_up import add_up, market_of_tasks
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.files import fold
from choicezoo.data.options import DEFAULT, given
from choicezoo.data.seeds import Seed
from choicezoo.estimates.base import Estimates
from choicezoo.estimates.cells import CellEstimates
from choicezoo.estimates.households import TwoStepEstimates
from choicezoo.families import FAMILIES
from choicezoo.models.core.origin import origin_of
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.sales.control_function import ControlFunction
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.cells.closed_form import estimate_in_closed_form
from choicezoo.samplers.cells.penalised import estimate_by_squares
from choicezoo.samplers.routes import route_for
from choicezoo.samplers.sales.two_step import estimate_in_two_steps

if TYPE_CHECKING:
    from distributed import Client


def mle(
    model: pm.Model,
    *,
    covariance: str = DEFAULT,
    samples: int = DEFAULT,
    consumers: int | None = DEFAULT,
    random_seed: Seed = DEFAULT,
    period_totals: bool = DEFAULT,
    client: "Client | None" = DEFAULT,
    **options: Any,
) -> Estimates:
    """Maximise a model's likelihood. Its priors play no part, but its signs and other restrictions hold.

    Parameters
    ----------
    model
        From `mnl`, `latent_class_logit`, `cell_logit`, `aggregate_logit` or `control_function_logit`.
    covariance : {"hessian", "robust"}, default "hessian"
        For individual choices and cells. The robust one is the sandwich, clustered by person or by the cells'
        `cluster`. Use it with survey weights, or if people differ.
    samples : int, default 32
        For sales, how many importance points integrate over each market's shocks. It is rounded up to a power of two,
        and to eight for each product.
    consumers : int, optional
        For sales, replace each market by a multinomial sample of this size, as Park and Gupta do. By default every
        consumer counts.
    random_seed : optional
        For sales, fixes that sample.
    period_totals : bool, default False
        For binary cells, give each period an effect that makes its predicted total the observed one.
    client : optional
        For cells, a Dask client whose workers make Newton's passes over them.

    Raises
    ------
    EstimationError
        If there is no finite maximum, the search does not converge, or the information matrix is singular.
    """
    options |= given(covariance=covariance, period_totals=period_totals, client=client)
    options |= given(samples=samples, consumers=consumers, random_seed=random_seed)
    estimators = {name: family.estimator for name, family in FAMILIES.items() if family.estimator}
    factory = _specification(model, "mle", estimators).factory
    valid = list(inspect.signature(estimators[factory]).parameters)[1:]
    for name in options:
        require_one_of(f"option of cz.mle for {factory} called", name, valid)
    return estimators[factory](model, **options)


def quasi_analytic(
    model: pm.Model,
    *,
    epsilon: float = 1e-5,
    method: str | None = None,
    weights: str = "cells",
    period_weight: float = 0.0,
    prevalence: float | None = None,
    sample_rate: str = "observed",
) -> CellEstimates:
    """Regress the cells' log odds on the design: Stoltenberg's closed form. `mle` gives the exact estimate.

    Parameters
    ----------
    model
        From `cell_logit`. A multinomial choice is stacked as binary rows.
    epsilon
        The rate that a cell of all zeros gets, and 1 less that of a cell of all ones.
    method
        ``"least_squares"``, or ``"gibson_johnson"`` for steps I to V of section 3, which is the default if the model
        has signs, an order, or a bound that least squares breaks. Both meet the restrictions.
    weights
        ``"cells"`` weighs all cells alike, as the paper does. ``"rows"`` weighs them by their size, and ``"precision"``
        by that of their log odds, which comes much closer to the exact estimate.
    period_weight
        The weight, in average cells, of one more row for each period's means. Equation 12 has 1.
    prevalence
        The population's rate of ones, if the sample's differs. It corrects the intercept (King and Zeng, 2001).
    sample_rate : {"observed", "fitted"}
        The rate from which that correction starts. The regression's own ``"fitted"`` rate is far too low where ones
        are rare, so this choice corrects the intercept even without a `prevalence`, towards the observed rate.
    """
    options: dict[str, Any] = {
        "epsilon": epsilon,
        "method": method,
        "weights": weights,
        "period_weight": period_weight,
        "sample_rate": sample_rate,
    }
    spec = _specification(model, "quasi_analytic", ["cell_logit"])
    return CellEstimates._of(model, estimate_in_closed_form(spec, **options, prevalence=prevalence))


def penalised_least_squares(model: pm.Model, *, period_weight: float = 1.0) -> CellEstimates:
    """Minimise the squared errors of the probabilities and of the periods' totals: Stoltenberg's equation 9.

    Parameters
    ----------
    model
        From `cell_logit`, for binary cells that were counted with `period=`.
    period_weight
        The weight of the totals. The paper's is 1. With 0 the cells need no periods.
    """
    spec = _specification(model, "penalised_least_squares", ["cell_logit"])
    return CellEstimates._of(model, estimate_by_squares(spec, period_weight))


def two_step(
    model: pm.Model,
    *,
    market: str,
    instruments: Mapping[str, Iterable[str]] | None = None,
    nodes: int | None = None,
) -> TwoStepEstimates:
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
    reference = (
        None if spec.sets.none else origin_of(model).arguments["reference"] or spec.sets.alternatives[0]
    )
    sales, varying = add_up(spec.choices, market, reference)
    _, of_task = market_of_tasks(spec.choices, market)
    read = {fold(name) for name in [*spec.design.numeric_columns, *spec.design.levels]}
    if differing := [name for name in varying if fold(name) in read]:
        raise DataError(
            f"{few(differing)} differ among a market's tasks. Use markets in which everyone faces one offer."
        )
    columns = [spec.design.terms[k] for k in spec.tastes.positions]
    added = SalesSpecification(
        "two_step",
        sales,
        spec.design.formula,
        shocks=partial(ControlFunction, pooled=True),
        random=columns,
        correlated=False,
        instruments=instruments,
        nodes=nodes or (200 if len(columns) == 1 else 1024),
    )
    return TwoStepEstimates._of(None, estimate_in_two_steps(spec, added, of_task))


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
    route_for(origin.specification)  # refuses a subclass, whose density the estimators would not follow
    return origin.specification
