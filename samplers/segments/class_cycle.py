"""One chain for `latent_class_logit`: NUTS within a mode, and jumps between the modes that a search has found."""

import numpy as np
from scipy import special

from choicezoo.models.core.arrays import Values
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.models.segments.segmented import matching_order
from choicezoo.samplers.moves.adaptation import AdaptiveNuts, dispersed_start
from choicezoo.samplers.moves.jumps import Jumps
from choicezoo.samplers.runtime.cycle import Conditions
from choicezoo.samplers.segments.class_density import ClassDensity
from choicezoo.samplers.segments.modes import Mode

JUMPS = 2


def jumps_between(modes: list[Mode]) -> Jumps:
    """Propose around each mode, and around a poor one more often than it deserves."""
    centres = np.array([mode.peak.position for mode in modes])
    weights = special.softmax([mode.log_mass / 2 for mode in modes])
    return Jumps(centres, np.array([mode.root for mode in modes]), weights)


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
        self._jumps = jumps_between(modes)
        self._density = density = ClassDensity(spec, spec.packed, spec.priors)
        with np.errstate(all="ignore"):
            self._point = dispersed_start(rng, density, modes[rng.integers(len(modes))].peak, density.units)
            self._nuts = AdaptiveNuts(density, modes[0].peak, density.units, target_accept)

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""
        chances, transitions = [], []
        with np.errstate(all="ignore"):
            for _ in range(self._sweeps):
                for _ in range(JUMPS):
                    self._point, chance = self._jumps.step(self._rng, self._density, self._point)
                    chances.append(chance)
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
