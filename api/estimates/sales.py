"""`SalesEstimates`: the simulated maximum likelihood estimates of a model of aggregate sales."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, by_parameter
from choicezoo.analysis.endogeneity import NO_INSTRUMENTS, EndogeneityTest, chi_square_tests, with_directions
from choicezoo.analysis.sales.demand import Demand
from choicezoo.analysis.sales.regimes import regime_table, with_regimes
from choicezoo.analysis.sales.scenarios import read_markets
from choicezoo.analysis.stochastic import METHODS, normal_rule
from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.data.sales import Sales
from choicezoo.data.seeds import Seed, generator
from choicezoo.estimates.base import Estimates, listed
from choicezoo.models.core.origin import specification_of
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.optimize.maximum import Maximum
from choicezoo.samplers.sales.estimate import SimulatedLikelihood, Summit

if TYPE_CHECKING:
    from distributed import Client


class SalesEstimates(Estimates):
    """What `choicezoo.mle` returns for sales. Parameters are named as in a posterior, with `beta` left off.

    `loglik` includes the multinomial coefficients and any price equation, whose density depends on the units of
    price. To compare models with and without instruments, use `choice_loglik`, `choice_aic` and `choice_bic`.
    """

    _likelihood: SimulatedLikelihood
    _summit: Summit

    @classmethod
    def _estimate(
        cls, model: pm.Model, *, consumers: int | None = None, samples: int = 32, random_seed: Seed = None
    ) -> "SalesEstimates":
        spec = specification_of(model, SalesSpecification)
        likelihood = SimulatedLikelihood(spec, consumers, samples, random_seed)
        summit = likelihood.maximise()
        params, root = _delta_method(likelihood, summit, list(spec.priors))
        names = [name[5:-1] if name.startswith("beta[") else name for name in params.index]
        notes = []
        if consumers is not None:
            notes.append(f"The likelihood is that of {consumers} consumers drawn from each market.")
        if (
            spec.first_stage
            and (weakest := spec.first_stage.strength.xs("(all)", level="product")["F"].min()) < 10
        ):
            notes.append(
                f"The instruments are weak (F = {weakest:.1f}), so the standard errors may be far too small."
            )
        sizes = len(spec.markets), len(summit.point.position)
        method = "maximum likelihood" if spec.exact else "simulated maximum likelihood"
        estimates = cls._of(
            model, Maximum(names, params.to_numpy(), root @ root.T, summit.loglik, *sizes, method, notes)
        )
        estimates._likelihood = likelihood
        estimates._summit = summit
        return estimates

    @property
    def choice_loglik(self) -> float:
        """The log likelihood of the sales given the prices: equation 14 of Park and Gupta."""
        return self._compared.scores["log likelihood"]

    @property
    def choice_aic(self) -> float:
        """`aic` without the price equation or its parameters, as in their Table 7."""
        return self._compared.scores["AIC"]

    @property
    def choice_bic(self) -> float:
        """`bic` without the price equation or its parameters."""
        return self._compared.scores["BIC"]

    def test_endogeneity(self) -> EndogeneityTest:
        """Return Wald and likelihood-ratio tests that no column is endogenous, and each product's direction."""
        spec = self._likelihood.spec
        likelihood = self._likelihood
        summit = self._summit
        if not spec.first_stage:
            raise DataError(NO_INSTRUMENTS)
        tested = likelihood.endogeneity()
        position = summit.point.position
        wald = position[tested] @ np.linalg.solve(
            summit.root[tested] @ summit.root[tested].T, position[tested]
        )
        restricted = likelihood.maximise(np.where(tested, 0, likelihood.start), ~tested)
        joint = chi_square_tests(
            {"Wald": wald, "likelihood ratio": max(2 * (summit.loglik - restricted.loglik), 0)}, tested.sum()
        )
        name = "control" if "control" in spec.priors else "endogeneity"
        values, root = _delta_method(likelihood, summit, [name])
        table = Estimates(values, root @ root.T).summary()
        table.index = pd.MultiIndex.from_product([spec.coords[dim] for dim in spec.dims[name]])
        return EndogeneityTest(with_directions(table), joint)

    def regime_probabilities(self) -> pd.DataFrame:
        """Return each market's smoothed probability of each regime, at the estimates."""
        spec = self._likelihood.spec
        chances = self._summit.point.extra.summed.chances
        return regime_table(
            spec, chances.reshape(with_regimes(spec).regimes, -1, chances.shape[1]).sum(axis=1)
        )

    def predict(
        self,
        table: Any = None,
        *,
        method: str = "sobol",
        draws: int | None = None,
        like: Mapping[Any, Any] | None = None,
        random_seed: Seed = None,
        client: "Client | None" = None,
        shocks: str | None = None,
    ) -> pd.DataFrame:
        """Predict shares, averaged over the error in all the estimates and over the demand shocks.

        Parameters
        ----------
        table, like, random_seed
            As in `Fit.predict`.
        method
            ``"sobol"``, ``"antithetic"`` or ``"monte_carlo"``, as in `stochastic_shares`. ``"plug_in"`` averages
            over the shocks alone.
        draws
            The most evaluations of the shares, by default 2,048.
        client
            Must be None, because sales have no bootstrap.
        shocks
            As in `Fit.predict`, without ``"fitted"``.
        """
        require_one_of("method for sales", method, [name for name in METHODS if name != "quadrature"])
        require_one_of("client for sales", client, [None])
        require_count("draws", draws := 2048 if draws is None else draws, minimum=16)
        spec = self._likelihood.spec
        rng = generator(random_seed)
        summit = self._summit
        table = spec.sales if table is None else table
        like = spec.read_like(like)
        shocks = shocks or ("given_prices" if isinstance(table, Sales) else "new")
        require_one_of("rule for the shocks of point estimates", shocks, ["new", "given_prices", "zero"])
        markets = read_markets(spec, table, like)
        demand = Demand(spec, markets, shocks, like)
        rule = normal_rule("monte_carlo" if method == "plug_in" else method, summit.root.shape[1], draws, rng)
        # Rotating to principal axes puts the best-spread Sobol coordinates where the error is widest.
        axes, lengths, _ = np.linalg.svd(summit.root)
        found = _variables(
            self._likelihood, summit.point.position + rule.points * lengths * (method != "plug_in") @ axes.T
        )
        found |= self._last_state(rng, len(rule.points))
        shares = [
            demand.shares(rng, {name: array[n] for name, array in found.items()})[markets.offered]
            for n in range(len(rule.points))
        ]
        market, product = np.nonzero(markets.offered)
        index = pd.MultiIndex.from_arrays(
            [markets.labels[market], pd.Index(markets.options, name="product")[product]]
        )
        return pd.DataFrame(np.transpose(rule.average(np.array(shares))), index, ["share", "mcse"])

    @cached_property
    def _compared(self) -> Maximum:
        found = self._found
        density, parameters = self._likelihood.price_equation(self._summit.point.position)
        return replace(found, loglik=found.loglik - density, free=found.free - parameters)

    @property
    def _outcomes(self) -> np.ndarray:
        return self._likelihood.counts

    @property
    def _heading(self) -> str:
        if not self._likelihood.spec.first_stage:
            return super()._heading
        scores = listed(self._compared.scores)
        return f"{super()._heading}\n- For comparing models, the choices alone have{scores.removeprefix(',')}"

    def _last_state(self, rng: np.random.Generator, count: int) -> dict[str, np.ndarray]:
        """Draw the last market's regime or exogenous shocks, from which later markets go on."""
        spec = self._likelihood.spec
        found = self._summit.point.extra
        if not {"shock_ar", "regime_stay"} & set(spec.priors):
            return {}
        chances = found.summed.chances[:, -1]
        points = rng.choice(len(chances), count, p=chances / chances.sum())
        if spec.shocks.autoregressive:
            return {"last_shock": found.omega[points, -len(spec.products) :]}
        return {"regime": (points * spec.shocks.regimes // len(chances))[:, None]}


def _variables(likelihood: SimulatedLikelihood, positions: np.ndarray) -> dict[str, np.ndarray]:
    """Return the model's free and derived variables at each of some positions."""
    each = [likelihood.variables(position) for position in positions]
    found = {name: np.array([values[name] for values in each]) for name in each[0]}
    return found | likelihood.spec.derived(found)


def _delta_method(
    likelihood: SimulatedLikelihood, summit: Summit, names: list[str]
) -> tuple[pd.Series, np.ndarray]:
    """Return the named variables' elements, and a root of their covariance."""
    spec = likelihood.spec
    step = 1e-7
    found = _variables(
        likelihood, summit.point.position + step * np.vstack([np.zeros(len(summit.root)), summit.root.T])
    )
    dataset = xr.Dataset({name: ((*SAMPLE_DIMS, *spec.dims[name]), found[name][None]) for name in names})
    values = by_parameter(
        dataset.assign_coords({dim: spec.coords[dim] for name in names for dim in spec.dims[name]}), names
    )[0]
    return values[0].to_series(), (values[1:] - values[0]).to_numpy().T / step
