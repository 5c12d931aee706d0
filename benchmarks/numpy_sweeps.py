"""The paper's three sweeps in vectorised NumPy, as baselines. Arrays are (market, slot or term, consumer)."""

import numpy as np


def probabilities(delta: np.ndarray, x: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Return logit probabilities, with the base last."""
    utility = np.zeros((len(x), x.shape[1] + 1, deviations.shape[-1]))
    utility[:, :-1] = x @ deviations + delta[..., None]
    utility -= utility.max(axis=1, keepdims=True)
    np.exp(utility, out=utility)
    return utility / utility.sum(axis=1, keepdims=True)


def _of(p: np.ndarray, choices: np.ndarray, consumers: np.ndarray) -> np.ndarray:
    return p.take((np.arange(len(p))[:, None] * p.shape[1] + choices) * p.shape[2] + consumers)


def prior_proposal(rng, delta, x, factor, deviations, p, choices) -> float:
    """Apply equation 6 to independent samples, and keep `p` up to date."""
    proposal, consumers = factor @ rng.standard_normal(deviations.shape), np.arange(p.shape[2])
    new = probabilities(delta, x, proposal)
    accepted = (rng.random(choices.shape) * _of(p, choices, consumers) < _of(new, choices, consumers))[
        :, None
    ]
    deviations[...], p[...] = np.where(accepted, proposal, deviations), np.where(accepted, new, p)
    return accepted.mean()


def _random_order(rng, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = rng.permuted(np.broadcast_to(np.arange(choices.shape[1]), choices.shape), axis=1)
    return order, order + choices.shape[1] * np.arange(len(choices))[:, None]


def pairwise_swap(rng, p, choices) -> float:
    """Apply equation 13 to an even number of consumers."""
    order, places = _random_order(rng, choices)
    (one, other), (a, b) = np.hsplit(order, 2), np.hsplit(choices.take(places), 2)
    keep, exchange = _of(p, a, one) * _of(p, b, other), _of(p, b, one) * _of(p, a, other)
    swap = rng.random(a.shape) * (keep + exchange) < exchange
    choices.put(places, np.hstack([np.where(swap, b, a), np.where(swap, a, b)]))
    return swap[a != b].mean()


def blocked(rng, p, choices, size: int) -> float:
    """Apply section 3.3 to blocks that divide the consumers evenly."""
    order, places = _random_order(rng, choices)
    current = choices.take(places).reshape(len(p), -1, size)
    proposal = rng.permuted(current, axis=2)
    ratio = _of(p, proposal.reshape(order.shape), order) / _of(p, current.reshape(order.shape), order)
    accepted = rng.random(current.shape[:2]) < ratio.reshape(current.shape).prod(axis=2)
    choices.put(places, np.where(accepted[..., None], proposal, current))
    return accepted.mean()
