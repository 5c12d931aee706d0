"""Each market's likelihood with its own shocks and regime integrated out, given those of its neighbours."""

import numpy as np
from scipy import special, stats

from choicezoo.analysis.sales.demand import Draw, deviations
from choicezoo.analysis.sales.likelihood import MarketLikelihood
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.inversion import Inverter
from choicezoo.models.sales.laplace import integrate_shocks
from choicezoo.models.sales.periods import transition_matrix


class ControlLikelihood(MarketLikelihood):
    """For exact shares it is a density."""

    _spec: ControlSpecification

    def __call__(self, draw: Draw, nodes: Nodes | None = None) -> np.ndarray:
        spec, markets, nodes = self._spec, self._spec.markets, nodes or self._spec.nodes
        means = (draw["beta"] + spec.regime_shifts(draw)) @ markets.x.T + spec.control_term(
            draw, spec.residuals(draw)
        )
        tastes = deviations(spec, draw, nodes)
        if spec.has_shock:
            scale = draw["shock_scale"][spec.group_of("shock_scale")]
            centre, sd = (
                spec.shock_given_neighbours(draw, spec.exogenous_shocks(draw))
                if spec.autoregressive
                else (0, 1)
            )
            logs = self._integrated(means + scale * centre, scale * sd, tastes, nodes)
        else:
            logs = np.array([self._of_utilities(mean, tastes, nodes) for mean in means])
        return (
            logs[0]
            if spec.regimes == 1
            else special.logsumexp(logs, b=self._regime_given_neighbours(draw), axis=0)
        )

    def _integrated(self, means: np.ndarray, sd: np.ndarray, tastes: np.ndarray, nodes: Nodes) -> np.ndarray:
        spec, markets = self._spec, self._spec.markets
        if spec.exact:
            inverter = Inverter(markets.starts, nodes.weights, spec.x_random, markets.log_odds(spec.counts))
            solved = 0 * inverter.solve(spec.counts, tastes)  # NaN after a failure
            return (
                (markets.by_market() @ stats.norm.logpdf(inverter.delta, means, sd).T).T
                - inverter.log_determinants
                + solved
            )
        within = np.arange(len(sd)) - markets.starts[markets.row_market]
        covariances = np.zeros((len(markets), within.max() + 1, within.max() + 1))
        covariances[markets.row_market, within, within] = sd**2
        fixed = (
            covariances,
            spec.counts,
            spec.smoothed_shares,
            spec.x_random,
            tastes,
            nodes.weights,
            markets.starts,
        )
        return self.log_orderings + [
            integrate_shocks(mean, *fixed, self._offsets, self._log_proposal) for mean in means
        ]

    def _regime_given_neighbours(self, draw: Draw) -> np.ndarray:
        transition, path = (
            transition_matrix(draw["regime_stay"]),
            draw["regime"][self._spec.periods.of_market],
        )
        chances = np.ones((len(transition), len(path)))
        for t, gap in enumerate(np.diff(self._spec.periods.of_market)):
            moves = np.linalg.matrix_power(transition, gap)
            chances[:, t] *= moves[:, path[t + 1]]
            chances[:, t + 1] *= moves[path[t]]
        return chances / chances.sum(axis=0)
