"""The exchange move (Murray, Ghahramani and MacKay, 2006), as Kosyakova et al. apply it to menus."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence

from choicezoo.models.core.origin import model_of
from choicezoo.models.menu.autologistic import AutoLogisticRV
from choicezoo.models.menu.constant_op import as_menus
from choicezoo.models.menu.mixture import InteractionsRV, draw_mixture
from choicezoo.samplers.menu.exchange_ratio import exchange_log_ratio
from choicezoo.samplers.steps.graphs import (
    Point,
    PointFunction,
    children,
    is_a,
    only_variable,
    parameters,
    parents,
    require_fixed_children,
)
from choicezoo.samplers.steps.pymc_compat import ChainStep, scalar_stats
from choicezoo.samplers.steps.unit_likelihoods import find_owners, nudged

TARGET_ACCEPTANCE = 0.25
FIRST_WINDOW = 50


def _largest_ratio(current: tuple[np.ndarray, ...], proposal: tuple[np.ndarray, ...]) -> np.ndarray:
    """Bound each menu's log ratio by the total change in its parameters."""
    with np.errstate(invalid="ignore"):
        utility, theta = (
            np.where(old == new, 0, np.abs(new - old)).sum(axis=1)
            for old, new in zip(current[1:3], proposal[1:3])
        )
    return utility + np.repeat(theta, np.diff(current[3]))


class Exchange(ChainStep):
    """Move a variable on which an `AutoLogistic` depends, without its normalising constant.

    If each menu depends on one row of the variable, as with people's own parameters, every row is proposed and
    accepted separately. Otherwise the variable moves as a whole. The proposal is a random walk, which learns each
    element's scale and each row's step size while tuning. `Interactions` also get a move that redraws some
    elements from their prior, and so changes their class.

    Parameters
    ----------
    vars
        A continuous variable. `pm.sample()` picks this step for `Interactions`, and for everything on which an
        `AutoLogistic` without a constant directly depends.
    """

    name = "exchange"
    default_blocked = False
    stats_dtypes_shapes = scalar_stats({"exchange_accept": float})

    def __init__(
        self,
        vars: Any,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
        blocked: bool = False,
    ) -> None:
        model = pm.modelcontext(model)
        value, variable = only_variable(self, vars, model)
        require_fixed_children(model, variable)
        found = children(model, variable)
        menus = [child for child in found if is_a(child, AutoLogisticRV)]
        if not menus or not variable.dtype.startswith("float"):
            raise ValueError(
                f"Exchange moves a continuous variable on which an AutoLogistic depends, and {variable} is not one."
            )
        self.vars, self._name, self._methods = [value], value.name, [menu.owner.op.sampler for menu in menus]
        self._menus = PointFunction.of(
            model, [part for menu in menus for part in (menu, *parameters(menu))], compile_kwargs
        )
        others = [variable, *(child for child in found if child not in menus)]
        self._densities = PointFunction(model, model.logp(others, sum=False), compile_kwargs)
        has_classes = is_a(variable, InteractionsRV) and model.rvs_to_transforms[variable] is None
        self._classes = PointFunction.of(model, parameters(variable), compile_kwargs) if has_classes else None
        inputs = parents(model, [node for child in found for node in child.owner.inputs])
        # A discrete variable could hand a menu from one row to another.
        self._may_split = not any(
            parent in model.free_RVs and parent.dtype.startswith("int") for parent in inputs
        )
        self.set_rng(rng)

    def begin_chain(self) -> None:
        self._owners: np.ndarray | None = None
        self._tuned, self._window = 0, FIRST_WINDOW

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        if self._owners is None:
            self._start(point)
        shape, current = point[self._name].shape, point[self._name].reshape(self._scales.shape)
        walk = current + self.steps[0] * self._scales * self.rng.standard_normal(current.shape)
        point, walked = self._offer(point, walk, from_prior=False)
        decisions = [walked]
        if self._classes:
            weights, means, sds = self._classes(point)
            drawn = draw_mixture(self.rng, weights, means, sds, shape).reshape(current.shape)
            jump = np.where(
                self.rng.random(current.shape) < self.steps[1],
                drawn,
                point[self._name].reshape(current.shape),
            )
            point, jumped = self._offer(point, jump, from_prior=True)
            decisions.append(jumped)
        if self.tune:
            self._learn(np.array(decisions), point[self._name].reshape(current.shape))
        return point, [{"exchange_accept": float(np.mean(decisions))}]

    def _start(self, point: Point) -> None:
        """Find out whether the rows can move separately, by nudging them."""
        rows = point[self._name].reshape(len(np.atleast_1d(point[self._name])), -1)
        owners = None
        if self._may_split:
            elsewhere = nudged(self.rng, point)
            owners = find_owners(
                lambda values: self._fingerprints(elsewhere, values),
                rows,
                rows + self.rng.normal(0, 0.1, rows.shape),
            )
        self._scales = np.ones((1, rows.size) if owners is None else rows.shape)
        self._owners = np.zeros(len(self._fingerprints(point, rows)), dtype=int) if owners is None else owners
        self.steps, self._moments = (
            np.full((2, len(self._scales), 1), 0.2),
            np.zeros((3, *self._scales.shape)),
        )

    def _at(self, point: Point, values: np.ndarray) -> Point:
        return point | {self._name: values.reshape(point[self._name].shape)}

    def _menu_arguments(self, point: Point) -> list[tuple[np.ndarray, ...]]:
        """Return each child's baskets, utilities, theta and starts."""
        values = self._menus(point)
        found: list[tuple[np.ndarray, ...]] = []
        for baskets, utility, interaction in zip(values[::3], values[1::3], values[2::3]):
            flat = baskets.reshape(-1, baskets.shape[-1]).astype(float)
            found.append((flat, *as_menus(np.broadcast_to(utility, baskets.shape), interaction)[:3]))
        return found

    def _fingerprints(self, point: Point, values: np.ndarray) -> np.ndarray:
        """Return a number for each term of the density that changes whenever the term could."""
        point = self._at(point, values)
        terms = [np.ravel(term) for term in self._densities(point)]
        for _, utility, theta, starts in self._menu_arguments(point):
            mixed = [
                (np.nan_to_num(array, neginf=0.0) * np.sqrt(2 + np.arange(array.shape[1]))).sum(axis=1)
                for array in (utility, theta)
            ]
            terms.append(mixed[0] + np.repeat(mixed[1], np.diff(starts)))
        return np.concatenate(terms)

    def _offer(self, point: Point, values: np.ndarray, *, from_prior: bool) -> tuple[Point, np.ndarray]:
        current, menus = point[self._name].reshape(values.shape), self._menu_arguments(point)
        before = [np.ravel(term).copy() for term in self._densities(point)]
        densities = [
            np.ravel(after) - old for after, old in zip(self._densities(self._at(point, values)), before)
        ]
        if from_prior:
            densities[0] = np.zeros(len(densities[0]))
        threshold, proposed = (
            -self.rng.standard_exponential(len(values)),
            self._menu_arguments(self._at(point, values)),
        )
        # A wild proposal that no auxiliary basket could save is rejected without drawing one, which might not finish.
        hopeful = threshold < self._by_row([*densities, *map(_largest_ratio, menus, proposed)])
        if not hopeful.all():
            proposed = self._menu_arguments(self._at(point, np.where(hopeful[:, None], values, current)))
        ratios = [
            exchange_log_ratio(self.rng, old[0], (old[1], old[2]), (new[1], new[2]), old[3], method)
            for method, old, new in zip(self._methods, menus, proposed)
        ]
        accepted = hopeful & (threshold < self._by_row([*densities, *ratios]))
        return self._at(point, np.where(accepted[:, None], values, current)), accepted

    def _by_row(self, terms: list[np.ndarray]) -> np.ndarray:
        assert self._owners is not None
        flat, owned = np.concatenate(terms), self._owners >= 0
        if (np.abs(flat[~owned]) > 1e-9).any():
            raise ValueError(
                f"Which menus depend on which rows of {self._name} has changed, so Exchange cannot move it."
            )
        return np.bincount(self._owners[owned], flat[owned], len(self._scales))

    def _learn(self, decisions: np.ndarray, values: np.ndarray) -> None:
        self._tuned += 1
        self.steps[: len(decisions)] *= np.exp(
            (decisions[..., None] - TARGET_ACCEPTANCE) / (1 + self._moments[0, 0, 0]) ** 0.5
        )
        self.steps[1] = np.minimum(self.steps[1], 1)
        self._moments += [np.ones(values.shape), values, values**2]
        if self._tuned == self._window:
            count, total, squares = self._moments
            sd = (
                np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))
                + 0.3 * self.steps[0] * self._scales
            )
            # Only the proportions change, so the tuned step sizes stay about right.
            self._scales = sd / np.exp(np.log(sd / self._scales).mean(axis=1, keepdims=True))
            self._moments, self._window = np.zeros(self._moments.shape), 2 * self._window

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        model = model_of(var)
        menus = [child for child in children(model, var) if is_a(child, AutoLogisticRV)] if model else []
        needed = any(menu.owner.op.exchange or is_a(var, InteractionsRV) for menu in menus)
        return Competence.IDEAL if needed else Competence.INCOMPATIBLE
