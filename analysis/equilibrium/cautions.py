"""Count what went wrong in the draws of costs or of an equilibrium, and say what to do about it."""

import numpy as np

from choicezoo.analysis.equilibrium.game import Outcome
from choicezoo.analysis.market.welfare import STRADDLING
from choicezoo.data.errors import few

REASONS = {
    Outcome.UNSETTLED: "prices did not settle",
    Outcome.NO_MAXIMUM: "the second-order conditions fail",
    Outcome.BETTER_PRICE: "a firm gains at a distant price",
    Outcome.NO_COSTS: "no costs explain the observed prices",
}
OFFSET = "The offset is held as it is, so it does not follow the prices. If it should, put it in the formula."


class EquilibriumWarning(UserWarning):
    """Some implied costs are negative, or some draws have no equilibrium."""


def negative_costs(costs: np.ndarray, products: list[str]) -> list[str]:
    """Count the negative ones among (draw, product) costs."""
    counts = (costs < 0).sum(axis=0)
    if not counts.any():
        return []
    worst = [f"{products[j]} in {counts[j]:,}" for j in np.argsort(-counts, kind="stable") if counts[j]]
    return [
        f"{counts.sum():,} of {costs.size:,} implied costs are negative (of {len(costs):,} draws: {few(worst)}), "
        "because demand responds too little to explain such low prices. Check the owners, and whether price needs "
        "instruments. If you know the costs, give them to equilibrium."
    ]


def unsupported_prices(outcome: np.ndarray, rising: np.ndarray, column: str) -> list[str]:
    """Count the draws in which the market's prices are no equilibrium at the costs that they imply."""
    if not (failed := outcome != Outcome.EQUILIBRIUM).any():
        return []
    return [
        f"In {failed.sum():,} of {len(outcome):,} draws the market's prices are no equilibrium at the implied costs "
        f"({_reasons(outcome)}), so those costs are marked as not supported. {_remedy(rising[failed], column)}"
    ]


def no_equilibrium(outcome: np.ndarray, rising: np.ndarray, column: str) -> list[str]:
    """Count the draws without one. `rising` is each draw's share of consumers who like a higher price."""
    if not (failed := outcome != Outcome.EQUILIBRIUM).any():
        return []
    return [
        f"No equilibrium was found in {failed.sum():,} of {len(outcome):,} draws ({_reasons(outcome)}). They hold NaN, "
        f"and summaries describe only the others. {_remedy(rising[failed], column)}"
    ]


def only_local(outcome: np.ndarray, rising: np.ndarray, column: str, max_multiple: float) -> list[str]:
    """Own up to equilibria that a price beyond the search would upset."""
    found = rising[outcome == Outcome.EQUILIBRIUM]
    if not len(found) or found.mean() <= STRADDLING:
        return []
    return [
        f"In the draws with an equilibrium, {found.mean():.1%} of consumers like a higher {column}, so it is only "
        f"local: a firm would gain at some price beyond max_multiple={max_multiple:g}. {_sign_advice(column)}"
    ]


def _reasons(outcome: np.ndarray) -> str:
    counts = np.bincount(outcome, minlength=len(Outcome))
    return "; ".join(f"in {counts[kind]:,} {text}" for kind, text in REASONS.items() if counts[kind])


def _remedy(rising: np.ndarray, column: str) -> str:
    if count := np.count_nonzero(rising):
        return f"In {count:,} of them some consumers like a higher {column}. {_sign_advice(column)}"
    return (
        f"Some consumers may hardly mind a rise in {column}. Try a tighter prior on the spread of its coefficient, "
        "or a smaller max_multiple= if you accept a local equilibrium."
    )


def _sign_advice(column: str) -> str:
    return f"To rule that out, refit with signs={ {column: 'negative'} }."
