"""The likelihood of households who keep their tastes over many choices, with those tastes summed over the nodes.

    likelihood[h] = sum_r weights[r] * the product over h's choices of p[chosen slot, r]

Choices from the same offer share its probabilities. Offers are laid out as the markets of `shares` are.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from choicezoo.models.population.nodes import Nodes
from choicezoo.models.sales.shares import node_gradient, node_probabilities


class Panel(NamedTuple):
    """The offers' random columns `x` and where their rows start, and how often each (household, slot) was `bought`."""

    x: np.ndarray
    starts: np.ndarray
    bought: sparse.csr_array


class PanelLikelihood:
    """Its value at the offers' mean utilities `delta`.

    Attributes
    ----------
    log_likelihoods, chances
        By household, and the probability of each (household, node) given its choices.
    p
        The choice probabilities by (slot, node).
    """

    def __init__(self, panel: Panel, delta: np.ndarray, nodes: Nodes) -> None:
        self._panel = panel
        self._delta = delta
        self._nodes = nodes
        self.p = node_probabilities(delta, panel.x, nodes, panel.starts)
        logs = panel.bought @ np.log(self.p) + np.log(nodes.weights)
        top = logs.max(axis=1, keepdims=True)
        weights = np.exp(logs - top)
        total = weights.sum(axis=1, keepdims=True)
        self.log_likelihoods = (top + np.log(total))[:, 0]
        self.chances = weights / total

    def gradient(self) -> tuple[np.ndarray, Nodes]:
        """Differentiate the sum of the log likelihoods by `delta` and by the nodes."""
        panel = self._panel
        by_p = panel.bought.T @ self.chances / self.p
        by_delta, by_nodes = node_gradient(self._delta, panel.x, self._nodes, panel.starts, self.p, by_p)
        return by_delta, by_nodes._replace(weights=self.chances.sum(axis=0) / self._nodes.weights)
