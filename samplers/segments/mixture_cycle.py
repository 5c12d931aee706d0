"""One chain for `mixed_logit` with several components."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from choicezoo.data.threads import one_thread
from choicezoo.models.core.arrays import Values
from choicezoo.models.core.priors import Prior
from choicezoo.models.individual.information import normal_information
from choicezoo.models.population.link import link
from choicezoo.models.segments.mixture import MixtureSpecification
from choicezoo.models.segments.segmented import matching_order
from choicezoo.samplers.individual.cycle import EAGER_DRAWS, LEARNING_STRIDE, SETTLING_MOVES, SETTLING_RATE
from choicezoo.samplers.individual.estimate import dispersed_location, posterior_mode
from choicezoo.samplers.individual.people_moves import PeopleTuning, Persons, evaluate, move_people
from choicezoo.samplers.moves.hamiltonian import ShortHamiltonian
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.moves.population import location_prior
from choicezoo.samplers.moves.step_sizes import recent_weight
from choicezoo.samplers.runtime.cycle import Conditions, CycleMaker
from choicezoo.samplers.segments.components import Components
from choicezoo.samplers.segments.switching import Quadratic, switch_members

SWEEPS_PER_TRANSLATION = 4
SWEEPS_PER_SWITCH = 2
# The draws of the chain whose members give the labels, and how many of its last ones count.
PILOT_DRAWS = 40
PIVOT_DRAWS = 10


class MixtureCycle:
    """Moves and switches the people, draws the components, and now and then carries the people along with the means.

    Its draws are labelled to match the (person, component) `pivot`.
    """

    scratch = ("_pivot", "_fixed_prior")

    def __init__(
        self,
        spec: MixtureSpecification,
        mode: tuple[np.ndarray, np.ndarray],
        pivot: np.ndarray | None,
        rng: np.random.Generator,
        sweeps: int,
    ) -> None:
        self.spec = spec
        self.packed = spec.packed
        self._form = spec.form({})
        self._pivot = pivot
        self._rng = rng
        self._sweeps = sweeps
        random = spec.tastes.positions
        location = dispersed_location(spec, rng, *mode)
        self.components = Components(spec, rng, location[random])
        self._take_priors(spec.priors)
        normal = np.tile(location, (spec.packed.size, 1))
        normal[:, random] = self.components.means
        self.persons = evaluate(self.packed, normal, self._form)
        self._information = normal_information(spec, self.packed, normal)
        self._steps = np.full(spec.packed.size, 0.5)
        self._hamiltonian = ShortHamiltonian()
        self._tuned = 0
        self._learned = 0
        tuning = self._tuning(SETTLING_RATE)
        for _ in range(SETTLING_MOVES):
            self._move_people(tuning)
        self._centre, self._scores = self.persons.normal.copy(), self.persons.scores.copy()

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""
        own, chances = [], []
        self._tuned += tune
        with np.errstate(all="ignore"):
            if tune and (self._tuned < EAGER_DRAWS or self._tuned % LEARNING_STRIDE == 0):
                self._learned += 1
                now = normal_information(self.spec, self.packed, self.persons.normal)
                self._information += recent_weight(self._learned) * (now - self._information)
            if tune:
                self._centre += recent_weight(self._tuned) * (self.persons.normal - self._centre)
                self._scores += recent_weight(self._tuned) * (self.persons.scores - self._scores)
            tuning = self._tuning(1 / (self._tuned + 3) ** 0.5 if tune else 0.0)
            quadratic = self._quadratic(tuning.information)
            for number in range(self._sweeps):
                own.append(self._move_people(tuning))
                if number % SWEEPS_PER_SWITCH == 0:
                    self._switch(quadratic)
                self.components.draw(self._rng, self.persons.normal[:, self.spec.tastes.positions])
                if number % SWEEPS_PER_TRANSLATION == 0:
                    chances.append(self._translate(tune))
        rates = {"population_accept": float(np.mean(chances)), "unit_accept": float(np.mean(own))}
        return rates | self._hamiltonian.energies.report()

    def variables(self) -> Values:
        """Return the current draw, relabelled."""
        tastes = self.spec.tastes
        linked = link(self.persons.normal, tastes.signs)
        values = self.components.variables() | {"fixed_beta": linked[0, tastes.fixed]}
        values |= {
            "normal_taste": self.persons.normal[:, tastes.positions],
            "taste": linked[:, tastes.positions],
        }
        if self._pivot is None:
            return values
        return self.spec.permuted(values, matching_order(self._pivot, self.components.flags))

    def condition(self, conditions: Conditions) -> None:
        """Take other priors, or an offset."""
        self._take_priors(conditions.priors)
        if conditions.offset is not None:
            self.packed = self.spec.packed_with(conditions.offset)
            self.persons = evaluate(self.packed, self.persons.normal, self._form)

    def _take_priors(self, priors: Mapping[str, Prior]) -> None:
        self.components.take_priors(priors)
        self._fixed_prior = priors["fixed_beta"].broadcast() if "fixed_beta" in priors else [np.zeros(0)] * 2

    def _tuning(self, rate: float) -> PeopleTuning:
        random = self.spec.tastes.positions
        return PeopleTuning(
            np.ascontiguousarray(self._information.T[random[:, None], random]), self._steps, rate
        )

    def _quadratic(self, information: np.ndarray) -> Quadratic:
        """Expand everyone's log likelihood around their average tastes during tuning."""
        random = self.spec.tastes.positions
        linear = self._scores.T[random] + np.einsum("dkg,gk->dg", information, self._centre[:, random])
        return Quadratic(information, np.ascontiguousarray(linear))

    def _switch(self, quadratic: Quadratic) -> None:
        components = self.components
        people = self.packed, self.persons, self._form, self.spec.tastes.positions
        switch_members(self._rng, *people, quadratic, components.mixture, components.member)

    def _move_people(self, tuning: PeopleTuning) -> float:
        components = self.components
        population = self.spec.tastes.positions, components.means, np.linalg.inv(components.cov)
        return move_people(
            self._rng, self.packed, self.persons, self._form, *population, tuning, components.member
        )

    def _translate(self, tune: bool) -> float:
        """Move the shared coefficients and the components' means, with everyone's deviations held fixed."""
        tastes, components = self.spec.tastes, self.components
        count, shared = len(components.share), len(tastes.fixed)
        # Which coordinate adds to each (component, term).
        place = np.empty((count, len(tastes.signs)), dtype=int)
        place[:, tastes.fixed] = np.arange(shared)
        place[:, tastes.positions] = shared + np.arange(components.mean.size).reshape(count, -1)
        before = self.persons.normal
        start = np.append(before[0, tastes.fixed], components.mean)
        signs = np.append(tastes.signs[tastes.fixed], np.zeros(components.mean.size))
        mean, sd = (np.append(fixed, own[:count]) for fixed, own in zip(self._fixed_prior, components.prior))
        flags = components.flags.T

        def point(position: np.ndarray, persons: Persons) -> Point:
            prior, slopes = location_prior(position, 0 * position, signs, mean, sd)
            gradient = slopes + np.bincount(place.ravel(), (flags @ persons.scores).ravel())
            return Point(position, prior.sum() + persons.log_likelihood.sum(), gradient, persons)

        def density(position: np.ndarray) -> Point:
            normal = before + (position - start)[place[components.member]]
            return point(position, evaluate(self.packed, normal, self._form))

        metric = np.diag(np.where(signs, 1, sd**-2))
        for own, information in zip(place, np.tensordot(flags, self._information, 1)):
            metric[own[:, None], own] += information
        self._hamiltonian.set_metric(metric)
        end, chance = self._hamiltonian.step(self._rng, density, point(start, self.persons), tune)
        self.persons = end.extra
        components.mean = end.position[shared:].reshape(count, -1)
        return chance


def prepare_mixture(spec: MixtureSpecification, sweeps: int) -> CycleMaker:
    """Run a short chain with a fixed seed, whose members give every chain the same labels, the largest first."""
    mode = posterior_mode(spec)
    members = []
    with one_thread:
        pilot = MixtureCycle(spec, mode, None, np.random.default_rng(0), sweeps)
        for _ in range(PILOT_DRAWS):
            pilot.sweep(True)
            members.append(pilot.components.flags)
    pivot = np.mean(members[-PIVOT_DRAWS:], axis=0)
    return partial(MixtureCycle, spec, mode, pivot[:, np.argsort(-pivot.sum(axis=0))], sweeps=sweeps)
