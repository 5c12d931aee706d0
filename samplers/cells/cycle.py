"""One chain of the sampler for `cell_logit`: short Hamiltonian trajectories that bounce off the restrictions."""

import numpy as np

from choicezoo.models.cells.specification import CellSpecification
from choicezoo.samplers.cells.exact import Passes
from choicezoo.samplers.moves.energies import ENERGY_STATS
from choicezoo.samplers.moves.hamiltonian import ShortHamiltonian
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.optimize.maximum import maximise
from choicezoo.samplers.runtime.cycle import Conditions, CycleMaker, Route

MOST_LEAPFROGS = 16


def _prepare(spec: CellSpecification, sweeps: int) -> CycleMaker:
    """Find the mode and the curvature there, and return what starts a chain."""
    mean, sd = spec.priors["beta"].broadcast()
    matrix, bound, _ = spec.restrictions
    passes = Passes(spec.blocks, sd**-2.0, mean)
    mode = maximise(
        passes, passes.start(), spec.terms, spec.counts.trials.sum(), spec.restrictions, separable=False
    ).params
    _, gradient, precision = passes(mode)
    # Against a wall the posterior is exponential, with the rate at which the density would go on rising.
    pressed = matrix[matrix @ mode - bound < 1e-9 * (np.abs(matrix) @ sd)]
    rates = np.linalg.lstsq(pressed.T, -gradient)[0]
    precision = precision + (pressed.T * rates**2) @ pressed
    inward = spec.restrictions.interior(sd / 10) - mode if len(bound) else np.zeros(len(mode))
    start = mode + inward / max(np.sqrt(inward @ precision @ inward), 1)
    return lambda rng: CellCycle(spec, passes, (start, precision), rng, sweeps)


class CellCycle:
    """A chain that starts about two standard errors from the mode."""

    def __init__(
        self,
        spec: CellSpecification,
        passes: Passes,
        start: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        sweeps: int,
    ) -> None:
        self._spec = spec
        self._passes = passes
        self._rng = rng
        self._sweeps = sweeps
        self._hamiltonian = ShortHamiltonian(MOST_LEAPFROGS, spec.restrictions)
        self._hamiltonian.set_metric(start[1])
        position = self._hamiltonian.drift(start[0], rng.standard_normal(len(start[0])), 2.0)[0]
        self._point = self._density(position if np.isfinite(position).all() else start[0])

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""
        total = 0.0
        with np.errstate(all="ignore"):
            for _ in range(self._sweeps):
                self._point, chance = self._hamiltonian.step(self._rng, self._density, self._point, tune)
                total += chance
        return {"population_accept": total / self._sweeps} | self._hamiltonian.energies.report()

    def variables(self) -> dict[str, np.ndarray]:
        """Return the coefficients."""
        return {"beta": self._point.position}

    def condition(self, conditions: Conditions) -> None:
        """Take another prior, or an offset."""
        mean, sd = conditions.priors["beta"].broadcast()
        self._passes = Passes(self._spec.blocks_with(conditions.offset), sd**-2.0, mean)
        self._point = self._density(self._point.position)

    def translate(self, shift: np.ndarray) -> None:
        """Add to the coefficients."""
        self._point = self._point._replace(position=self._point.position + shift)

    def _density(self, beta: np.ndarray) -> Point:
        return Point(beta, *self._passes(beta, False)[:2])


CELL_ROUTE = Route(
    name="cells",
    prepare=_prepare,
    defaults=lambda spec, given: {"sweeps": 2},
    stat_types=lambda spec, settings: {"population_accept": float} | ENERGY_STATS,
    tune=100,
)
