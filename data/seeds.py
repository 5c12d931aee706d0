"""Turn whatever NumPy takes as a seed into generators, so that equal seeds give equal draws."""

import copy
import json
from collections.abc import Sequence

import numpy as np

from choicezoo.data.errors import DataError

Seed = (
    int
    | np.integer
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | np.random.RandomState
    | None
)
ENTROPY_WORDS = 4  # of 32 bits, which fill a SeedSequence's pool


def generator(random_seed: Seed) -> np.random.Generator:
    """Turn a user's `random_seed` into a generator, or refuse it."""
    if isinstance(random_seed, np.random.RandomState):
        return np.random.default_rng(random_seed.randint(2**32, size=ENTROPY_WORDS, dtype=np.uint32))
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError) as error:
        raise DataError(f"random_seed must be a whole number of at least 0, not {random_seed!r}.") from error


def spawn(random_seed: Seed, count: int) -> list[np.random.Generator]:
    """Return independent generators of NumPy's default kind, whose state a saved fit can hold."""
    return [np.random.default_rng(child) for child in seed_sequence(random_seed).spawn(count)]


def seed_sequence(random_seed: Seed) -> np.random.SeedSequence:
    """Return a sequence to spawn from.

    Spawning changes a sequence, so one that is given as the seed is copied. It ignores a generator's state, so a
    generator that has been used, restored or jumped gives numbers for a new sequence.
    """
    if isinstance(random_seed, np.random.SeedSequence):
        return copy.deepcopy(random_seed)
    rng = generator(random_seed)
    bits = rng.bit_generator
    sequence = bits.seed_seq
    if isinstance(sequence, np.random.SeedSequence) and _state(bits) == _state(type(bits)(sequence)):
        return sequence
    return np.random.SeedSequence(rng.integers(2**32, size=ENTROPY_WORDS).tolist())


def _state(bits: np.random.BitGenerator) -> str:
    return json.dumps(bits.state, default=np.ndarray.tolist)
