"""One chain for `menu_probit`: a Gibbs sweep after Albert and Chib (1993), and a joint move that goes much further."""

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel
from choicezoo.samplers.menu.joint_move import JointMove
from choicezoo.samplers.menu.people import MenuLikelihood
from choicezoo.samplers.menu.probit_regressions import Regressions, SignedWalks
from choicezoo.samplers.menu.probit_surface import ProbitSurface
from choicezoo.samplers.menu.start import dispersed
from choicezoo.samplers.menu.tastes import TastePopulation
from choicezoo.samplers.moves.covariance import precision_of
from choicezoo.samplers.runtime.cycle import Conditions

FIRST_SWEEPS = 10
# Nearly singular correlations make the posterior long and curved, so trajectories are long.
TIME = 7.0
STAT_NAMES = ["correlation_accept", "population_accept"]


@kernel
def _normal_above(rng: np.random.Generator, bound: float) -> float:
    """Draw a standard normal above `bound`. In the tail, reject from an exponential (Robert, 1995)."""
    rate = (bound + np.sqrt(bound**2 + 4)) / 2
    while True:
        if bound < 0:
            value = rng.standard_normal()
            if value > bound:
                return value
        else:
            value = bound + rng.standard_exponential() / rate
            if not 2 * rng.standard_exponential() < (value - rate) ** 2:
                return value


@kernel
def draw_latent(
    rng: np.random.Generator, latent: np.ndarray, mean: np.ndarray, precision: np.ndarray, signs: np.ndarray
) -> None:
    """Draw each latent utility given the others, on the side of zero that `signs` gives, or freely for 0."""
    sd = np.diag(precision) ** -0.5
    for m in range(len(latent)):
        for k in range(len(sd)):
            weighted_errors = 0.0
            for other in range(len(sd)):
                weighted_errors += precision[k, other] * (latent[m, other] - mean[m, other])
            centre = latent[m, k] - weighted_errors * sd[k] ** 2
            sign = signs[m, k]
            latent[m, k] = centre + sd[k] * (
                sign * _normal_above(rng, -sign * centre / sd[k]) if sign else rng.standard_normal()
            )


@kernel
def _log_density(corr: np.ndarray, scatter: np.ndarray, power: float) -> float:
    factor = corr.copy()
    log_determinant = cholesky(factor, len(corr))
    return power * log_determinant - 0.5 * (precision_of(factor) * scatter).sum()


@kernel
def move_correlations(
    rng: np.random.Generator, corr: np.ndarray, scatter: np.ndarray, count: int, eta: float
) -> int:
    """Give each correlation a random walk step, under an LKJ prior, and return how many were accepted."""
    power = eta - 1 - count / 2
    accepted = 0
    density = _log_density(corr, scatter, power)
    for k in range(len(corr)):
        for other in range(k):
            old = corr[k, other]
            corr[k, other] = corr[other, k] = old + 1.5 * rng.standard_normal() / np.sqrt(count + 3)
            proposed = _log_density(corr, scatter, power)
            if -rng.standard_exponential() < proposed - density:
                density = proposed
                accepted = accepted + 1
            else:
                corr[k, other] = corr[other, k] = old
    return accepted


class ProbitCycle:
    """A chain that draws the coefficients with people's own tastes integrated out, and then those."""

    def __init__(
        self,
        likelihood: MenuLikelihood,
        start: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        sweeps: int,
    ) -> None:
        spec = likelihood.spec
        self._likelihood = likelihood
        self._rng = rng
        self._sweeps = sweeps
        self.tastes = TastePopulation(spec, rng, dispersed(spec, rng, start, scale=0.5)[0])
        self.coefficients = np.tile(self.tastes.beta, (likelihood.count, 1))
        self.signs = (2 * spec.baskets - 1) * spec.tasks.offered
        self.latent = spec.baskets - 0.5
        self.corr = np.eye(len(spec.items))
        self._eta = spec.priors["error_corr"].parameters[0].item()
        if spec.tastes.signs.any():
            self._walks = SignedWalks(likelihood.count, spec.tastes.signs)
        for _ in range(FIRST_SWEEPS):  # people spread out before the mass matrix is set
            self._draw_in_turn(tune=True)
        self._joint = JointMove(self.tastes, likelihood.starts, TIME)
        surface = ProbitSurface(likelihood, self.signs, self._eta)
        self._joint.start(rng, surface, surface.unknowns(self.coefficients, self.corr, self.latent))

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw."""
        with np.errstate(all="ignore"):
            rates = [(self._draw_in_turn(tune), self._move_jointly(tune)) for _ in range(self._sweeps)]
        return dict(zip(STAT_NAMES, np.mean(rates, axis=0).tolist())) | self._joint.energies.report()

    def variables(self) -> dict[str, np.ndarray]:
        """Return the current values of the model's free variables."""
        return self.tastes.variables(self.coefficients) | {
            "error_corr": self.corr.copy(),
            "latent_utility": self.latent.copy(),
        }

    def condition(self, conditions: Conditions) -> None:
        """Take other priors, or an offset."""
        if conditions.offset is not None:
            self._likelihood = self._likelihood.with_offset(conditions.offset)
        self.tastes.take_priors(conditions.priors)
        self._eta = conditions.priors["error_corr"].parameters[0].item()

    def translate(self, shift: np.ndarray) -> None:
        """Add to `beta`, and to everyone's coefficients."""
        self.tastes.beta = self.tastes.beta + shift
        self.coefficients = self.coefficients + shift

    def _draw_in_turn(self, tune: bool) -> float:
        """Update each unknown given the rest, and return the fraction of the correlations' steps accepted."""
        mean = self._likelihood.linear(self.coefficients)
        draw_latent(self._rng, self.latent, mean, np.linalg.inv(self.corr), self.signs)
        errors = self.latent - mean
        accepted = move_correlations(self._rng, self.corr, errors.T @ errors, len(errors), self._eta)
        regressions = Regressions(self._likelihood, self.tastes, self.latent, self.corr)
        if regressions.signs.any():
            self.coefficients = self._walks.move(self._rng, regressions, self.coefficients, tune)
        self.coefficients = regressions.draw(self._rng, self.coefficients)
        self.tastes.draw(self.coefficients)
        return 2 * accepted / (len(self.corr) * (len(self.corr) - 1))

    def _move_jointly(self, tune: bool) -> float:
        surface = ProbitSurface(self._likelihood, self.signs, self._eta)
        start = surface.unknowns(self.coefficients, self.corr, self.latent)
        end, chance = self._joint.step(self._rng, surface, start, tune)
        if end is not start:
            self.coefficients = end.coefficients
            self.corr, self.latent = surface.values(end)
        return chance
