"""The No-U-Turn sampler (Hoffman and Gelman, 2014), with multinomial selection (Betancourt, 2017).

PyMC's and nutpie's versions need a PyTensor graph of a fixed density. This one takes any function, so that
a cycle can change what is held fixed between two steps and nothing has to be compiled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

LARGEST_ENERGY_ERROR = 1000.0
DEEPEST_TREE = 9


class Point(NamedTuple):
    """A position with its log density and gradient. `extra` is whatever else the density worked out there."""

    position: np.ndarray
    log_density: float
    gradient: np.ndarray
    extra: Any = None


Density = Callable[[np.ndarray], Point]


@dataclass
class Transition:
    """What happened on one trajectory."""

    gradients: int = 0
    total_acceptance: float = 0.0
    diverging: bool = False
    energy: float = np.nan

    @property
    def acceptance(self) -> float:
        """The mean acceptance probability of the trajectory's points."""
        return self.total_acceptance / self.gradients


class _End(NamedTuple):
    point: Point
    momentum: np.ndarray


class _Tree(NamedTuple):
    """A stretch of trajectory. `first` and `last` are its ends in the order in which it grew."""

    first: _End
    last: _End
    momentum_sum: np.ndarray
    log_weight: float
    sample: Point


def nuts_step(
    rng: np.random.Generator, density: Density, start: Point, step_size: float, scale: np.ndarray
) -> tuple[Point, Transition]:
    """Take one step. ``scale @ scale.T`` is the inverse mass matrix."""
    momentum = rng.standard_normal(len(start.position))
    start_height = start.log_density - 0.5 * momentum @ momentum
    transition = Transition(energy=-float(start_height))

    def leapfrog(end: _End, step: float) -> _Tree | None:
        half = end.momentum + 0.5 * step * (end.point.gradient @ scale)
        point = density(end.point.position + step * (scale @ half))
        new = _End(point, half + 0.5 * step * (point.gradient @ scale))
        log_weight = point.log_density - 0.5 * new.momentum @ new.momentum - start_height
        transition.gradients += 1
        if not log_weight > -LARGEST_ENERGY_ERROR:
            transition.diverging = True
            return None
        transition.total_acceptance += np.exp(min(log_weight, 0.0))
        return _Tree(new, new, new.momentum, log_weight, point)

    def grow(end: _End, step: float, depth: int) -> _Tree | None:
        """Build 2 ** depth points beyond `end`, or give up if they diverge or turn back."""
        if depth == 0:
            return leapfrog(end, step)
        near = grow(end, step, depth - 1)
        far = near and grow(near.last, step, depth - 1)
        if near is None or far is None or _turns_back(near, far):
            return None
        return _join(rng, near, far, np.logaddexp(near.log_weight, far.log_weight))

    tree = _Tree(_End(start, momentum), _End(start, momentum), momentum, 0.0, start)
    step = step_size
    for depth in range(DEEPEST_TREE):
        if rng.random() < 0.5:
            tree = tree._replace(first=tree.last, last=tree.first)
            step = -step
        new = grow(tree.last, step, depth)
        if new is None:
            break
        done = _turns_back(tree, new)
        # Weighing the new half against the old one, not against both, favours distant points.
        tree = _join(rng, tree, new, tree.log_weight)
        if done:
            break
    return tree.sample, transition


def _join(rng: np.random.Generator, near: _Tree, far: _Tree, log_rival: float) -> _Tree:
    sample = far.sample if -rng.exponential() < far.log_weight - log_rival else near.sample
    log_weight = np.logaddexp(near.log_weight, far.log_weight)
    return _Tree(near.first, far.last, near.momentum_sum + far.momentum_sum, log_weight, sample)


def _turns_back(near: _Tree, far: _Tree) -> bool:
    """Check the joined trajectory, and each half extended by one point of the other."""
    spans = (
        (near.first, far.last, near.momentum_sum + far.momentum_sum),
        (near.first, far.first, near.momentum_sum + far.first.momentum),
        (near.last, far.last, near.last.momentum + far.momentum_sum),
    )
    return any(first.momentum @ total <= 0 or last.momentum @ total <= 0 for first, last, total in spans)
