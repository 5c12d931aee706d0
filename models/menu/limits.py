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

FEWER_ITEMS = f"Keep the rows of {MOST_PSEUDO_ITEMS} items."
BY_COMPONENTS = (
    "For the exact posterior, leave likelihood= out and name the pairs that interact, with groups= and "
    'other_pairs="none", so that they join at most 18 items.'
)


def require_pseudo_items(menus: Menus) -> None:
    """Refuse more items than the correction's dense matrices can hold."""
    items = len(menus.items)
    if items > MOST_PSEUDO_ITEMS:
        raise DataError(
            f'This menu has {items} items and {math.comb(items, 2):,} pairs, and likelihood="pseudo" serves at most '
            f"{MOST_PSEUDO_ITEMS} items. {FEWER_ITEMS} {BY_COMPONENTS}"
        )


def require_pseudo_tastes(menus: Menus, pairs: Pairs, terms: int, random: int) -> None:
    """Refuse more tastes than the correction can tie to the shared parameters."""
    if advice := _fewer_tastes(menus, pairs, terms, random):
        raise DataError(
            f"{len(menus.people):,} people with {random} random coefficients each, beside {len(pairs.groups):,} free "
            f'interactions, are too many for likelihood="pseudo". {advice}'
        )


def require_exchangeable(
    menus: Menus, pairs: Pairs, terms: int, random: int, *, is_personal: bool, to_converge: bool
) -> None:
    """Refuse more free interactions than the exchange move can mix."""
    items = len(menus.items)
    free = len(pairs.labels if is_personal else pairs.groups)
    most = MOST_EXCHANGED_TO_CONVERGE if to_converge else MOST_EXCHANGED
    if free <= most:
        return
    advice = ['Use likelihood="exact".']
    if pairs.largest_component > MOST_SUMMED_ITEMS:
        advice = [
            FEWER_ITEMS if items > MOST_PSEUDO_ITEMS else "",
            'Use interactions="homogeneous", likelihood="pseudo", which is approximate and takes no signs= or rules=.',
            _fewer_tastes(menus, pairs, terms, random),
            BY_COMPONENTS,
        ]
    raise DataError(
        f"This menu has {items} items and {free:,} free interactions{' for each person' * is_personal}, and the "
        f"exchange move is given at most {most}{' if it must converge' * to_converge}. {' '.join(filter(None, advice))}"
    )


def _fewer_tastes(menus: Menus, pairs: Pairs, terms: int, random: int) -> str:
    """Say how many random terms the pseudo-likelihood can take, if there are more."""
    most = MOST_PSEUDO_SLOPES // (len(menus.people) * (terms + len(pairs.groups)))
    if random <= most:
        return ""
    return f"Name at most {most} coefficients in random=." if most else "Use random=[]."
