"""Search for equilibria under any choice rule, from its probabilities and their Jacobian."""

from dataclasses import dataclass

import numpy as np

from choicezoo.analysis.equilibrium.fixed_point import GOING, SETTLED, Conditions, advance, new_history
from choicezoo.analysis.equilibrium.game import LEAST_GAIN, Consumers, Firms, Outcome, Solution
from choicezoo.analysis.market.pricing import NUMBERS_AT_ONCE
from choicezoo.analysis.market.substitution import above_underflow
from choicezoo.models.rules.rule import ChoiceRule

# In utility: the step over which a gradient's change gives the Hessian.
STEP = 1e-6


def demand(one: Consumers, rule: ChoiceRule, price: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one case's shares, Lambda's diagonal, and d share[j] / d price[k] with j as the row."""
    products = slice(len(price))
    weighted = np.zeros(one.utility.shape)
    weighted[:, products] = one.weights[:, None] * one.slope_at(price)
    p, diagonal, jacobian = rule.split_jacobian(above_underflow(one.utility_at(price)), weighted)
    return one.weights @ p[:, products], diagonal[products], jacobian[products, products]


def search(
    consumers: Consumers,
    firms: Firms,
    costs: np.ndarray,
    multiples: np.ndarray,
    patience: int,
    rule: ChoiceRule,
) -> Solution:
    """Search each case, with `patience` plain steps first, and judge where it ends."""
    cases = (_Case(consumers.take(case), rule, firms, cost) for case, cost in enumerate(costs))
    with np.errstate(all="ignore"):  # prices may run away, and the outcome then says so
        return Solution(*map(np.array, zip(*(case.search(multiples, patience) for case in cases))))


@dataclass(frozen=True)
class _Case:
    consumers: Consumers
    rule: ChoiceRule
    firms: Firms
    cost: np.ndarray

    def search(self, multiples: np.ndarray, patience: int) -> tuple[np.ndarray, np.ndarray, Outcome]:
        price = self.consumers.price.copy()
        history = new_history(len(price))
        state, count = GOING, -patience
        while state == GOING:
            now = self.conditions(price)
            state = advance(price, now, self.firms.free, history, count, self.consumers.log_slope is not None)
            count += 1
        if state != SETTLED:
            return price, now.share, Outcome.UNSETTLED
        if not self.is_maximum(price, now):
            return price, now.share, Outcome.NO_MAXIMUM
        return (
            price,
            now.share,
            Outcome.BETTER_PRICE if self.can_gain(price, multiples) else Outcome.EQUILIBRIUM,
        )

    def conditions(self, price: np.ndarray) -> Conditions:
        share, diagonal, jacobian = demand(self.consumers, self.rule, price)
        gradient = share + (price - self.cost) @ (jacobian * self.firms.ownership)
        return Conditions(share, gradient, diagonal.copy())

    def is_maximum(self, price: np.ndarray, now: Conditions) -> bool:
        """Tell whether every firm's Hessian in its free prices is negative definite."""
        free = np.flatnonzero(self.firms.free)
        hessian = np.zeros((len(price), len(price)))
        for j in free:
            moved = price.copy()
            moved[j] -= STEP * now.share[j] / now.diagonal[j]
            hessian[:, j] = (self.conditions(moved).gradient - now.gradient) / (moved[j] - price[j])
        # An entry is accurate in the row of the smaller share. Scaling keeps that one's eigenvalue from being lost.
        order = free[np.argsort(-now.share[free])]
        scale = np.sqrt(-now.diagonal[order])
        scaled = (hessian * self.firms.ownership)[np.ix_(order, order)] / np.outer(scale, scale)
        return bool(np.isfinite(scaled).all() and (np.linalg.eigvalsh(scaled, UPLO="L") < 0).all())

    def can_gain(self, price: np.ndarray, multiples: np.ndarray) -> bool:
        """Tell whether a firm earns more at a multiple of one of its margins, or of all of them."""
        firms = self.firms
        moves = np.vstack([np.eye(len(price))[firms.free], firms.holdings * firms.free])
        movers = np.vstack([firms.ownership[firms.free], firms.holdings])
        trials = price + np.multiply.outer(multiples - 1, moves * (price - self.cost))
        before = movers @ self.profits(price[None])[0]
        after = (self.profits(trials.reshape(-1, len(price))).reshape(trials.shape) * movers).sum(axis=-1)
        return bool((after > before + LEAST_GAIN * abs(before)).any())

    def profits(self, prices: np.ndarray) -> np.ndarray:
        """Return each product's profit at each row of prices."""
        one = self.consumers
        shares = np.empty(prices.shape)
        for some in np.array_split(
            np.arange(len(prices)), 1 + len(prices) * one.utility.size // NUMBERS_AT_ONCE
        ):
            if len(some):
                p = self.rule.probabilities(one.utility_at(prices[some]))
                shares[some] = one.weights @ p[..., : prices.shape[1]]
        return (prices - self.cost) * shares
