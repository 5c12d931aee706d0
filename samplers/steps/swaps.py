"""Rearrange one market's choices among its consumers, so that the counts cannot change.

`p` holds the consumers' choice probabilities as (option, consumer). A column may be scaled, up to a largest value of 1.
"""

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.samplers.moves.noise import fill_uniform


@kernel
def _shuffle(values: np.ndarray, uniforms: np.ndarray, first: int, last: int) -> None:
    """Permute ``values[first:last]``. Unsigned positions spare numba its check for negative ones."""
    for count in range(1, last - first):
        place = np.uint64(first + count)
        other = np.uint64(first + np.int64(uniforms[place] * (count + 1)))
        values[place], values[other] = values[other], values[place]


@kernel
def _random_order(uniforms: np.ndarray, count: int) -> np.ndarray:
    order = np.empty(count, dtype=np.uint32)
    for i in range(count):
        order[i] = i
    _shuffle(order, uniforms, 0, count)
    return order


@kernel
def swap_pairs(
    rng: np.random.Generator, p: np.ndarray, choices: np.ndarray, rounds: int, gibbs: bool
) -> tuple[int, int]:
    """Pair the consumers at random, and let each pair keep or exchange its choices.

    With `gibbs` a pair keeps them with the probability of equation 13 in Musalem, Bradlow and Raju. Otherwise
    it exchanges them with Metropolis's probability, which is up to twice as often. Each further round moves
    every partner on by one. Return how many pairs exchanged different choices, and how many had them.
    """
    count, pairs = len(choices), len(choices) // 2
    uniforms = np.empty(count + rounds * pairs)
    fill_uniform(rng, uniforms)
    order, swaps = _random_order(uniforms, count), np.empty(pairs, dtype=np.uint32)
    exchanged, different, weight = 0, 0, 1.0 if gibbs else 0.0
    for turn in range(rounds if pairs else 0):
        draws, partners = uniforms[count + turn * pairs :], order[pairs:]
        # Deciding and applying are apart, or the compiler would branch on each coin flip.
        for pair in range(pairs):
            one, other = order[pair], partners[pair]
            a, b = choices[one], choices[other]
            keep, exchange = p[a, one] * p[b, other], p[b, one] * p[a, other]
            swaps[pair] = draws[pair] * (keep + weight * exchange) < exchange
        for pair in range(pairs):
            one, other = order[pair], partners[pair]
            difference = choices[one] ^ choices[other]
            choices[one] ^= difference * swaps[pair]
            choices[other] ^= difference * swaps[pair]
            exchanged += int(difference != 0) * int(swaps[pair])
            different += int(difference != 0)
        first = partners[0]
        for place in range(len(partners) - 1):
            partners[place] = partners[place + 1]
        partners[-1] = first
    return exchanged, different


@kernel
def permute_blocks(
    rng: np.random.Generator, p: np.ndarray, choices: np.ndarray, size: int
) -> tuple[int, int]:
    """Cut the consumers into random blocks, and propose a random permutation of each block's choices.

    This is the Metropolis step of section 3.3. Return how many blocks were accepted, and how many there were.
    """
    count, blocks = len(choices), -(-len(choices) // size)
    uniforms = np.empty(2 * count + blocks)
    fill_uniform(rng, uniforms)
    order, proposal, draws = _random_order(uniforms, count), np.empty_like(choices), uniforms[count:]
    for place in range(count):
        proposal[place] = choices[order[place]]
    for block in range(blocks):
        _shuffle(proposal, draws, block * size, min((block + 1) * size, count))
    accepted = 0
    for block in range(blocks):
        places = range(np.uint64(block * size), np.uint64(min((block + 1) * size, count)))
        new, old = 1.0, 1.0
        for place in places:
            new *= p[proposal[place], order[place]]
            old *= p[choices[order[place]], order[place]]
        if not old > 1e-250:  # the products may have underflowed
            new, old = 0.0, 1.0
            for place in places:
                new += np.log(p[proposal[place], order[place]] / p[choices[order[place]], order[place]])
            new = np.exp(new)
        if draws[count + block] * old < new:
            accepted += 1
            for place in places:
                choices[order[place]] = proposal[place]
    return accepted, blocks
