"""How a model of sales averages over its consumers' tastes: on fixed nodes, or on some that follow the buyers."""

from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np
import pandas as pd

from choicezoo.models.core.arrays import Draw, Tensor, Tensors, Values
from choicezoo.models.population.following import LOGIT_VARIANCE, Followers
from choicezoo.models.population.link import link_slope
from choicezoo.models.population.nodes import Nodes, default_rule, normal_nodes, sobol_sequence
from choicezoo.models.population.tastes import Tastes
from choicezoo.models.sales.buyers import Buyers

# From a gradient in the deviations' points and weights to those in `beta` and in the tastes' factor.
Pullback = Callable[[Nodes], tuple[np.ndarray, np.ndarray]]
# Of the nodes that follow the buyers. Fewer would leave a block too few to be even.
FEWEST_FOLLOWERS = 256


class Integration:
    """The `count` nodes of one of the rules in `population.nodes`, which are the same whatever the tastes."""

    scratch = True  # not part of a chain's state
    # Nodes that a table gives, in these columns, are the population itself and have no error.
    given: Sequence[str] = ()

    def __init__(self, tastes: Tastes, count: int, rule: str | None = None) -> None:
        self.tastes = tastes
        self.standard = normal_nodes(len(tastes), count, rule)
        self.count = self.standard.size

    def at(self, values: Draw) -> tuple[Nodes, Callable[[Nodes], Values]]:
        """Return the nodes under a population that has its `factor`, and what gives the gradient in each variable."""
        beta, factor, shift = values["beta"], values["factor"], self.shift(values)

        def pullback(by_nodes: Nodes) -> Values:
            by_beta, by_factor, by_normal = self.tastes.pullback(
                beta, factor, self.standard, by_nodes.points, shift
            )
            return {"beta": by_beta, "factor": by_factor} | self.through_shift(by_normal)

        return self.tastes.deviations(beta, factor, self.standard, shift=shift), pullback

    def nodes(self, beta: np.ndarray, factor: np.ndarray) -> Nodes:
        """Return the nodes of one normal population without covariates."""
        return self.at({"beta": beta, "factor": factor})[0]

    def under(self, draw: Draw) -> Nodes:
        """Return the deviations of the tastes from `beta`, and their weights, under a draw of the model's variables."""
        return self.at({**draw, "factor": self.tastes.factor(draw)})[0]

    def in_graph(self, values: Tensors, math: ModuleType) -> Nodes:
        """Return the same for PyTensor variables."""
        factor = self.tastes.factor(values, math)
        return self.tastes.deviations(values["beta"], factor, self.standard, math, self.shift(values))

    def shift(self, values: Tensors) -> Tensor | None:
        """Return what any covariates add to the nodes on the normal scale."""
        return None

    def through_shift(self, by_normal: np.ndarray) -> Values:
        """Turn a gradient in that shift into those in the variables."""
        return {}

    def finer(self, count: int) -> "Integration":
        """Return an independent rule with more nodes."""
        rule = Integration(self.tastes, count)
        if default_rule(len(self.tastes)) == "sobol":
            rule.standard = Nodes.shared(
                sobol_sequence(len(self.tastes), count, 1).T, rule.standard.weights[0]
            )
        return rule

    def for_people(self, covariates: np.ndarray) -> "Integration":
        """Return the rule of offers made to known people, who have these (offer, covariate) values."""
        return self

    def for_markets(self, markets: pd.Index | None) -> "Integration":
        """Return the rule of other markets, or with None that of an average one."""
        return self


class FollowingIntegration(Integration):
    """Nodes that follow the buyers. Rules with another `scramble` have independent errors."""

    def __init__(self, tastes: Tastes, buyers: Buyers, sizes: Sequence[int], scramble: int = 0) -> None:
        self.tastes = tastes
        self.count = sum(sizes)
        self.buyers = buyers
        self._blocks = buyers.blocks(sizes, scramble)

    def resized(self, sizes: Sequence[int], scramble: int) -> "FollowingIntegration":
        """Return the rule with blocks of other sizes."""
        return FollowingIntegration(self.tastes, self.buyers, sizes, scramble)

    def utility_spreads(self, beta: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Return the standard deviation of each block's utility across consumers, with the logit's own noise."""
        utilities = self._blocks.aims @ (self._slope(beta) * factor)
        return np.sqrt((utilities**2).sum(axis=1) + LOGIT_VARIANCE)

    def at(self, values: Draw) -> tuple[Nodes, Callable[[Nodes], Values]]:
        nodes, pullback = self.nodes_and_pullback(values["beta"], values["factor"])
        return nodes, lambda by_nodes: dict(zip(("beta", "factor"), pullback(by_nodes)))

    def nodes_and_pullback(self, beta: np.ndarray, factor: np.ndarray) -> tuple[Nodes, Pullback]:
        """Return the `nodes`, and what differentiates them."""
        tastes = self.tastes
        slope = self._slope(beta)
        # Reflecting z where the slope is negative keeps the diagonal of the factor positive.
        sides = np.where(tastes.lognormal, tastes.random_signs, 1)
        followers = Followers(self._blocks, slope * factor * sides)
        standard = Nodes(followers.nodes.points * sides[:, None], followers.nodes.weights)

        def pullback(by_nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
            by_beta, by_factor, by_normal = tastes.pullback(beta, factor, standard, by_nodes.points)
            by_standard = Nodes((factor * sides).T @ by_normal, by_nodes.weights)
            by_linear = followers.pullback(by_standard) * sides
            by_beta[tastes.positions] += tastes.lognormal * (by_linear * factor).sum(axis=1)
            return by_beta, by_factor + slope * by_linear

        return tastes.deviations(beta, factor, standard), pullback

    def _slope(self, beta: np.ndarray) -> np.ndarray:
        """A log-normal taste is followed as if it were linear in z, with the slope that it has at its mean."""
        return link_slope(beta[self.tastes.positions], self.tastes.random_signs)[:, None]
