"""The conjugate draws of a mixture of normals, given everyone's tastes on the normal scale."""

from collections.abc import Mapping

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.models.core.priors import Prior
from choicezoo.models.distributions.covariances import draw_inverse_wishart
from choicezoo.models.individual.people import Normal
from choicezoo.models.segments.mixture import MixtureSpecification, memberships_of
from choicezoo.models.segments.segmented import segment_at
from choicezoo.samplers.moves.population import draw_normal
from choicezoo.samplers.segments.switching import Mixture


class Components:
    """Each component's `share`, `mean` and `cov`, the covariates' `effects`, and the component of each `member`."""

    scratch = ("_covariates", "_concentration", "_wishart", "prior")

    def __init__(self, spec: MixtureSpecification, rng: np.random.Generator, location: np.ndarray) -> None:
        people, size = spec.packed.size, len(spec.tastes)
        self._covariates = np.zeros((people, 0)) if spec.covariate_values is None else spec.covariate_values
        self.take_priors(spec.priors)
        nu, scale = self._wishart
        self.share = np.full(spec.segments, 1 / spec.segments)
        self.cov = scale / (nu - size + 1) * rng.uniform(1, 4, (spec.segments, 1, 1))
        self.mean = location + rng.normal(0, 0.5, (spec.segments, size)) * self.cov.diagonal(0, 1, 2) ** 0.5
        self.effects = np.zeros((self._covariates.shape[1], size))
        self.member = rng.integers(spec.segments, size=people)

    def take_priors(self, priors: Mapping[str, Prior]) -> None:
        """Read the priors. `prior` has the means and the sds of the components' means, with the effects' below them."""
        self._concentration = priors["component_share"].parameters[0]
        nu, scale = priors["component_cov"].parameters
        self._wishart = nu.flat[0], np.broadcast_to(scale, priors["component_cov"].shape)
        normal = [
            priors[name].broadcast() for name in ("component_mean", "covariate_effect") if name in priors
        ]
        self.prior = [np.vstack(parts) for parts in zip(*normal)]

    @property
    def flags(self) -> np.ndarray:
        """The (person, component) indicators."""
        return np.eye(len(self.share))[self.member]

    @property
    def means(self) -> np.ndarray:
        """Each person's prior mean."""
        return self.mean[self.member] + self._covariates @ self.effects

    @property
    def mixture(self) -> Mixture:
        """What a person needs in order to weigh the components."""
        log_weights = np.log(self.share) - np.linalg.slogdet(self.cov)[1] / 2
        return Mixture(
            log_weights, self.mean[:, None] + self._covariates @ self.effects, np.linalg.inv(self.cov)
        )

    def draw(self, rng: np.random.Generator, normal: np.ndarray) -> None:
        """Draw the members, the shares, the means with the effects, and the covariances, each given the rest."""
        shift = self._covariates @ self.effects
        parts = zip(self.share, self.mean, np.linalg.cholesky(self.cov))
        chances = memberships_of(
            normal, [Normal(share, mean + shift, factor) for share, mean, factor in parts]
        )
        self.member = segment_at(chances, rng.random(len(normal)))
        flags = self.flags
        counts = flags.sum(axis=0)
        self.share = rng.dirichlet(self._concentration + counts)
        self._draw_regression(rng, normal, flags)
        deviations = normal - self.means
        nu, scale = self._wishart
        self.cov = draw_inverse_wishart(
            rng, nu + counts, scale + (flags.T[:, None] * deviations.T) @ deviations
        )

    def variables(self) -> Values:
        """Return the model's variables."""
        found = {"component_share": self.share, "component_mean": self.mean, "component_cov": self.cov}
        return found | {"covariate_effect": self.effects}

    def _draw_regression(self, rng: np.random.Generator, normal: np.ndarray, flags: np.ndarray) -> None:
        mean, sd = self.prior
        regressors = np.hstack([flags, self._covariates])
        own = flags.T[:, None] * regressors.T
        precisions = np.linalg.inv(self.cov)
        precision = np.tensordot(own @ regressors, precisions, (0, 0)).swapaxes(1, 2).reshape(mean.size, -1)
        linear = (own @ normal @ precisions).sum(axis=0) + mean / sd**2
        drawn = draw_normal(rng, precision + np.diag(sd.ravel() ** -2), linear.ravel()).reshape(mean.shape)
        self.mean, self.effects = np.split(drawn, [len(self.share)])
