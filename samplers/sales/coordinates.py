"""One unconstrained vector for all the parameters of a model of sales."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from choicezoo.models.core.priors import Prior
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.taste_coordinates import (
    TasteCoordinates,
    TasteCovariance,
    inverse_softplus,
    softplus,
)

Values = dict[str, np.ndarray]
INTERVALS: dict[str, tuple[Any, Any]] = {"shock_ar": (-1.0, 1.0), "regime_stay": (0.0, 1.0)}


class Block(NamedTuple):
    """A variable's place in the vector, a `unit` of change that matters, and its elements' fixed `signs`."""

    place: slice
    unit: np.ndarray
    signs: np.ndarray


class Coordinates:
    """Maps a position to values. The tastes' covariance is given by its `factor`, and `shock_cov` by its `shock_root`.

    For a posterior, standard deviations stay positive and there is a prior. For a maximum, those of tastes and
    shocks are free to cross zero, where the likelihood is smooth, so that an estimate of zero is no special case.
    """

    scratch = True  # not part of a chain's state

    def __init__(self, spec: SalesSpecification, start: Values, *, posterior: bool) -> None:
        self.spec, self._posterior, self.blocks, self.size = spec, posterior, dict[str, Block](), 0
        self._intervals = {
            name: _support(prior) if posterior else INTERVALS[name]
            for name, prior in spec.priors.items()
            if name in INTERVALS
        }
        units = 1 / np.sqrt(np.mean(spec.markets.x**2, axis=0))
        taste_units = np.where(spec.tastes.lognormal, 0.5, units[spec.tastes.positions])
        signs: dict[str, Any] = {"residual_sd": 1.0, "shock_scale": 1.0 * posterior, **spec.signs}
        for name, prior in spec.priors.items():
            if name.startswith("taste") or name == "shock_cov":
                continue
            unit = _unit(name, spec, start, units)
            self._add(
                name, np.broadcast_to(unit, prior.shape), np.broadcast_to(signs.get(name, 0.0), prior.shape)
            )
        self.priors = {name: spec.priors[name].log_density() for name in self.blocks if posterior}
        self._masks: dict[str, np.ndarray] = {}
        if spec.shocks:
            self._add_triangle(
                "shock_root", np.linalg.norm(start["shock_root"], axis=-1, keepdims=True), full=True
            )
        if posterior:
            self.tastes = TasteCoordinates(spec.tastes, spec.priors, taste_units / 2)
            self._tastes_place, self.size = (
                slice(self.size, self.size + self.tastes.size),
                self.size + self.tastes.size,
            )
        else:
            self._add_triangle("factor", taste_units[:, None], full=spec.tastes.correlated)

    def constrain(self, position: np.ndarray) -> Values:
        """Go from a position to values."""
        values = {}
        for name, (place, unit, signs) in self.blocks.items():
            own = position[place].reshape(unit.shape)
            if name in INTERVALS:
                low, high = self._intervals[name]
                values[name] = low + (high - low) * special.expit(own)
            elif name in self._masks:
                values[name] = np.zeros(self._masks[name].shape)
                values[name][self._masks[name]] = unit * own
            else:
                values[name] = unit * (np.where(signs, signs * softplus(own), own) if signs.any() else own)
        if self._posterior:
            values["taste_sd"], values["root"] = spread = self.tastes.constrain(position[self._tastes_place])
            values["factor"] = spread.factor
        return values

    def unconstrain(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Go from values to a position. A value of the wrong sign, or outside its interval, is brought inside."""
        position = np.empty(self.size)
        for name, (place, unit, signs) in self.blocks.items():
            own = (values[name][self._masks[name]] if name in self._masks else values[name]) / unit
            if name in INTERVALS:
                low, high = self._intervals[name]
                own = (values[name] - low) / (high - low)
                own = special.logit(np.where((own > 0) & (own < 1), own, 0.5))
            position[place] = np.where(
                signs, inverse_softplus(np.where(own * signs > 0, own * signs, 0.1)), own
            ).ravel()
        if self._posterior:
            position[self._tastes_place] = self.tastes.unconstrain(TasteCovariance.of(values["factor"]))
        return position

    def pullback(self, position: np.ndarray, values: Values, gradients: Values) -> tuple[float, np.ndarray]:
        """Return the position's log prior, if there is one, and its gradient plus the values' `gradients`."""
        density, gradient = 0.0, np.empty(self.size)
        for name, (place, unit, signs) in self.blocks.items():
            by_value = gradients[name][self._masks[name]] if name in self._masks else gradients[name]
            slope, by_jacobian = unit, 0.0
            if name in INTERVALS or signs.any():
                rising = special.expit(position[place]).reshape(unit.shape)
                if name in INTERVALS:
                    low, high = self._intervals[name]
                    slope, by_jacobian = (high - low) * rising * (1 - rising), 1 - 2 * rising
                else:
                    slope, by_jacobian = (
                        unit * np.where(signs, signs * rising, 1),
                        np.abs(signs) * (1 - rising),
                    )
            if self._posterior:
                prior, by_prior = self.priors[name](np.ravel(values[name]))
                density, by_value = (
                    density + prior + np.log(np.abs(slope)).sum(),
                    by_value + by_prior.reshape(unit.shape),
                )
            gradient[place] = np.ravel(by_value * slope + by_jacobian * self._posterior)
        if self._posterior:
            spread = TasteCovariance(values["taste_sd"], values["root"])
            prior, gradient[self._tastes_place] = self.tastes.prior(
                position[self._tastes_place], spread, gradients["factor"]
            )
            density += prior
        return density, gradient

    def variables(self, values: Values) -> Values:
        """Return the model's free variables above the markets."""
        found = values | TasteCovariance.of(values["factor"]).variables(self.spec.priors)
        if "shock_scale" in values:
            found["shock_scale"] = np.abs(values["shock_scale"])
        if "shock_root" in values:
            found["shock_cov"] = values["shock_root"] @ values["shock_root"].mT
        return {name: found[name] for name in self.spec.priors}

    def names(self) -> np.ndarray:
        """Name the variable to which each coordinate of a maximum belongs."""
        spoken = {"factor": "taste_sd", "shock_root": "shock_cov"}
        return np.concatenate(
            [[spoken.get(name, name)] * block.unit.size for name, block in self.blocks.items()]
        )

    def endogeneity(self) -> np.ndarray:
        """Mark the coordinates that are zero if nothing is endogenous."""
        marked = np.zeros(self.size, dtype=bool)
        if "control" in self.blocks:
            marked[self.blocks["control"].place] = True
        elif self.spec.shocks:
            mask = self._masks["shock_root"]
            is_shock = (
                np.arange(mask.shape[-1])
                >= mask.shape[-1] * (self.spec.shocks.kinds - 1) // self.spec.shocks.kinds
            )
            marked[self.blocks["shock_root"].place] = np.broadcast_to(
                is_shock[:, None] & ~is_shock, mask.shape
            )[mask]
        return marked

    def _add(self, name: str, unit: np.ndarray, signs: np.ndarray) -> None:
        self.blocks[name] = Block(slice(self.size, self.size + unit.size), unit, signs)
        self.size += unit.size

    def _add_triangle(self, name: str, units: np.ndarray, full: bool) -> None:
        side = units.shape[-2]
        mask = np.broadcast_to(
            np.tri(side, dtype=bool) if full else np.eye(side, dtype=bool), (*units.shape[:-1], side)
        )
        self._masks[name] = mask
        self._add(name, np.broadcast_to(units, mask.shape)[mask], np.zeros(mask.sum()))


def _unit(name: str, spec: SalesSpecification, start: Values, units: np.ndarray) -> np.ndarray | float:
    """Find a scale that follows the data's units, whatever the prior."""
    if name == "beta":
        return np.where(spec.tastes.signs, units / 4, units)
    if name == "first_stage" and spec.first_stage:
        return spec.first_stage.prior_sd / 10
    if name == "regime_step":
        return units[spec.switching] / 4  # type: ignore[attr-defined]
    if name in ("residual_sd", "control", "residual_slope"):
        sd = start["residual_sd"].mean(axis=1, keepdims=True)
        later, earlier = np.tril_indices(len(sd), -1)
        return {
            "residual_sd": start["residual_sd"] / 2,
            "control": 1 / sd,
            "residual_slope": sd[later] / sd[earlier],
        }[name]
    return 0.25


def _support(prior: Prior) -> tuple[Any, Any]:
    low, high = prior.broadcast() if prior.family == "Uniform" else (0.0, 1.0)
    return low, high
