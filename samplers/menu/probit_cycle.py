"""One chain of the Gibbs sampler for `menu_probit`, after Albert and Chib (1993)."""

import numpy as np

from choicezoo.models.core.kernel import cholesky, kernel
from choicezoo.samplers.menu.people import MenuLikelihood
from choicezoo.samplers.menu.tastes import TastePopulation
from choicezoo.samplers.moves.covariance import draw_normal, precision_of

STAT_TYPES: dict[str, type] = {"correlation_accept": float}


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
            pull = 0.0
            for other in range(len(sd)):
                pull += precision[k, other] * (latent[m, other] - mean[m, other])
            centre, sign = latent[m, k] - pull * sd[k] ** 2, signs[m, k]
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
    power, accepted = eta - 1 - count / 2, 0
    density = _log_density(corr, scatter, power)
    for k in range(len(corr)):
        for other in range(k):
            old = corr[k, other]
            corr[k, other] = corr[other, k] = old + 1.5 * rng.standard_normal() / np.sqrt(count + 3)
            proposed = _log_density(corr, scatter, power)
            if -rng.standard_exponential() < proposed - density:
                density, accepted = proposed, accepted + 1
            else:
                corr[k, other] = corr[other, k] = old
    return accepted


class ProbitCycle:
    """A chain that draws the coefficients with people's own tastes integrated out, and then those."""

    stat_types = STAT_TYPES

    def __init__(
        self,
        likelihood: MenuLikelihood,
        start: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        sweeps: int,
    ) -> None:
        spec, self._likelihood, self._rng, self._sweeps = likelihood.spec, likelihood, rng, sweeps
        self.tastes = TastePopulation(
            spec, rng, (start[0] + 2 * start[1] @ rng.standard_normal(len(start[0]))) / 2
        )
        self.coefficients = np.tile(self.tastes.beta, (likelihood.count, 1))
        self.signs, self.latent = (2 * spec.baskets - 1) * spec.tasks.offered, spec.baskets - 0.5
        self.corr, self._eta = np.eye(len(spec.items)), spec.priors["error_corr"].parameters[0].item()

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw."""
        accepted = 0
        for _ in range(self._sweeps):
            mean = self._likelihood.linear(self.coefficients)
            draw_latent(self._rng, self.latent, mean, np.linalg.inv(self.corr), self.signs)
            errors = self.latent - mean
            accepted += move_correlations(self._rng, self.corr, errors.T @ errors, len(errors), self._eta)
            self._draw_coefficients()
            self.tastes.draw(self.coefficients)
        return {"correlation_accept": 2 * accepted / (self._sweeps * len(self.corr) * (len(self.corr) - 1))}

    def variables(self) -> dict[str, np.ndarray]:
        """Return the current values of the model's free variables."""
        return self.tastes.variables(self.coefficients) | {
            "error_corr": self.corr.copy(),
            "latent_utility": self.latent.copy(),
        }

    def _draw_coefficients(self) -> None:
        likelihood, tastes, random = self._likelihood, self.tastes, self.tastes.random
        information, pulls = _regressions(
            likelihood.spec.x, self.latent, np.linalg.inv(self.corr), likelihood.starts
        )
        root = np.linalg.inv(np.linalg.cholesky(information[:, random][:, :, random] + tastes.precision))
        coupling, own = root @ information[:, random], np.einsum("pde,pe->pd", root, pulls[:, random])
        flat = coupling.reshape(-1, len(tastes.beta))
        precision = information.sum(axis=0) - flat.T @ flat + np.diag(tastes.prior_sd**-2)
        tastes.beta = draw_normal(
            self._rng,
            precision,
            pulls.sum(axis=0) - own.ravel() @ flat + tastes.prior_mean / tastes.prior_sd**2,
        )
        whitened = own - coupling @ tastes.beta + self._rng.standard_normal(own.shape)
        self.coefficients = tastes.coefficients(tastes.beta, np.einsum("ped,pe->pd", root, whitened))


@kernel
def _regressions(
    x: np.ndarray, latent: np.ndarray, precision: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's x' P x and x' P latent. Most of x is zeros, which are skipped."""
    people, (_, items, terms) = len(starts) - 1, x.shape
    information, pulls, weighted = (
        np.zeros((people, terms, terms)),
        np.zeros((people, terms)),
        np.empty((terms, items)),
    )
    for i in range(people):
        for m in range(starts[i], starts[i + 1]):
            weighted[:] = 0.0
            for k in range(items):
                for q in range(terms):
                    for other in range(items if x[m, k, q] else 0):
                        weighted[q, other] += x[m, k, q] * precision[k, other]
            for k in range(items):
                for q in range(terms):
                    pulls[i, q] += weighted[q, k] * latent[m, k]
                    for other in range(terms if x[m, k, q] else 0):
                        information[i, q, other] += x[m, k, q] * weighted[other, k]
    return information, pulls
