"""Choose how many draws a page holds, and write their arrays as text."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

# The limits on a page: (draw, buyer) pairs for its speed, and bytes for a file of under 5 MB once they are text.
MOST_BUYERS = 100_000
MOST_BYTES = 3_550_000
FEWEST_DRAWS = 100
MOST_DRAWS = 1000
FLOAT = np.dtype("<f4")
CODES = 256

Arrays = Mapping[str, np.ndarray]


def most_seats(terms: int) -> int:
    """Return how many buyers a draw can hold, if each takes a byte for each of these terms, a weight and a group."""
    return min(MOST_BUYERS, MOST_BYTES // (terms + 2 * FLOAT.itemsize + 1)) // FEWEST_DRAWS


def affordable_draws(draw: Arrays) -> int:
    """Return how many draws like this one fit the limits."""
    buyers, terms = draw["coefficients"].shape
    floats = terms + sum(values.size for name, values in draw.items() if name != "coefficients")
    varying = _varies(draw["coefficients"][None]).sum()
    size = buyers * varying + FLOAT.itemsize * floats
    return int(
        min(MOST_DRAWS, MOST_BUYERS // buyers, (MOST_BYTES - varying * CODES * FLOAT.itemsize) // size)
    )


def pack(draws: Sequence[Arrays]) -> dict[str, Any]:
    """Return each array for all the draws. Coefficients that everyone shares are kept apart from the `tastes`."""
    stacked = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
    coefficients = stacked.pop("coefficients")
    varies = _varies(coefficients)
    stacked["common"] = coefficients[:, 0] * ~varies
    kept = {name: values[:1] if (values == values[0]).all() else values for name, values in stacked.items()}
    tastes = np.moveaxis(coefficients[..., varies], -1, 0)
    is_roomy = FLOAT.itemsize * sum(values.size for values in [tastes, *kept.values()]) <= MOST_BYTES
    write = _as_floats if is_roomy else _as_codes
    return {
        "draws": len(draws),
        "buyers": coefficients.shape[1],
        "arrays": {name: _as_floats(values) for name, values in kept.items()},
        "tastes": [
            {"term": int(term), **write(values)} for term, values in zip(np.flatnonzero(varies), tastes)
        ],
    }


def nearest_codes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a table of 256 numbers, and the byte that points to the nearest of them for each value.

    Half of them are quantiles, which serve the bulk of a skewed taste. The others are evenly spaced, for its tails.
    """
    steps = (np.arange(CODES // 2) + 0.5) / (CODES // 2)
    table = np.sort(np.concatenate([np.quantile(values, steps), values.min() + np.ptp(values) * steps]))
    return table, ((table[1:] + table[:-1]) / 2).searchsorted(values).astype(np.uint8)


def _varies(coefficients: np.ndarray) -> np.ndarray:
    """Mark the terms in which (draw, buyer, term) values differ between buyers."""
    return np.ptp(coefficients, axis=1).any(axis=0)


def _as_floats(values: np.ndarray) -> dict[str, Any]:
    return {"length": len(values), "floats": _as_text(values.astype(FLOAT))}


def _as_codes(values: np.ndarray) -> dict[str, Any]:
    table, codes = nearest_codes(values)
    return {"length": len(values), "floats": _as_text(table.astype(FLOAT)), "codes": _as_text(codes)}


def _as_text(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()
