"""One chain of the sampler for `independent_samples_logit` and `consumer_panel_logit`."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.models.core.priors import Prior
from choicezoo.models.sales.consumers import ConsumerSpecification
from choicezoo.models.sales.joint_shocks import JointShocks
from choicezoo.models.sales.purchases import HISTORY_DIMS, count_histories, history_coords
from choicezoo.samplers.consumers.collapsed import MOST_MEMBERS, CollapsedMove
from choicezoo.samplers.consumers.layout import (
    ConsumerLayout,
    Latent,
    fill_probabilities,
    log_likelihood,
    mean_utilities,
)
from choicezoo.samplers.consumers.noncentred import Parameters
from choicezoo.samplers.consumers.regression import Regression
from choicezoo.samplers.consumers.shock_moves import ShockPrior
from choicezoo.samplers.consumers.sweeps import (
    POPULATION,
    SHOCK,
    SWAP,
    TASTE,
    Schedule,
    move_choices,
    run_sweeps,
)
from choicezoo.samplers.consumers.taste_moves import move_tastes
from choicezoo.samplers.moves.energies import ENERGY_STATS
from choicezoo.samplers.moves.population import PopulationPrior
from choicezoo.samplers.moves.taste_coordinates import TasteCoordinates, TasteCovariance
from choicezoo.samplers.runtime.cycle import Conditions, Route, Settings, Summaries
from choicezoo.samplers.sales.guess import taste_units
from choicezoo.samplers.sales.residuals import JointResiduals

# The non-centred moves in a tuned sweep of a panel that is too large to collapse.
TUNED_REPEATS = 4
# The rounds of swaps after each non-centred move.
TUNED_ROUNDS = 4
# The regression on the shocks runs in Python, so it waits for several compiled sweeps.
SWEEPS_PER_REGRESSION = 5
SETTLING_SWEEPS = 50
# Sweeps per draw. Those of a large panel's tuned cycle do about three times as much as the others.
SWEEPS = 100
LARGE_PANEL_SWEEPS = 30
SWEEPS_PER_COLLAPSED_MOVE = 1


class ConsumerCycle:
    """A chain that simulates every consumer.

    Parameters
    ----------
    sweeps
        How many make one draw.
    sampler
        ``"tuned"`` adds the non-centred moves and the faster swaps to the ``"paper"``'s cycle, and starts each draw
        of a panel with the `CollapsedMove`.
    block_size
        Rearrange a panel's choices in blocks of this size instead of in pairs.
    """

    scratch = ("layout", "_moved", "_spare")
    added = ("_collapsed",)

    def __init__(
        self,
        spec: ConsumerSpecification,
        rng: np.random.Generator,
        *,
        sweeps: int,
        sampler: str,
        block_size: int | None = None,
    ) -> None:
        self._spec = spec
        self._rng = rng
        self._sweeps = sweeps
        self._is_tuned = sampler == "tuned"
        self._tuned_draws = 0
        self._rates = _rates(spec, sampler, block_size)
        self._moved = _parameters(spec, spec.priors, self._is_tuned)
        self.layout = ConsumerLayout.of(spec)
        has_extra_moves = self._is_tuned and spec.panel and not _collapses(spec, sampler)
        self.schedule = Schedule(
            panel=spec.panel,
            shocks=spec.shocks.has_shock,
            repeats=TUNED_REPEATS if has_extra_moves else 1,
            rounds=TUNED_ROUNDS if self._is_tuned else 1,
            gibbs=not self._is_tuned,
            block_size=block_size or 0,
        )
        self._steps = np.full(spec.consumers if spec.panel else 0, min(1.0, 2 / len(spec.markets) ** 0.5))
        self._first_stage = spec.first_stage.estimate if spec.first_stage else np.empty(0)
        self._residuals = None
        if isinstance(spec.shocks, JointShocks):
            self._residuals = JointResiduals(spec.shocks)
            self._regression = Regression(spec)
        self._start()
        self._collapsed = None
        if _collapses(spec, sampler):
            self._collapsed = CollapsedMove(spec, self.layout, self.latent, self._residuals)

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its acceptance rates and the log density of the augmented data."""
        self._tuned_draws += tune
        rate = 0.3 / (self._tuned_draws * self._sweeps) ** 0.3 if tune else 0.0
        stats: dict[str, float] = {}
        if self._collapsed:
            with np.errstate(all="ignore"):
                chance = self._collapsed.step(self._rng, self.layout, self.latent, self._residuals, tune)
            stats = {"collapsed_accept": chance} | self._collapsed.report()
        tally = np.zeros((4, 2))
        stretch = SWEEPS_PER_REGRESSION if self._residuals else self._sweeps
        for done in range(0, self._sweeps, stretch):
            run_sweeps(
                self._rng,
                self.layout,
                self.latent,
                self._spare,
                self._steps,
                self._moved,
                self._shock_prior(),
                self.schedule,
                min(stretch, self._sweeps - done),
                rate,
                tally,
            )
            if self._residuals:
                self._regress(self._residuals)
        stats |= {name: tally[row, 0] / max(tally[row, 1], 1) for name, row in self._rates.items()}
        stats["data_logp"] = log_likelihood(self.layout, self.latent.p, self.latent.choices)
        if self._residuals and self._spec.first_stage:
            stats["data_logp"] += self._residuals.price_log_density()
        return stats

    def variables(self) -> Values:
        """Return the model's free variables, and the counts of a panel's purchase histories."""
        spec = self._spec
        latent = self.latent
        size = len(latent.factor)
        values = {"beta": latent.beta.copy()} | TasteCovariance.of(latent.factor).variables(spec.priors)
        if spec.first_stage:
            values["first_stage"] = self._first_stage
        if self._residuals:
            values |= self._residuals.variables()
        groups = np.split(latent.deviations, size * self.layout.group_consumers[1:-1])
        deviations = np.hstack([group.reshape(size, -1) for group in groups])
        values["taste"] = latent.beta[spec.tastes.positions] + deviations.T
        if not spec.panel:
            return values
        first_slot = spec.markets.starts[:-1] + np.arange(len(spec.markets))
        choice = spec.markets.slot_option[first_slot[:, None] + latent.choices.reshape(len(first_slot), -1)]
        return values | {"choice": choice} | count_histories(choice, len(spec.markets.products))

    def condition(self, conditions: Conditions) -> None:
        """Take other priors, or an offset."""
        self._moved = _parameters(self._spec, conditions.priors, self._is_tuned)
        if self._collapsed:
            self._collapsed.take_priors(conditions.priors)
        if self._residuals:
            self._residuals.take_prior(conditions.priors["shock_cov"])
            self._regression.take_priors(conditions.priors)
        if conditions.offset is not None:
            self.layout = self.layout._replace(offset=np.array(conditions.offset, dtype=float))
            self._fill_probabilities()

    def translate(self, shift: np.ndarray) -> None:
        """Add to `beta`, from which everyone's tastes are measured."""
        self.latent.beta[:] += shift

    def absorb(self, change: np.ndarray) -> None:
        """Take this from each row's shock."""
        assert self._residuals is not None
        self.latent.shock[:] -= change
        values = {"beta": self.latent.beta, "first_stage": self._first_stage}
        self._residuals.update(values, self._spec.markets.x @ self.latent.beta + self.latent.shock)

    def _start(self) -> None:
        """Scatter the population around a plain logit, and let the consumers settle into it before it follows them."""
        spec = self._spec
        rng = self._rng
        x = spec.markets.x
        log_odds = spec.markets.log_odds(spec.smoothed_shares)
        beta = np.linalg.lstsq(x * spec.units, log_odds)[0] * spec.units
        factor = TasteCoordinates(spec.tastes, spec.priors, taste_units(spec) / 2).random(rng).factor
        shock = np.zeros(len(x))
        if self._residuals:
            shock = log_odds - x @ beta
            self._residuals.update({"beta": beta, "first_stage": self._first_stage}, log_odds)
            self._residuals.draw_cov(rng)
        factor = factor * rng.uniform(1, 3)
        beta = beta + rng.normal(0, 0.3, len(beta)) * spec.units
        deviations = [
            factor @ rng.standard_normal((len(factor), size)) for size in np.diff(self.layout.group_consumers)
        ]

        slots = np.concatenate([np.arange(rows + 1) for rows in np.diff(self.layout.rows)])
        choices = np.repeat(slots, spec.counts.astype(np.int64)).astype(np.uint32)
        if spec.panel:
            choices = rng.permuted(choices.reshape(len(spec.markets), -1), axis=1).ravel()
        self._spare = np.empty(self.layout.probabilities[-1])
        flat = np.concatenate([group.ravel() for group in deviations])
        self.latent = Latent(beta, factor, shock, flat, choices, np.empty(len(self._spare)))
        self._fill_probabilities()
        for _ in range(SETTLING_SWEEPS):
            if spec.panel:
                move_choices(rng, self.layout, self.latent, self.schedule, np.zeros((4, 2)))
            else:
                move_tastes(rng, self.layout, self.latent, self._spare, self._steps, 0.0)

    def _fill_probabilities(self) -> None:
        latent = self.latent
        delta = mean_utilities(self.layout, latent.beta, latent.shock)
        fill_probabilities(self.layout, delta, latent.deviations, latent.p)

    def _shock_prior(self) -> ShockPrior:
        if not self._residuals:
            return ShockPrior(np.empty(0), self._spec.row_product, np.empty((0, 0)))
        mean, precision = self._residuals.shock_prior()
        return ShockPrior(mean, self._spec.row_product, precision)

    def _regress(self, residuals: JointResiduals) -> None:
        """Draw what lies above the mean utilities, which stay as they are."""
        latent = self.latent
        x = self._spec.markets.x
        delta = x @ latent.beta + latent.shock
        residuals.update({"beta": latent.beta, "first_stage": self._first_stage}, delta)
        drawn = self._regression.draw(self._rng, np.append(latent.beta, self._first_stage), residuals)
        latent.beta[:], self._first_stage = np.split(drawn, [len(latent.beta)])
        latent.shock[:] = delta - x @ latent.beta
        residuals.update({"beta": latent.beta, "first_stage": self._first_stage}, delta)
        residuals.draw_cov(self._rng)


def _collapses(spec: ConsumerSpecification, sampler: str) -> bool:
    return sampler == "tuned" and spec.panel and spec.consumers <= MOST_MEMBERS


def _parameters(spec: ConsumerSpecification, priors: Mapping[str, Prior], is_tuned: bool) -> Parameters:
    """List what the non-centred move changes: everything, or in the paper's cycle the fixed coefficients alone."""
    tastes = spec.tastes
    moved = [(term, 0, -1) for term in (range(len(spec.terms)) if is_tuned else tastes.fixed)]
    if is_tuned:
        for row, term in enumerate(tastes.positions):
            columns = range(row + 1) if tastes.correlated else [row]
            moved += [(term, column + 1, row) for column in columns]
    terms, regressors, rows = np.array(moved, dtype=np.int64).reshape(-1, 3).T.copy()
    beta_mean, beta_sd = priors["beta"].broadcast()
    return Parameters(terms, regressors, rows, beta_mean, beta_sd, PopulationPrior.read(priors, tastes))


def _rates(spec: ConsumerSpecification, sampler: str, block_size: int | None) -> dict[str, int]:
    """Name the acceptance rates, each with its row of the tally."""
    rates = {"unit_accept" if spec.panel else "prior_accept": TASTE}
    if spec.panel:
        rates["block_accept" if block_size else "swap_accept"] = SWAP
    if spec.shocks.has_shock:
        rates["shock_accept"] = SHOCK
    if sampler == "tuned" or len(spec.tastes.fixed):
        rates["population_accept"] = POPULATION
    return rates


def _defaults(spec: ConsumerSpecification, given: Settings) -> Settings:
    if not spec.panel:
        return {"sweeps": SWEEPS, "sampler": "tuned"}
    sampler = given.get("sampler", "tuned")
    sweeps = SWEEPS if sampler == "paper" else LARGE_PANEL_SWEEPS
    if _collapses(spec, sampler):
        sweeps = SWEEPS_PER_COLLAPSED_MOVE
    return {"sweeps": sweeps, "sampler": "tuned", "block_size": None}


def _stat_types(spec: ConsumerSpecification, settings: Settings) -> dict[str, type]:
    sampler = settings["sampler"]
    collapsed = {"collapsed_accept": float} | ENERGY_STATS if _collapses(spec, sampler) else {}
    return collapsed | dict.fromkeys([*_rates(spec, sampler, settings.get("block_size")), "data_logp"], float)


def _summaries(spec: ConsumerSpecification) -> Summaries:
    return Summaries(HISTORY_DIMS, history_coords(spec.markets)) if spec.panel else Summaries({}, {})


CONSUMER_ROUTE = Route(
    name="consumers",
    prepare=lambda spec, **settings: partial(ConsumerCycle, spec, **settings),
    defaults=_defaults,
    stat_types=_stat_types,
    summaries=_summaries,
    tune=200,
)
