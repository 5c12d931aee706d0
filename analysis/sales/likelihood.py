"""Each market's likelihood with its shocks integrated out, and the check on the nodes that uses it."""

import numpy as np
from scipy import special, stats

from choicezoo.analysis.draws import Draws
from choicezoo.analysis.sales.demand import Draw, FittedMarkets, deviations
from choicezoo.models.population.nodes import Nodes, normal_nodes
from choicezoo.models.sales.laplace import integrate_shocks
from choicezoo.models.sales.shares import market_shares, most_slots
from choicezoo.models.sales.specification import SalesSpecification

FINER = 4
TAIL_DEGREES = 10


class MarketLikelihood:
    """The log probability of each market's counts, given its prices and the population.

    Shocks are integrated by importance sampling around their mode, from `samples` antithetic Student t draws.
    With no samples this is Laplace's approximation.
    """

    def __init__(self, spec: SalesSpecification, samples: int = 0) -> None:
        self._spec, self._fitted = spec, FittedMarkets(spec) if spec.shocks else None
        markets, width = spec.markets, most_slots(spec.markets.starts)
        size = np.bincount(markets.slot_market, spec.counts)
        self.log_orderings = special.gammaln(size + 1) - np.bincount(
            markets.slot_market, special.gammaln(spec.counts + 1)
        )
        proposal = stats.t(TAIL_DEGREES) if samples else stats.norm()
        self._offsets = np.zeros((1, width))
        if samples:
            half = proposal.ppf(stats.qmc.Halton(width, rng=0).random(-(-samples // 2)))
            self._offsets = np.vstack([half, -half])
        self._log_proposal = np.pad(proposal.logpdf(self._offsets).cumsum(axis=1), [(0, 0), (1, 0)])

    def __call__(self, draw: Draw, nodes: Nodes | None = None) -> np.ndarray:
        spec, nodes = self._spec, nodes or self._spec.nodes
        if self._fitted:
            arguments = self._fitted.arguments(draw, nodes)
            return self.log_orderings + integrate_shocks(*arguments, self._offsets, self._log_proposal)
        return self._of_utilities(spec.markets.x @ draw["beta"], deviations(spec, draw, nodes), nodes)

    def _of_utilities(self, delta: np.ndarray, tastes: np.ndarray, nodes: Nodes) -> np.ndarray:
        spec, markets = self._spec, self._spec.markets
        shares = market_shares(delta, spec.x_random, tastes, nodes.weights, markets.starts)
        return self.log_orderings + np.bincount(markets.slot_market, spec.counts * np.log(shares))


def node_error(spec: SalesSpecification, likelihood: MarketLikelihood, draws: Draws) -> float:
    """Return the standard deviation over draws of the change that finer nodes make to the log likelihood.

    That change is the log of the weight that would correct a draw. A constant one does no harm, and a
    posterior mean moves by at most about this many posterior standard deviations.
    """
    finer = normal_nodes(len(spec.tastes), FINER * len(spec.nodes.weights))
    return float(np.std([(likelihood(draw, finer) - likelihood(draw)).sum() for draw in draws]))
