"""One chain for `latent_class_logit`: NUTS within a mode, and jumps between the modes that a search has found."""

import numpy as np
from scipy import special

from choicezoo.models.core.arrays import Values
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.models.segments.segmented import matching_order
from choicezoo.samplers.moves.adaptation import AdaptiveNuts, dispersed_start
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.runtime.cycle import Conditions
from choicezoo.samplers.segments.class_density import ClassDensity
from choicezoo.samplers.segments.modes import Mode

TAIL_DEGREES = 12
JUMPS = 2


class Jumps:
    """An independence proposal: a Student t around each mode. A poor mode is proposed more often than it deserves."""

    scratch = True  # not part of a chain's state

    def __init__(self, modes: list[Mode]) -> None:
        self._centres = np.array([mode.peak.position for mode in modes])
        self._roots = np.array([mode.root for mode in modes])
        self._inverses = np.linalg.inv(self._roots)
        self.weights = special.softmax([mode.log_mass / 2 for mode in modes])
        self._constants = np.log(self.weights) - np.linalg.slogdet(self._roots)[1]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Propose a position."""
        mode = rng.choice(len(self.weights), p=self.weights)
        stretch = np.sqrt(TAIL_DEGREES / rng.chisquare(TAIL_DEGREES))
        return self._centres[mode] + stretch * self._roots[mode] @ rng.standard_normal(self._centres.shape[1])

    def log_density(self, position: np.ndarray) -> float:
        """Return a position's log density, up to a constant."""
        squares = ((self._inverses @ (position - self._centres)[..., None]) ** 2).sum(axis=(1, 2))
        return np.logaddexp.reduce(
            self._constants - (TAIL_DEGREES + len(position)) / 2 * np.log1p(squares / TAIL_DEGREES)
        )


class ClassCycle:
    """A chain that starts near any mode, poor ones too. Its draws take the labels of the best one."""

    scratch = ("_pivot",)

    def __init__(
        self,
        spec: ClassSpecification,
        modes: list[Mode],
        rng: np.random.Generator,
        sweeps: int,
        target_accept: float,
    ) -> None:
        self._spec = spec
        self._rng = rng
        self._sweeps = sweeps
        self._pivot = modes[0].peak.extra.T
        self._jumps = Jumps(modes)
        self._density = density = ClassDensity(spec, spec.packed, spec.priors)
        with np.errstate(all="ignore"):
            self._point = dispersed_start(rng, density, modes[rng.integers(len(modes))].peak, density.units)
            self._nuts = AdaptiveNuts(density, modes[0].peak, density.units, target_accept)

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""
        chances, transitions = [], []
        with np.errstate(all="ignore"):
            for _ in range(self._sweeps):
                chances += [self._jump() for _ in range(JUMPS)]
                self._point, transition = self._nuts.step(self._rng, self._density, self._point, tune)
                transitions.append(transition)
        return {
            "population_accept": float(np.mean([one.acceptance for one in transitions])),
            "jump_accept": float(np.mean(chances)),
            "diverging": any(one.diverging for one in transitions),
            "energy": transitions[-1].energy,
            "n_steps": sum(one.gradients for one in transitions),
        }

    def variables(self) -> Values:
        """Return the current draw, relabelled."""
        order = matching_order(self._pivot, self._point.extra.T)
        return self._spec.permuted(self._density.values(self._point.position), order)

    def condition(self, conditions: Conditions) -> None:
        """Take other priors, or an offset."""
        spec = self._spec
        packed = spec.packed if conditions.offset is None else spec.packed_with(conditions.offset)
        self._density = ClassDensity(spec, packed, conditions.priors)
        self._point = self._density(self._point.position)

    def _jump(self) -> float:
        proposal = self._density(self._jumps.draw(self._rng))
        chance = float(
            np.nan_to_num(np.exp(np.minimum(self._weight(proposal) - self._weight(self._point), 0)))
        )
        if self._rng.random() < chance:
            self._point = proposal
        return chance

    def _weight(self, point: Point) -> float:
        return point.log_density - self._jumps.log_density(point.position)
