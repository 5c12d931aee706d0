"""Move a panel's population, tastes and shocks together, with the latent choices summed out.

Given the choices, every member's tastes are known closely, and so all else can only creep. This move lets go of them.
A Hamiltonian trajectory follows the `ApproximatePosterior`, and new choices are allotted where it ends. A Metropolis
test then accepts both, by the ratio of the allotments' unbiased likelihood to the approximate one, over that at the
start. The trajectory is reversible for the approximate posterior, so the move is exact: a surrogate transition (Liu,
2001) within a pseudo-marginal step (Andrieu and Roberts, 2009).
"""

from collections.abc import Mapping
from functools import partial
from typing import cast

import numpy as np
from scipy import special

from choicezoo.models.core.priors import Prior
from choicezoo.models.sales.consumers import ConsumerSpecification
from choicezoo.samplers.consumers.approximate_posterior import ApproximatePosterior
from choicezoo.samplers.consumers.average_market import AverageMarket
from choicezoo.samplers.consumers.count_likelihood import PanelCounts, estimate_likelihood
from choicezoo.samplers.consumers.layout import ConsumerLayout, Latent, fill_probabilities, mean_utilities
from choicezoo.samplers.consumers.scaled_shocks import ScaledShocks
from choicezoo.samplers.moves.covariance import CovariancePrior
from choicezoo.samplers.moves.nuts import Density, Point
from choicezoo.samplers.moves.taste_coordinates import TasteCoordinates
from choicezoo.samplers.moves.timed_hamiltonian import TimedHamiltonian
from choicezoo.samplers.sales.guess import taste_units
from choicezoo.samplers.sales.residuals import JointResiduals

# The allotments' table grows with the square of a panel's size.
MOST_MEMBERS = 5_000
TRAJECTORY_ACCEPT = 0.8
# The number of allotments of a market is chosen again after this many tuning draws.
WINDOW = 40
TRIES = np.arange(1, 33)
# What one more of them costs, in gradients.
GRADIENTS_PER_TRY = 6


class CollapsedMove:
    """It acts only once it has been tuned."""

    scratch = ("_spec", "_priors", "_units", "_coordinates", "_market", "_errors")

    def __init__(
        self,
        spec: ConsumerSpecification,
        layout: ConsumerLayout,
        latent: Latent,
        residuals: JointResiduals | None,
    ) -> None:
        self._spec = spec
        self._market = AverageMarket.of(spec)
        self._units = taste_units(spec)
        self._coordinates = TasteCoordinates(spec.tastes, spec.priors, self._units)
        self.take_priors(spec.priors)
        self._information = _information(spec, layout, latent, residuals)
        self._errors: list[float] = []
        self._tuned = 0
        self.tries = 1
        density, start = self._density(layout, latent, residuals)
        others = self._coordinates.size + len(_shock_sd(residuals))
        units = np.append(spec.units, np.ones(others))
        self._hamiltonian = TimedHamiltonian(density, start, units, TRAJECTORY_ACCEPT)

    def take_priors(self, priors: Mapping[str, Prior]) -> None:
        """Read the priors of the coefficients and of the tastes' covariance."""
        mean, sd = priors["beta"].broadcast()
        self._priors = (mean, sd, CovariancePrior.read(priors))

    def report(self) -> dict[str, float]:
        """Return the energy of the last trajectory, and whether it diverged."""
        return self._hamiltonian.energies.report()

    def step(
        self,
        rng: np.random.Generator,
        layout: ConsumerLayout,
        latent: Latent,
        residuals: JointResiduals | None,
        tune: bool,
    ) -> float:
        """Change `latent` and `residuals` in place, and return the chance with which the exact test accepted."""
        self._tuned += tune
        if not self._tuned:
            return np.nan
        if tune and residuals:
            now = _information(self._spec, layout, latent, residuals)
            self._information += (now - self._information) / min(self._tuned, WINDOW)
        density, start = self._density(layout, latent, residuals)
        if not np.isfinite(start.log_density):
            return 0.0
        end, _ = self._hamiltonian.step(rng, cast(Density, density), start, tune)
        if end is start:
            return np.nan

        values = end.extra
        room = np.empty_like(latent.choices), np.empty_like(latent.p)
        new = Latent(values.beta, values.factor, values.shock, values.deviations, *room)
        fill_probabilities(layout, mean_utilities(layout, new.beta, new.shock), new.deviations, new.p)
        estimate = partial(estimate_likelihood, rng, layout, density.counts, tries=self.tries)
        after = estimate(new.p, new.choices, draw=True) - values.log_likelihood
        before = estimate(latent.p, latent.choices, draw=False) - start.extra.log_likelihood
        chance = float(np.nan_to_num(np.exp(np.minimum(after - before, 0))))
        if tune:
            self._learn(abs(after - before))
        # Tuning needs no exact draws, and learns more from a chain that always moves.
        if chance > 0 if tune else rng.random() < chance:
            for target, source in zip(latent, new):
                target[...] = source
            if residuals:
                residuals.stretch(np.exp(values.log_shock_sd) / residuals.shock_sd)
        return chance

    def _density(
        self, layout: ConsumerLayout, latent: Latent, residuals: JointResiduals | None
    ) -> tuple[ApproximatePosterior, Point]:
        """Return the density given all that the move leaves alone, and the chain's point in it."""
        counts = PanelCounts.of(layout, latent.choices)
        shocks = ScaledShocks.of(residuals, self._information)
        density = ApproximatePosterior(layout, counts, self._market, shocks, *self._priors, self._units)
        return density, density.point_of(latent, self._coordinates, _shock_sd(residuals))

    def _learn(self, error: float) -> None:
        """Choose the `tries` that give the most accepted moves for their cost, if the log weights are normal."""
        self._errors.append(error)
        if len(self._errors) < WINDOW:
            return
        sd_of_one = np.median(self._errors) / special.ndtri(0.75) * (self.tries / 2) ** 0.5
        acceptance = 2 * special.ndtr(-sd_of_one / (2 * TRIES) ** 0.5)
        cost = self._hamiltonian.leapfrogs + GRADIENTS_PER_TRY * TRIES
        # Rejections come in runs, and so cost more than their share.
        self.tries = int(TRIES[np.nan_to_num(acceptance**2 / cost).argmax()])
        self._errors = []


def _shock_sd(residuals: JointResiduals | None) -> np.ndarray:
    return residuals.shock_sd if residuals else np.empty(0)


def _information(
    spec: ConsumerSpecification, layout: ConsumerLayout, latent: Latent, residuals: JointResiduals | None
) -> np.ndarray:
    """Return what each row's count tells of its standardised shock."""
    if not residuals:
        return np.empty(0)
    p = latent.p.reshape(-1, spec.consumers)[np.arange(len(layout.x)) + spec.markets.row_market]
    return (p * (1 - p)).sum(axis=1) * residuals.shock_sd[spec.row_product] ** 2
