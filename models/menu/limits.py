"""The sizes of menu that no route serves, and what to do instead."""

import math

from choicezoo.data.errors import DataError
from choicezoo.data.menus import Menus
from choicezoo.models.menu.baskets import MOST_SUMMED_ITEMS
from choicezoo.models.menu.pairs import Pairs

MOST_PSEUDO_ITEMS = 100
# The correction holds several arrays with a number for each person, random term and shared parameter.
MOST_PSEUDO_SLOPES = 30_000_000
# The free interactions that the exchange move is given: those of every pair of 30 items, or of 25 if it must converge.
MOST_EXCHANGED = math.comb(30, 2)
MOST_EXCHANGED_TO_CONVERGE = math.comb(25, 2)

BY_COMPONENTS = (
    'name the pairs that interact, with groups= and other_pairs="none", so that they join at most 18 items'
)


def require_pseudo_size(menus: Menus) -> None:
    """Refuse more items than the correction's dense matrices can hold."""
    items = len(menus.items)
    if items > MOST_PSEUDO_ITEMS:
        raise DataError(
            f'This menu has {items} items and {math.comb(items, 2):,} pairs, and likelihood="pseudo" serves at most '
            f"{MOST_PSEUDO_ITEMS} items. Keep the rows of {MOST_PSEUDO_ITEMS} items. "
            f"Or leave likelihood= out and {BY_COMPONENTS}."
        )


def require_pseudo_tastes(people: int, random: int, shared: int) -> None:
    """Refuse more tastes than the correction can tie to the shared parameters."""
    most = MOST_PSEUDO_SLOPES // (people * shared)
    if random > most:
        advice = f"Name at most {most} terms in random=" if most else "Use random=[]"
        raise DataError(
            f"{people:,} people with {random} random coefficients each, beside {shared:,} shared parameters, are too "
            f'many for likelihood="pseudo". {advice}, or fit fewer people.'
        )


def require_exchangeable(items: int, pairs: Pairs, interactions: str, to_converge: bool) -> None:
    """Refuse more free interactions than the exchange move can mix."""
    is_personal = interactions == "heterogeneous"
    free = len(pairs.labels if is_personal else pairs.groups)
    most = MOST_EXCHANGED_TO_CONVERGE if to_converge else MOST_EXCHANGED
    if free <= most:
        return
    if pairs.largest_component <= MOST_SUMMED_ITEMS:
        nearest = 'Use likelihood="exact".'
    else:
        fewer = "" if items <= MOST_PSEUDO_ITEMS else f"Keep the rows of {MOST_PSEUDO_ITEMS} items. "
        nearest = (
            f'{fewer}Use interactions="homogeneous", likelihood="pseudo", which is approximate, with no signs= or '
            f"rules=. For the exact posterior, {BY_COMPONENTS}."
        )
    raise DataError(
        f"This menu has {items} items and {free:,} free interactions{' for each person' * is_personal}. "
        f"The exchange move cannot {'converge with' if to_converge else 'mix'} more than {most}. {nearest}"
    )
