"""The exchange move's stand-in for a likelihood ratio: equation 15 of Kosyakova et al."""

import numpy as np

from choicezoo.models.menu.baskets import basket_utilities
from choicezoo.models.menu.perfect import draw_baskets

Parameters = tuple[np.ndarray, np.ndarray]


def exchange_log_ratio(
    rng: np.random.Generator,
    baskets: np.ndarray,
    current: Parameters,
    proposal: Parameters,
    starts: np.ndarray,
    method: str,
) -> np.ndarray:
    """Return each menu's term of the acceptance ratio, from (utility, theta) now and as proposed.

    An auxiliary basket is drawn exactly under the proposal. The move offers the observed basket to the proposal
    and the auxiliary one to the current parameters, so each normalising constant appears above and below the line.
    """
    auxiliary = draw_baskets(rng, *proposal, starts, method)
    gained = basket_utilities(baskets, *proposal, starts) - basket_utilities(baskets, *current, starts)
    return (
        gained
        + basket_utilities(auxiliary, *current, starts)
        - basket_utilities(auxiliary, *proposal, starts)
    )
