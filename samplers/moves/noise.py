"""Blocks of uniform and normal numbers, for kernels that would otherwise spend most of their time drawing them.

A `Generator` costs a call through a pointer for each number. These functions take one key from it, and expand
the key with SplitMix64 (Steele, Lea and Flood, 2014), whose numbers do not depend on each other and so vectorise.
"""

import numpy as np
from scipy import special

from choicezoo.models.core.kernel import kernel

LAYERS = 1024


def _ziggurat() -> tuple[np.ndarray, np.ndarray]:
    """Cover exp(-x^2 / 2) with layers of equal area (Marsaglia and Tsang, 2000). Return their edges and heights."""

    def edges(tail: float) -> list[float]:
        area = tail * np.exp(-(tail**2) / 2) + np.sqrt(2 * np.pi) * special.ndtr(-tail)
        found = [area * np.exp(tail**2 / 2), tail]
        while len(found) <= LAYERS and (height := area / found[-1] + np.exp(-(found[-1] ** 2) / 2)) < 1:
            found.append((-2 * np.log(height)) ** 0.5)
        return found

    widths = np.array([*edges(TAIL)[:LAYERS], 0.0])
    return widths, np.exp(-(widths**2) / 2)


TAIL = 4.038849846109504  # the start of the tail at which 1,024 layers exactly reach the top
EDGES, HEIGHTS = _ziggurat()


@kernel
def fill_uniform(rng: np.random.Generator, out: np.ndarray) -> None:
    """Fill a vector with uniform numbers in [0, 1)."""
    state = np.uint64(rng.integers(0, 2**63 - 1))
    for i in range(len(out)):
        state += np.uint64(0x9E3779B97F4A7C15)
        out[i] = np.int64(_mix(state) >> np.uint64(11)) * 2.0**-53


@kernel
def fill_normal(rng: np.random.Generator, out: np.ndarray) -> None:
    """Fill a vector with standard normal numbers."""
    state = np.uint64(rng.integers(0, 2**63 - 1))
    for i in range(len(out)):
        state += np.uint64(0x9E3779B97F4A7C15)
        bits = _mix(state)
        layer = bits & np.uint64(LAYERS - 1)
        value = (np.int64(bits) >> 10) * 2.0**-53 * EDGES[layer]
        out[i] = (
            value if abs(value) < EDGES[layer + np.uint64(1)] else _at_the_edge(rng, value, np.int64(layer))
        )


@kernel
def _mix(state: np.uint64) -> np.uint64:
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _at_the_edge(rng: np.random.Generator, value: float, layer: np.int64) -> float:
    """Settle the one draw in 200 that falls where a layer overhangs the density, or in the tail."""
    if layer == 0:
        while True:
            excess = rng.standard_exponential() / TAIL
            if 2 * rng.standard_exponential() > excess**2:
                return np.sign(value) * (TAIL + excess)
    height = HEIGHTS[layer] + rng.random() * (HEIGHTS[layer + 1] - HEIGHTS[layer])
    return value if height < np.exp(-(value**2) / 2) else rng.standard_normal()
