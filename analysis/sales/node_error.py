"""Measure what the integral over tastes gets wrong, against a finer and independent one."""

import numpy as np

from choicezoo.analysis.draws import Draws
from choicezoo.analysis.sales.likelihood import MarketLikelihood
from choicezoo.data.threads import in_threads
from choicezoo.models.core.arrays import Draw
from choicezoo.models.population.nodes import default_rule
from choicezoo.models.sales.agent_nodes import AgentIntegration
from choicezoo.models.sales.integration import Integration
from choicezoo.models.sales.specification import FEWEST_FOLLOWERS, SalesSpecification

LARGEST_NODE_ERROR = 0.3
NODE_CHECK_DRAWS = 40
FINER = 4


def node_error(spec: SalesSpecification, draws: Draws) -> float:
    """Return the standard deviation over draws of the change that finer nodes make to the log likelihood.

    That change is the log of the weight that would correct a draw. A constant one does no harm, and a
    posterior mean moves by at most about this many posterior standard deviations.
    """
    likelihood = MarketLikelihood(spec)
    finer = _finer(spec)

    def change(draw: Draw) -> float:
        return (likelihood(draw, finer) - likelihood(draw)).sum()

    return float(np.std(in_threads(change, draws)))


def _finer(spec: SalesSpecification) -> Integration:
    """More plain Sobol nodes would miss the same buyers, and so share most of the error."""
    count = FINER * spec.integration.count
    if isinstance(spec.integration, AgentIntegration):
        return spec.integration.finer(count)
    if default_rule(len(spec.tastes)) == "grid":
        return Integration(spec.tastes, count)
    return spec.following(max(count, FEWEST_FOLLOWERS), scramble=1)
