"""The part of the PyMC graph that every model of aggregate sales shares: priors, prices and shocks."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.models.core.graph import add_priors
from choicezoo.models.sales.joint_shocks import masked
from choicezoo.models.sales.specification import SalesSpecification


class Population(NamedTuple):
    """`factor` is the Cholesky factor of the tastes' covariance. `x` and `shock` have one row per row."""

    beta: TensorVariable
    factor: TensorVariable
    x: TensorVariable
    shock: TensorVariable


def add_population(model: pm.Model, spec: SalesSpecification) -> Population:
    """Add everything above the consumers to `model`, which must be the current context."""
    values = add_priors(model, spec)
    x, shock = pt.as_tensor(spec.markets.x), pt.zeros(len(spec.markets.x))
    if spec.shocks:
        cov, products = spec.shocks.dense(values["shock_cov"]), len(spec.products)
        grid = pm.MvNormal("shock", np.zeros(products), cov[-products:, -products:], dims=spec.dims["shock"])
        shock = grid[spec.markets.row_market, spec.row_product]
        if spec.first_stage:
            x = x + _add_endogenous(spec, values["first_stage"], cov, grid)
    return Population(values["beta"], spec.tastes.factor(values, pt), x, shock)


def _add_endogenous(
    spec: SalesSpecification, coefficients: TensorVariable, cov: TensorVariable, shock: TensorVariable
) -> TensorVariable:
    """Add the endogenous columns given the shocks, and return what a new draw of them adds to the design.

    That is zero at the observed values. Elsewhere it is exact for a formula that is linear in these columns.
    """
    stage, markets, products = spec.first_stage, spec.markets, len(spec.products)
    assert stage is not None
    observed = stage.observed(markets)
    known = np.tile(spec.present, len(observed))
    source = spec.cells(np.arange(observed.size).reshape(observed.shape)).reshape(known.shape).astype(int)
    expected = pt.dot(stage.matrix(markets).toarray(), coefficients)[source]
    slope = pt.linalg.solve(cov[-products:, -products:], cov[-products:, :-products], assume_a="pos")
    rest = cov[:-products, :-products] - cov[:-products, -products:] @ slope
    endogenous = pm.MvNormal(
        "endogenous",
        (expected + shock @ slope) * known,
        rest if known.all() else masked(rest, known),
        observed=observed.ravel()[source] * known,
        dims=("market", "endogenous_cell"),
    )
    drawn = [
        endogenous[markets.row_market, number * products + spec.row_product]
        for number in range(len(observed))
    ]
    return sum((new - old)[:, None] * slope for new, old, slope in zip(drawn, observed, spec.slopes))
