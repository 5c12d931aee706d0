"""One chain of the sampler for sales with consumers integrated out. `docs/samplers.md` gives the reasons."""

from functools import partial

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.models.sales.inversion import NO_GRADIENT
from choicezoo.models.sales.shares import market_shares
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.adaptation import AdaptiveNuts, search_start
from choicezoo.samplers.moves.nuts import Point, Transition
from choicezoo.samplers.moves.step_sizes import adapted
from choicezoo.samplers.moves.trial import TRIAL, Trial
from choicezoo.samplers.runtime.cycle import Conditions, Route
from choicezoo.samplers.sales.evidence import has_evidence, second_test
from choicezoo.samplers.sales.guess import rough_fit
from choicezoo.samplers.sales.guides import guide_for
from choicezoo.samplers.sales.likelihood import population_variables
from choicezoo.samplers.sales.shock_moves import MOVES_OF
from choicezoo.samplers.sales.state import SalesState
from choicezoo.samplers.sales.utilities import update_utilities

TARGET_ACCEPT = 0.85
# The curvature changes fast where a log-sum coefficient nears an end of its prior, or a component grows small.
CAREFUL_ACCEPT = 0.95
UTILITY_ACCEPTANCE = 0.6
MIXTURE_SEARCHES = 8
# The range of the tastes' standard deviations, in `taste_units`, from which a chain looks for its start.
FIRST_SPREADS = (0.2, 1.0)
# In gradients of the first NUTS step: the moves of the markets, and a gradient of the second, which inverts nothing.
MARKETS_COST = 4.0
OPTIONAL_COST = 0.4
STAT_TYPES: dict[str, type] = {
    "diverging": bool,
    "energy": np.float64,
    "n_steps": int,
    "nuts_accept": float,
    "guide_accept": float,
    "utility_accept": float,
    "failed_inversions": int,
}


class SalesCycle:
    """Moves each market's utilities given the population, and then the population by NUTS."""

    scratch = ("_trial",)
    added = ("takes_optional_move", "guides", "_offset")

    def __init__(self, spec: SalesSpecification, rng: np.random.Generator, target_accept: float) -> None:
        self.spec = spec
        self.state = SalesState.empty(spec)
        self._rng = rng
        self._data = spec.market_data
        self._offset = np.zeros(len(spec.row_product))
        self._steps = np.ones(len(spec.markets))
        self._tuned = 0
        self._trial = Trial()
        self.takes_optional_move = True
        with np.errstate(all="ignore"):
            self.moves = MOVES_OF[type(spec.shocks)](spec, rng)
            self.guides = [guide_for(spec.integration) for _ in self.moves.likelihoods]
            self._start()
            self._nuts = [self._new_nuts(move, target_accept) for move in range(len(self.guides))]

    def sweep(self, tune: bool) -> dict[str, float]:
        """Update everything once, and return the statistics."""
        likelihoods = self.moves.likelihoods
        failures = sum(likelihood.failures for likelihood in likelihoods)
        with np.errstate(all="ignore"):
            utility_accept = self._move_markets(tune)
            first, guide_accept = self._move_population(0, tune)
            transitions = [first]
            if len(likelihoods) > 1 and self.takes_optional_move:
                transitions.append(self._optional_move(first, tune))
        return {
            "diverging": any(transition.diverging for transition in transitions),
            "energy": first.energy,
            "n_steps": sum(transition.gradients for transition in transitions),
            "nuts_accept": sum(transition.acceptance for transition in transitions) / len(transitions),
            "guide_accept": guide_accept,
            "utility_accept": utility_accept,
            "failed_inversions": sum(likelihood.failures for likelihood in likelihoods) - failures,
        }

    def variables(self) -> Values:
        """Return the current values of the model's variables."""
        return population_variables(self.spec, self.state.values) | self.moves.variables(self.state)

    def condition(self, conditions: Conditions) -> None:
        """Take other priors, or an offset."""
        self.moves.condition(conditions)
        if conditions.offset is not None:
            if self.spec.exact:  # the shares fix the utilities
                self.absorb(conditions.offset - self._offset)
            self._offset = conditions.offset

    def translate(self, shift: np.ndarray) -> None:
        """Add to `beta`, and keep the shocks unless the shares fix the utilities."""
        state = self.state
        state.values = state.values | {"beta": state.values["beta"] + shift}
        if not self.spec.exact:
            state.delta = state.delta + self.spec.markets.x @ shift

    def absorb(self, change: np.ndarray) -> None:
        """Take this from each row's shock."""
        self.state.delta = self.state.delta - change
        self.moves.follow(self.state)

    def _start(self) -> None:
        spec = self.spec
        likelihood = self.moves.likelihoods[0]

        density = self.guides[0].first_density(likelihood)

        def guess() -> Point:
            sd = self._rng.uniform(*FIRST_SPREADS, len(spec.tastes))
            return density(
                likelihood.guess(
                    likelihood.shocks.guess(rough_fit(spec, spec.smoothed_shares, sd, self._rng))
                )
            )

        start = search_start(self._rng, density, guess, MIXTURE_SEARCHES if spec.mixture else 1)
        if density is not likelihood:
            start = likelihood.evaluate(start.position, spec.integration, NO_GRADIENT)
        likelihood.shocks.release(self._rng, start.extra, self.state)

    def _new_nuts(self, move: int, target_accept: float) -> AdaptiveNuts:
        likelihood = self.moves.likelihoods[move]
        density = self.guides[move].first_density(likelihood)
        start = density(likelihood.hold(self.state))
        return AdaptiveNuts(density, start, np.ones(len(start.position)), target_accept)

    def _move_population(self, move: int, tune: bool) -> tuple[Transition, float]:
        """Take a NUTS step in one of the likelihoods. Also return the chance that any guide's result was accepted."""
        likelihood = self.moves.likelihoods[move]
        position = likelihood.hold(self.state)
        point, transition, chance = self.guides[move].step(
            self._rng, self._nuts[move], likelihood, position, tune
        )
        if point.extra is not None:
            likelihood.shocks.release(self._rng, point.extra, self.state)
        return transition, chance

    def _optional_move(self, first: Transition, tune: bool) -> Transition:
        """Take the second NUTS step. It is dropped during tuning unless it earns its cost."""
        is_on_trial = tune and self._tuned in TRIAL
        before = self._parameters() if is_on_trial else None
        transition, _ = self._move_population(1, tune)
        if before is not None:
            usual_cost = first.gradients + MARKETS_COST
            self._trial.add(before, self._parameters(), usual_cost, OPTIONAL_COST * transition.gradients)
            if self._tuned == TRIAL[-1]:
                self.takes_optional_move = self._trial.pays()
        return transition

    def _parameters(self) -> np.ndarray:
        variables = self.variables()
        return np.concatenate([np.ravel(variables[name]) for name in self.spec.priors])

    def _move_markets(self, tune: bool) -> float:
        """Update the mean utilities, and with them the true shares. Return the mean acceptance, if any moved."""
        state = self.state
        nodes = self.moves.likelihoods[0].nodes(state.values)
        self._tuned += tune
        chances = []
        for prior in self.moves.market_priors(self._rng, state):
            delta = state.delta + self._offset
            prior = prior._replace(mean=prior.mean + self._offset)
            acceptance = update_utilities(
                self._rng, delta, state.shares, prior, self._data, nodes, self._steps
            )
            if has_evidence(self.spec):
                old = state.delta + self._offset
                is_kept = second_test(self._rng, self.spec, state.values, old, delta)
                acceptance *= is_kept
                delta = np.where(is_kept[self.spec.markets.row_market], delta, old)
                state.shares[:] = market_shares(delta, self._data.x, nodes, self._data.starts)
            state.delta = delta - self._offset
            chances.append(acceptance[prior.moving])
            if tune:
                steps = adapted(self._steps, acceptance, UTILITY_ACCEPTANCE, self._tuned, gain=2)
                self._steps = np.where(prior.moving, np.minimum(steps, 1), self._steps)
        return float(np.concatenate(chances).mean()) if chances else np.nan


SALES_ROUTE = Route(
    name="sales",
    prepare=lambda spec, target_accept: partial(SalesCycle, spec, target_accept=target_accept),
    defaults=lambda spec, given: {
        "target_accept": CAREFUL_ACCEPT if spec.nesting or spec.mixture else TARGET_ACCEPT
    },
    stat_types=lambda spec, settings: STAT_TYPES,
    tune=200,
)
