"""Rearrange one market's choices among its consumers, so that the counts cannot change.

`p` holds the consumers' choice probabilities as (option, consumer). Each column may be scaled freely.
"""

import numpy as np

from choicezoo.models.kernel import kernel
from choicezoo.samplers.noise import fill_uniform


@kernel
def _shuffle(values: np.ndarray, uniforms: np.ndarray) -> None:
    for i in range(len(values) - 1, 0, -1):
        other = np.uint64(uniforms[i] * (i + 1))
        values[i], values[other] = values[other], values[i]


@kernel
def _random_order(uniforms: np.ndarray) -> np.ndarray:
    order = np.arange(len(uniforms)).astype(np.uint32)
    _shuffle(order, uniforms)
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
    order = _random_order(uniforms[:count])
    exchanged, different = 0, 0
    for turn in range(rounds):
        draws, partners = uniforms[count + turn * pairs :], order[pairs + turn % 2 * (count % 2) :]
        shift = turn % max(pairs, 1)
        for pair in range(pairs):
            one, other = order[pair], partners[np.uint64(pair + shift - pairs * (pair + shift >= pairs))]
            a, b = choices[one], choices[other]
            keep, exchange = p[a, one] * p[b, other], p[b, one] * p[a, other]
            swap = draws[pair] * (keep + gibbs * exchange) < exchange
            # Arithmetic, because a branch on a coin flip is mispredicted half the time.
            choices[one], choices[other] = a ^ (a ^ b) * swap, b ^ (a ^ b) * swap
            exchanged += swap & (a != b)
            different += a != b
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
    order, proposal = _random_order(uniforms[:count]), np.empty_like(choices)
    for place in range(count):
        proposal[place] = choices[order[place]]
    accepted = 0
    for block in range(blocks):
        first, last = block * size, min((block + 1) * size, count)
        for place in range(last - 1, first, -1):
            other = np.uint64(first + np.int64(uniforms[count + place] * (place - first + 1)))
            proposal[place], proposal[other] = proposal[other], proposal[place]
        ratio, log_ratio = 1.0, 0.0
        for place in range(first, last):
            consumer = order[place]
            ratio *= p[proposal[place], consumer] / p[choices[consumer], consumer]
            if not 1e-100 < ratio < 1e100:
                ratio, log_ratio = 1.0, log_ratio + np.log(ratio)
        if uniforms[2 * count + block] < (ratio * np.exp(log_ratio) if log_ratio else ratio):
            accepted += 1
            for place in range(first, last):
                choices[order[place]] = proposal[place]
    return accepted, blocks
