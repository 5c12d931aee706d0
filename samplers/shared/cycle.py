"""One chain in which a factory's cycle and NUTS take turns. `docs/building.md` gives the reasons."""

from functools import partial

import numpy as np

from choicezoo.data.errors import SamplingError
from choicezoo.models.core.arrays import Values
from choicezoo.samplers.moves.adaptation import curvature_scale, dispersed_start
from choicezoo.samplers.moves.nuts import Point, Transition
from choicezoo.samplers.runtime.cycle import Absorbing, Conditions, Cycle, CycleMaker, Translating
from choicezoo.samplers.shared.move import UsersMove
from choicezoo.samplers.shared.part import Surface, UsersPart

# More coefficients than this stay where they are, because measuring their ridge would take long.
MOST_TRANSLATED = 200
MOST_HALVINGS = 30


class SharedCycle:
    """Moves the user's variables given the factory's, and then the factory's given those.

    Where there are shocks, they absorb a move of the offset. Unless the data pin utility, a second move changes it.
    """

    def __init__(
        self,
        part: UsersPart,
        make_inner: CycleMaker,
        rng: np.random.Generator,
        *,
        has_likelihood: bool,
        target_accept: float,
    ) -> None:
        spec = part.origin.specification
        has_offset = part.origin.offset is not None
        self._part = part
        self._rng = rng
        self.inner = make_inner(rng)
        self.position = part.start
        self._values: Values = {}
        self._moves_offset = part.origin.has_free_offset
        units = np.zeros(len(spec.terms))
        if has_offset and has_likelihood and isinstance(self.inner, Translating):
            units = spec.units * spec.unrestricted * (len(spec.terms) <= MOST_TRANSLATED)
        absorbs = has_offset and spec.can_absorb and isinstance(self.inner, Absorbing)
        self._absorbing = [absorbs and self._moves_offset] if len(self.position) else []
        if any(self._absorbing) and not spec.pins_utility:
            self._absorbing.append(False)
        with np.errstate(all="ignore"):
            if absorbs:  # the inner cycle has started without the offset
                self._follow(self.position, 0 * units, part.offset(self.position))
            if len(self.position):
                self._disperse(0 * units)
            if units.any():
                self._make_way(units, absorbs)
            self._moves = [
                UsersMove(self._surface(absorbing), self.position, units * self._moves_offset, target_accept)
                for absorbing in self._absorbing
            ]

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""
        with np.errstate(all="ignore"):
            transitions = [self._move(*pair, tune) for pair in zip(self._moves, self._absorbing)]
        self._values, conditions = self._part.read(self.position)
        if conditions:
            self.inner.condition(conditions)
        stats = self.inner.sweep(tune)
        if not transitions:
            return stats
        if any(one.diverging for one in transitions):
            stats |= {"diverging": True, "short_diverging": False}
        accept = sum(one.acceptance for one in transitions) / len(transitions)
        return {"diverging": False} | stats | {"added_accept": accept}

    def variables(self) -> Values:
        """Return the current draw."""
        draw = self.inner.variables() | self._values
        return draw | self._part.deterministics(draw)

    def condition(self, conditions: Conditions) -> None:
        """Refuse, because nothing of the model is left to set conditions."""
        raise NotImplementedError

    def _surface(self, absorbing: bool) -> Surface:
        if not self._moves_offset:
            return self._part.prior_surface(self.inner)
        return self._part.surface(self.inner, self.position, absorbing=absorbing)

    def _move(self, move: UsersMove, absorbing: bool, tune: bool) -> Transition:
        position, shift, transition = move.step(self._rng, self._surface(absorbing), self.position, tune)
        self._go(position, shift, absorbing)
        return transition

    def _go(self, position: np.ndarray, shift: np.ndarray, absorbing: bool) -> None:
        offset = self._part.offset
        self._follow(position, shift, offset(position) - offset(self.position) if absorbing else None)

    def _follow(self, position: np.ndarray, shift: np.ndarray, absorbed: np.ndarray | None) -> None:
        """Take a position, and tell the inner cycle of the shift and of any change that its shocks absorb."""
        inner: Cycle = self.inner
        if isinstance(inner, Translating) and shift.any():
            inner.translate(shift)
        if isinstance(inner, Absorbing) and absorbed is not None:
            inner.absorb(self._part.origin.specification.utility_change(absorbed, shift))
        self.position = position

    def _disperse(self, still: np.ndarray) -> None:
        """Leave PyMC's initial point by up to two standard deviations. A mode may lie in the neck of a funnel."""
        absorbing = self._absorbing[0]
        density = partial(_in_position, self._surface(absorbing), still)
        scale = curvature_scale(density, density(self.position), np.ones(len(self.position)))
        jitter = scale @ self._rng.uniform(-2, 2, len(scale))
        for halvings in range(MOST_HALVINGS):
            start = density(self.position + jitter / 2**halvings)
            if np.isfinite(start.log_density + start.gradient.sum()):
                return self._go(start.position, still, absorbing)
        raise SamplingError(
            "The density or its gradient is not finite near the initial values of your own variables. "
            "Give them an initval, and look for logs or roots of zero in the offset. model.debug() may help."
        )

    def _make_way(self, sizes: np.ndarray, absorbing: bool) -> None:
        """Start the coefficients near their mode under the offset, which the inner cycle's start did not know."""
        units = np.diag(sizes)[:, sizes > 0]
        surface = self._part.surface(self.inner, self.position, absorbing=absorbing)
        density = partial(_in_shift, surface, self.position, units)
        size = units.shape[1]
        start = dispersed_start(self._rng, density, density(np.zeros(size)), np.ones(size))
        self._go(self.position, units @ start.position, absorbing)


def _in_position(surface: Surface, shift: np.ndarray, position: np.ndarray) -> Point:
    value, gradient, _ = surface(position, shift)
    return Point(position, float(value), gradient)


def _in_shift(surface: Surface, position: np.ndarray, units: np.ndarray, steps: np.ndarray) -> Point:
    value, _, gradient = surface(position, units @ steps)
    return Point(steps, float(value), gradient @ units)
