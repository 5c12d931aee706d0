"""The exchange move (Murray, Ghahramani and MacKay, 2006), as Kosyakova et al. apply it to menus.

A basket y has the probability ``exp(U(y; q)) / Z(q)``, and Z is a sum over too many baskets. For each person:

1. Propose parameters q' in place of q.
2. For each of their menus, draw an auxiliary basket y' exactly under q'.
3. Accept with the ratio of the priors times ``exp(U(y; q') - U(y; q) + U(y'; q) - U(y'; q'))`` (equation 15).

The move offers y to q' and y' to q, so each Z appears above and below the line.
"""

from collections import defaultdict

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import SamplingError
from choicezoo.data.seeds import Seed
from choicezoo.models.core.dependence import children, is_a
from choicezoo.models.core.origin import original_of
from choicezoo.models.menu.autologistic import AutoLogisticRV
from choicezoo.models.menu.baskets import basket_utilities
from choicezoo.models.menu.mixture import InteractionsRV
from choicezoo.models.menu.perfect import draw_baskets
from choicezoo.samplers.moves.random_walk import RandomWalk
from choicezoo.samplers.steps.bridge import Bridge
from choicezoo.samplers.steps.graphs import (
    CompileOptions,
    ModelPoint,
    Variables,
    only_variable,
    require_fixed_children,
)
from choicezoo.samplers.steps.menu_terms import MenuBatch, MenuTerms
from choicezoo.samplers.steps.normal_proposals import MOST_ELEMENTS, STEPS_PER_LESSON, NormalProposals
from choicezoo.samplers.steps.owners import follows_owners
from choicezoo.samplers.steps.prior_draws import prior_of
from choicezoo.samplers.steps.pymc_compat import ChainStep, scalar_stats
from choicezoo.samplers.steps.starts import Start


def exchange_log_ratio(
    rng: np.random.Generator,
    current: MenuBatch,
    proposal: MenuBatch,
    sampler: str,
    bridge: Bridge | None = None,
) -> np.ndarray:
    """Return each menu's term of equation 15, or its average over a `bridge`."""

    def utility(baskets: np.ndarray, under: MenuBatch) -> np.ndarray:
        return basket_utilities(baskets, under.utility, under.theta, under.starts)

    observed = current.baskets
    auxiliary = draw_baskets(rng, proposal.utility, proposal.theta, proposal.starts, sampler)
    log_ratio = utility(observed, proposal) - utility(observed, current)
    if bridge and bridge.levels:
        return log_ratio + bridge.cross(rng, auxiliary, proposal, current)
    return log_ratio + utility(auxiliary, current) - utility(auxiliary, proposal)


class TiedRowsError(Exception):
    """A term has turned out to depend on several rows, as it can beyond a threshold. From then on they move as one."""


class Exchange(ChainStep):
    """Move a variable on which an `AutoLogistic` depends, without its normalising constant.

    If each menu depends on one row of the variable, as with people's own parameters, every row is proposed and
    accepted separately. Otherwise the variable moves as a whole. The proposal is a random walk, which learns each
    element's scale and each row's step size while tuning. `Interactions` also get a move that redraws some
    elements from their prior, and so changes their class. A discrete variable has that move alone. Other rows of up
    to 100 elements also get proposals from a normal approximation of their posterior.

    Parameters
    ----------
    vars
        The variable. `pm.sample()` picks this step for `Interactions`, and for everything on which an
        `AutoLogistic` without a constant directly depends.
    plain
        Make the paper's move: no normal approximation, and no bridge. Otherwise the auxiliary baskets are carried
        from the proposed parameters to the current ones over a number of levels that tuning chooses, which keeps
        the move exact and lets it take longer steps.
    """

    name = "exchange"
    default_blocked = False
    stats_dtypes_shapes = scalar_stats({"exchange_accept": float})

    def __init__(
        self,
        vars: Variables,
        *,
        plain: bool = False,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: ModelPoint | None = None,
        compile_kwargs: CompileOptions = None,
        blocked: bool = False,
    ) -> None:
        model = pm.modelcontext(model)
        value, variable = only_variable(self, vars, model)
        require_fixed_children(model, variable)
        self.vars = [value]
        self._name = value.name
        self._is_plain = plain
        self._terms = MenuTerms(model, variable, compile_kwargs)
        self._is_discrete = not variable.dtype.startswith("float")
        if self._is_discrete and variable.owner.op.ndim_supp:
            raise ValueError(
                f"Exchange redraws a discrete variable's elements one by one, and those of {variable} are tied."
            )
        has_classes = is_a(variable, InteractionsRV) and model.rvs_to_transforms[variable] is None
        self._prior = prior_of(model, variable, compile_kwargs) if has_classes or self._is_discrete else None
        self._start = Start(model, variable, initial_point)
        self.set_rng(rng)

    def start(self, point: ModelPoint) -> ModelPoint:
        point = self._start(self.rng, point, self._can_draw)
        self._begin(self._terms.split(self.rng, point))
        return point

    def _begin(self, shape: tuple[int, int]) -> None:
        self.proposals = RandomWalk(shape)
        self.bridges = defaultdict[str, Bridge](Bridge)
        is_smooth = not (self._is_plain or self._prior or shape[1] > MOST_ELEMENTS)
        self._normal = NormalProposals(shape) if is_smooth else None
        self._tuned = 0

    def step(self, point: ModelPoint) -> tuple[ModelPoint, list[dict[str, float]]]:
        point = self.started(point)
        proposals = self.proposals
        rows = point[self._name].reshape(proposals.shape)
        decisions = {}
        try:
            if not self._is_discrete:
                proposal = proposals.walk(self.rng, rows)
                rows, decisions["walked"] = self._exchange(point, rows, proposal, "walked")
            if self._prior:
                proposal = proposals.redraw(
                    self.rng, rows, self._prior.draw(self.rng, point).reshape(rows.shape)
                )
                rows, decisions["redrawn"] = self._exchange(point, rows, proposal, "redrawn")
            if self._normal and self._normal.lessons:
                proposal, hastings = self._normal.propose(self.rng, rows)
                rows, decisions["guided"] = self._exchange(point, rows, proposal, "guided", hastings)
        except TiedRowsError:
            self._begin(self._terms.join(point))
            return point, [{"exchange_accept": 0.0}]
        if self.tune:
            self._learn(point, rows, decisions)
        return self._terms.at(point, rows), [{"exchange_accept": float(np.mean(list(decisions.values())))}]

    def _learn(self, point: ModelPoint, rows: np.ndarray, decisions: dict[str, np.ndarray]) -> None:
        self.proposals.learn(rows, decisions.get("walked"), decisions.get("redrawn"))
        for kind in () if self._is_plain else decisions:
            self.bridges[kind].learn(len(rows))
        if self._normal:
            if "guided" in decisions:
                self._normal.steps.learn(decisions["guided"])
            if self._tuned % STEPS_PER_LESSON == 0:
                self._normal.lesson(self.rng, self._terms, point, rows)
        self._tuned += 1

    def _exchange(
        self,
        point: ModelPoint,
        current: np.ndarray,
        proposal: np.ndarray,
        kind: str,
        hastings: np.ndarray | float = 0.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take steps 2 and 3 for every row. Return the rows, and which of them accepted."""
        terms = self._terms
        here = terms(terms.at(point, current))
        there = terms(terms.at(point, proposal))
        log_priors = [new - old for old, new in zip(here.densities, there.densities)]
        if kind == "redrawn":  # the proposal's density cancels the variable's own prior
            log_priors[0] = np.zeros(len(log_priors[0]))
        log_uniform = -self.rng.standard_exponential(len(current)) - hastings

        # A wild proposal that no auxiliary basket could save is rejected without drawing one, which might not finish.
        proposed = there.menus
        bounds = [old.largest_log_ratio(new) for old, new in zip(here.menus, proposed)]
        hopeful = log_uniform < terms.by_row(log_priors + bounds)
        if not hopeful.all():
            proposed = terms.menus(terms.at(point, np.where(hopeful[:, None], proposal, current)))

        log_ratios = [
            exchange_log_ratio(self.rng, *each, self.bridges[kind])
            for each in zip(here.menus, proposed, terms.samplers)
        ]
        accepted = hopeful & (log_uniform < terms.by_row(log_priors + log_ratios))
        moved = np.where(accepted[:, None], proposal, current)
        if len(moved) > 1:
            states = here, there, terms(terms.at(point, moved))
            if not follows_owners(terms.owners, accepted, *(state.fingerprints() for state in states)):
                raise TiedRowsError
        return moved, accepted

    def _can_draw(self, point: ModelPoint) -> bool:
        """Tell whether the perfect sampler copes with a start."""
        try:
            for menus, sampler in zip(self._terms.menus(point), self._terms.samplers):
                draw_baskets(self.rng, menus.utility, menus.theta, menus.starts, sampler)
        except SamplingError:
            return False
        return True

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        found = original_of(var)
        menus = [child for child in children(*found) if is_a(child, AutoLogisticRV)] if found else []
        needed = any(menu.owner.op.exchange or is_a(var, InteractionsRV) for menu in menus)
        return Competence.IDEAL if needed else Competence.INCOMPATIBLE
