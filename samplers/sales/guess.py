"""A rough fit of a model of sales by least squares, from which searches and chains start."""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.models.sales.inversion import NO_GRADIENT, Inverter
from choicezoo.models.sales.specification import SalesSpecification


class RoughFit(NamedTuple):
    """`values` of `beta`, the tastes' `factor` and any first stage.

    The mean utilities were regressed on the design and on the (column, row) price `residuals`. Those have the
    coefficients `control`, and `rest` is what the regression leaves.
    """

    values: Values
    residuals: np.ndarray
    control: np.ndarray
    rest: np.ndarray


def taste_units(spec: SalesSpecification) -> np.ndarray:
    """Return a large but plausible standard deviation of each taste. A log-normal one's is of its logarithm."""
    return np.where(spec.tastes.lognormal, 0.5, spec.units[spec.tastes.positions])


def rough_fit(spec: SalesSpecification, shares: np.ndarray, sd: np.ndarray) -> RoughFit:
    """Invert the shares for tastes with these standard deviations, in `taste_units`, and regress the utilities."""
    markets = spec.markets
    values = {"factor": np.diag(sd * taste_units(spec))}
    if spec.demographics:
        values |= spec.demographics.free_part(np.zeros(spec.demographics.is_listed.shape))
    if spec.first_stage:
        values["first_stage"] = spec.first_stage.estimate
    residuals = spec.residuals(values)

    # A log-normal taste's spread depends on its mean, which is not known yet, so it is left out.
    normal = {"beta": spec.tastes.signs, "factor": values["factor"] * ~spec.tastes.lognormal}
    nodes, _ = spec.integration.at(values | normal)
    inverter = Inverter(markets.starts, spec.x_random, markets.log_odds(shares), spec.row_product)
    inverter.solve(shares, nodes, NO_GRADIENT)

    regressors = np.column_stack([markets.x, residuals.T])
    lengths = np.linalg.norm(regressors, axis=0)
    fitted = np.linalg.lstsq(regressors / lengths, inverter.delta)[0] / lengths
    values["beta"], control = np.split(fitted, [len(spec.terms)])
    return RoughFit(values, residuals, control, inverter.delta - regressors @ fitted)
