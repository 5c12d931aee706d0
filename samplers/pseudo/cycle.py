"""One chain for ``menu_choice(likelihood="pseudo")``, and its route. Every move is exact for the corrected target."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from choicezoo.data.errors import DataError
from choicezoo.data.threads import one_thread
from choicezoo.models.core.arrays import Values
from choicezoo.models.core.kernel import cholesky, kernel, solve_lower, solve_upper
from choicezoo.models.menu.pseudo import PseudoSpecification
from choicezoo.samplers.moves.covariance import log_factor_prior, precision_of
from choicezoo.samplers.moves.energies import ENERGY_STATS
from choicezoo.samplers.moves.langevin import Langevin, accept
from choicezoo.samplers.moves.population import PopulationPrior, draw_population, moments_of
from choicezoo.samplers.moves.taste_coordinates import TasteCovariance
from choicezoo.samplers.pseudo.correction import Approximation, OwnLikelihood, corrected
from choicezoo.samplers.pseudo.population import PopulationDensity, State
from choicezoo.samplers.pseudo.trajectories import Trajectories
from choicezoo.samplers.runtime.cycle import Conditions, CycleMaker, Route, Settings

# Chains start this many standard errors from the mode.
DISPERSION = 2.0
MOST_POPULATION_LEAPFROGS = 24
MOST_PEOPLE_LEAPFROGS = 3


class PseudoCycle:
    """A draw has one move of the population, and so many `sweeps` of people's tastes and their covariance."""

    scratch = ("_approximation", "_prior")

    def __init__(
        self,
        spec: PseudoSpecification,
        approximation: Approximation,
        density: PopulationDensity,
        rng: np.random.Generator,
        sweeps: int,
    ) -> None:
        self._spec = spec
        self._approximation = approximation
        self._density = density
        self._rng = rng
        self._random = random = len(spec.tastes)
        self._sweeps = sweeps if random else 0
        self._prior = PopulationPrior.read(spec.priors, spec.tastes, overshoot=True) if random else None

        estimate = approximation.estimate
        start = estimate.point.plus(approximation.normal.draw(rng), DISPERSION)
        self.state = State(start.own, start.shared, np.log(estimate.scale) + rng.normal(0, 0.3))
        root = np.linalg.cholesky(np.linalg.inv(estimate.taste_precision))
        self.factor = rng.lognormal(0, 0.3, (random, 1)) * root
        self._population = Trajectories(1, density.size, MOST_POPULATION_LEAPFROGS)
        self._people = Trajectories(len(start.own), random, MOST_PEOPLE_LEAPFROGS)
        self._spreads = Langevin(1, 0.6)

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""
        rates: dict[str, list[float]] = defaultdict(list)
        with np.errstate(all="ignore"):
            if self._sweeps:
                likelihood = self._approximation.likelihood.given(self.state.population[self._random :])
                for _ in range(self._sweeps):
                    rates["unit_accept"].append(self._move_people(likelihood, tune))
                    self._draw_covariance()
                rates["spread_accept"].append(self._move_spreads(likelihood, tune))
            rates["population_accept"].append(self._move_population(tune))
        return {
            name: float(np.mean(found)) for name, found in rates.items()
        } | self._population.energies.report()

    def variables(self) -> Values:
        """Return the current values of the model's free variables."""
        spec = self._spec
        coefficients, interactions = np.split(self.state.population, [len(spec.terms)])
        beta = coefficients[np.argsort(np.concatenate([spec.tastes.positions, spec.tastes.fixed]))]
        values = {"beta": beta, "group_interaction": interactions}
        if spec.shrinks:
            values["interaction_scale"] = np.exp(self.state.log_scale)
        if self._random:
            values |= TasteCovariance.of(self.factor).variables(spec.priors) | {"taste": self.state.own}
        return values

    def condition(self, conditions: Conditions) -> None:
        """Refuse, because the correction holds for one posterior alone."""
        raise DataError('Under likelihood="pseudo", priors and utilities cannot depend on other variables.')

    @property
    def _mean(self) -> np.ndarray:
        return self.state.population[: self._random]

    def _move_population(self, tune: bool) -> float:
        density = partial(self._density, self.state, precision_of(self.factor))
        (change,), chance = self._population.move(self._rng, density, tune)
        if change.any():
            self.state = self._density.moved(self.state, change)
        return chance

    def _move_people(self, likelihood: OwnLikelihood, tune: bool) -> float:
        """Give each person's tastes a trajectory, whose mass is their information plus the population's precision."""
        precision = precision_of(self.factor)
        factors = _factors(self._approximation.information, precision)

        def density(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own = self.state.own + _solve_each(factors, change, True)
            logs, scores = likelihood(own)
            deviations = own - self._mean
            pull = deviations @ precision
            return logs - (pull * deviations).sum(axis=1) / 2, _solve_each(factors, scores - pull, False)

        change, chance = self._people.move(self._rng, density, tune)
        self.state = self.state._replace(own=self.state.own + _solve_each(factors, change, True))
        return chance

    def _draw_covariance(self) -> None:
        """Draw the tastes' mean and covariance given everyone's tastes."""
        assert self._prior is not None
        own, population, _ = self.state
        members = moments_of(np.ones((len(own), 1)), own - self._mean)
        shift, self.factor = draw_population(self._rng, self._prior, members, self._mean[None], self.factor)
        population = np.append(self._mean + shift[0], population[self._random :])
        self.state = self.state._replace(population=population)

    def _move_spreads(self, likelihood: OwnLikelihood, tune: bool) -> float:
        """Move the standard deviations with everyone's standardised tastes held fixed, which rescues small ones."""
        assert self._prior is not None
        prior = self._prior.covariance
        sd, root = TasteCovariance.of(self.factor)
        z = (self.state.own - self._mean) / sd
        # Each standard deviation scales a row of the factor, whose other free entries give the Jacobian.
        powers = np.arange(self._random) * self._spec.tastes.correlated

        def density(sd: np.ndarray) -> tuple[float, np.ndarray]:
            logs, scores = likelihood(self._mean + sd * z)
            value = logs.sum() + log_factor_prior(prior, sd[:, None] * root) + powers @ np.log(sd)
            return value, (scores * z).sum(axis=0)[None]

        information = np.einsum("ia,iab,ib->ab", z, self._approximation.information, z)
        self._spreads.set_metric((information + np.diag((prior.sd / 2) ** -2))[None])
        before, gradient = density(sd)
        sd = sd + self._spreads.propose(self._rng, gradient)[0]
        after, gradient = density(sd)
        accepted = accept(self._rng, after - before + self._spreads.log_correction(gradient))
        if accepted[0]:
            self.state = self.state._replace(own=self._mean + sd * z)
            self.factor = sd[:, None] * root
        if tune:
            self._spreads.learn(accepted)
        return float(accepted[0])


@kernel
def _factors(information: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor L of each person's posterior precision."""
    factors = information + precision
    for person in range(len(factors)):
        cholesky(factors[person], len(precision))
    return factors


@kernel
def _solve_each(factors: np.ndarray, vectors: np.ndarray, transposed: bool) -> np.ndarray:
    """Divide each person's vector by L' or by L."""
    solved = vectors.copy()
    for person in range(len(factors)):
        if transposed:
            solve_upper(factors[person], solved[person])
        else:
            solve_lower(factors[person], solved[person])
    return solved


def pseudo_route(approximate: Callable[[PseudoSpecification], Approximation]) -> Route:
    """Return the route that samples this approximation."""
    return Route(
        name="pseudo",
        prepare=partial(_prepare, approximate),
        defaults=_defaults,
        stat_types=_stat_types,
        tune=80,
    )


def _prepare(
    approximate: Callable[[PseudoSpecification], Approximation], spec: PseudoSpecification, sweeps: int
) -> CycleMaker:
    with one_thread:  # so that no rounding depends on the number of cores
        approximation = approximate(spec)
        density = PopulationDensity(spec, approximation)
    return partial(PseudoCycle, spec, approximation, density, sweeps=sweeps)


def _defaults(spec: PseudoSpecification, given: Settings) -> Settings:
    return {"sweeps": 4}


def _stat_types(spec: PseudoSpecification, settings: Settings) -> dict[str, type]:
    of_people = ["unit_accept", "spread_accept"] if len(spec.tastes) else []
    return dict.fromkeys(["population_accept", *of_people], float) | ENERGY_STATS


PSEUDO_ROUTE = pseudo_route(corrected)
