"""A rough fit of a model of sales by least squares, from which searches and chains start."""

from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.models.core.arrays import Values
from choicezoo.models.sales.inversion import NO_GRADIENT, Inverter
from choicezoo.models.sales.specification import SalesSpecification

FIRST_LOGSUM = 0.7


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


def rough_fit(
    spec: SalesSpecification, shares: np.ndarray, sd: np.ndarray, rng: np.random.Generator | None = None
) -> RoughFit:
    """Invert the shares for tastes with these standard deviations, in `taste_units`, and regress the utilities.

    Any components of a mixture coincide, unless there is an `rng` to scatter them.
    """
    markets = spec.markets
    values = {"factor": np.diag(sd * taste_units(spec))}
    if spec.demographics:
        values |= spec.demographics.free_part(np.zeros(spec.demographics.is_listed.shape))
    if spec.mixture:
        count = spec.mixture.segments
        apart = rng.standard_normal((count - 1, len(sd))) if rng else np.zeros((count - 1, len(sd)))
        values["component_contrast"] = 2 * apart * taste_units(spec)
        values["component_share"] = (
            special.softmax(rng.normal(0, 2, count)) if rng else np.full(count, 1 / count)
        )
        values["component_factor"] = np.tile(values["factor"], (count, 1, 1))
    for name, value in {"logsum": FIRST_LOGSUM, "allocation_logit": 0.0}.items():
        if name in spec.priors:
            values[name] = np.full(spec.priors[name].shape, value)
    if spec.first_stage:
        values["first_stage"] = spec.first_stage.estimate
    residuals = spec.residuals(values)

    # A log-normal taste's spread depends on its mean, which is not known yet, so it is left out.
    spreads = [name for name in ("factor", "component_factor", "component_contrast") if name in values]
    normal = {name: values[name] * ~spec.tastes.lognormal for name in spreads} | {"beta": spec.tastes.signs}
    nodes, _ = spec.nodes_at(values | normal, spec.integration)
    inverter = Inverter(markets.starts, spec.x_random, markets.log_odds(shares), spec.row_product)
    inverter.solve(shares, nodes, NO_GRADIENT)

    regressors = np.column_stack([markets.x, residuals.T])
    lengths = np.linalg.norm(regressors, axis=0)
    regressors, delta = spec.within(regressors), spec.within(inverter.delta)
    fitted = np.linalg.lstsq(regressors / lengths, delta)[0] / lengths
    values["beta"], control = np.split(fitted, [len(spec.terms)])
    return RoughFit(values, residuals, control, delta - regressors @ fitted)
