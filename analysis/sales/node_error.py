"""Measure what the integral over tastes gets wrong, against a finer and independent one."""

import numpy as np

from choicezoo.analysis.draws import Draws
from choicezoo.analysis.sales.likelihood import MarketLikelihood
from choicezoo.data.threads import in_threads
from choicezoo.models.core.arrays import Draw
from choicezoo.models.population.nodes import default_rule
from choicezoo.models.sales.integration import FEWEST_FOLLOWERS, Integration
from choicezoo.models.sales.specification import SalesSpecification

LARGEST_NODE_ERROR = 0.3
NODE_CHECK_DRAWS = 40
FINER = 4


def node_error(spec: SalesSpecification, draws: Draws) -> float:
    """Return the standard deviation over draws of the change that finer nodes make to the log likelihood.

    That change is the log of the weight that would correct a draw. A constant one does no harm, and a
    posterior mean moves by at most about this many posterior standard deviations.
    """
    likelihood = MarketLikelihood(spec)
    finer = None if spec.integration.given else _finer(spec, spec.integration.count)
    homes = spec.households
    # Beside agents, the households have nodes of their own.
    finer_homes = homes.rule(_finer(spec, homes.integration.count)) if homes else None

    def change(draw: Draw) -> float:
        found = (likelihood(draw, finer) - likelihood(draw)).sum() if finer else 0.0
        if homes and finer_homes:
            found += _of_households(spec, draw, finer_homes) - _of_households(spec, draw, homes.integration)
        return found

    return float(np.std(in_threads(change, draws)))


def _of_households(spec: SalesSpecification, draw: Draw, integration: Integration) -> float:
    """Return the households' log likelihood, under the draw's own shocks."""
    assert spec.households is not None
    nodes = integration.under(draw)
    if spec.nesting:
        nodes = nodes._replace(links=spec.nesting.links(draw, spec.households.slot_option))
    shock = draw.get("shock", np.zeros(len(spec.row_product)))
    by_row = shock[spec.row_cells] if shock.ndim > 1 else shock
    delta = spec.markets.x @ draw["beta"] + spec.offset_under(draw) + by_row
    return spec.households.likelihood(draw, delta, nodes).log_likelihoods.sum()


def _finer(spec: SalesSpecification, usual: int) -> Integration:
    """More plain Sobol nodes would miss the same buyers, and so share most of the error."""
    count = FINER * usual
    if spec.demographics or spec.mixture or default_rule(len(spec.tastes)) == "grid":
        return spec.integration.finer(count)
    return spec.following(max(count, FEWEST_FOLLOWERS), scramble=1)
