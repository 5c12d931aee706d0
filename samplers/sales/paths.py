"""Sums over the paths of a Markov chain, in logarithms."""

import numpy as np

from choicezoo.models.core.kernel import kernel


@kernel
def _log_sum(first: np.ndarray, second: np.ndarray) -> float:
    top = -np.inf
    total = 0.0
    for k in range(len(first)):
        top = max(top, first[k] + second[k])
    for k in range(len(first)):
        total += np.exp(first[k] + second[k] - top)
    return top + np.log(total)


@kernel
def forward_backward(states: np.ndarray, moves: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Sum over paths whose log weight adds up ``states[t, i]`` and ``moves[t, i, next]``.

    Return the log of the sum, and the probability of each state and each move.
    """
    forward = states.copy()
    backward = np.zeros(states.shape)
    for t in range(1, len(states)):
        for j in range(states.shape[1]):
            forward[t, j] += _log_sum(forward[t - 1], moves[t - 1, :, j])
    total = _log_sum(forward[-1], backward[-1])
    moved = np.empty(moves.shape)
    for t in range(len(states) - 2, -1, -1):
        ahead = states[t + 1] + backward[t + 1]
        for i in range(states.shape[1]):
            backward[t, i] = _log_sum(moves[t, i], ahead)
            for j in range(states.shape[1]):
                moved[t, i, j] = np.exp(forward[t, i] + moves[t, i, j] + ahead[j] - total)
    return total, np.exp(forward + backward - total), moved


@kernel
def draw_path(rng: np.random.Generator, moved: np.ndarray) -> np.ndarray:
    """Draw a path, given the probabilities of moves from `forward_backward`."""
    path = np.empty(len(moved) + 1, dtype=np.int64)
    chances = moved[0].sum(axis=1)
    for t in range(len(path)):
        cumulative = np.cumsum(chances if t == 0 else moved[t - 1, path[t - 1]])
        path[t] = np.searchsorted(cumulative[:-1], rng.random() * cumulative[-1], side="right")
    return path
