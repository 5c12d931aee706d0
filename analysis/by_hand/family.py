"""The verdict and the predictive check of a model written by hand."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from choicezoo.analysis.by_hand import reporting
from choicezoo.analysis.by_hand.statistics import compare
from choicezoo.analysis.checks import Check
from choicezoo.analysis.densities import are_known, labelled, log_densities
from choicezoo.analysis.diagnosis import FEWEST_DRAWS, Diagnosis, convergence_table, diagnose_parameters
from choicezoo.analysis.draws import SAMPLE_DIMS, Draws, by_parameter, spaced
from choicezoo.analysis.predictive_plot import Outcomes, Views
from choicezoo.analysis.report.content import Options, Part
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.seeds import Seed, generator
from choicezoo.models.core.dependence import children, is_a, parents
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.distributions.choice_counts import COUNTING
from choicezoo.models.distributions.coefficients import CoefficientsRV
from choicezoo.models.distributions.logit_choice import LogitChoiceRV
from choicezoo.models.menu.autologistic import AutoLogisticRV
from choicezoo.models.menu.mixture import InteractionsRV

MOST_JUDGED = 200
FEWEST_MEMBERS = 10
# Latent variables are many, so some exceed the usual limit by chance.
LARGEST_LATENT_R_HAT = 1.1
UNIT_DIMS = {"market", "consumer", "person", "task", "row", "period"}


class HandWrittenAnalysis:
    """Any model with its posterior. `Fit` documents the methods.

    Attributes
    ----------
    population : list of str
        The stored variables that are not latent, or all of them if there are no others.
    """

    def __init__(self, model: pm.Model, posterior: xr.Dataset, latent: str | Iterable[str] | None) -> None:
        self._model = model
        self.posterior = posterior
        if latent is None:
            names = [variable.name for variable in model.free_RVs if _is_latent(model, variable)]
        else:
            names = [latent] if isinstance(latent, str) else list(latent)
            for name in names:
                require_one_of(
                    "variable for latent= called", name, dict.fromkeys([*model.named_vars, *posterior])
                )
        own = {variable for variable in model.free_RVs if variable.name in names}
        names += [one.name for one in model.deterministics if parents(model, [one]) & own]
        if latent is None:
            own |= {variable for variable in model.free_RVs if _is_member(model, variable)}
        self._parameters = [variable for variable in model.free_RVs if variable not in own]
        stored = list(map(str, posterior))
        self.population = [name for name in stored if name not in names] or stored
        self._latent = [name for name in stored if name not in self.population]

    def diagnose(self, stats: xr.Dataset) -> Diagnosis:
        """Judge the population parameters, and look over the latent variables."""
        judged = xr.concat([self._not_fixed(name) for name in self.population], "parameter")
        diagnosis = diagnose_parameters(judged, stats)
        rows = {name: _overview(self.posterior[name]) for name in self._latent}
        latent = pd.DataFrame(list(rows.values()), list(rows), ["size", "r_hat", "ess_bulk", "never_moved"])
        problems = list(diagnosis.problems)
        cautions = []
        if unstored := self._unstored():
            cautions.append(
                f"{few(unstored)} was not stored, so the verdict says nothing of it. Add it to var_names."
            )
        for name, row in latent.iterrows() if judged.sizes["draw"] >= FEWEST_DRAWS else ():
            if row["never_moved"] == 1 and name in {variable.name for variable in self._model.free_RVs}:
                problems.append(f"{name} never moved, so the rest rests on its start. Check its step.")
            elif row["r_hat"] > LARGEST_LATENT_R_HAT:
                cautions.append(
                    f"The chains disagree on single elements of {name} (R-hat up to {row['r_hat']:.2f}). "
                    "Take more draws before you read those."
                )
        return replace(diagnosis, problems=problems, cautions=cautions, latent=latent.rename_axis("variable"))

    def check(self, *, draws: int = 400, random_seed: Seed = None) -> Check:
        """Simulate the observed variables from the population parameters, with everything latent drawn afresh."""
        sample = Draws(self.posterior, draws)
        return compare(self._model, sample, self._simulate(generator(random_seed), sample))

    def replicate(self, rng: np.random.Generator, sample: Draws) -> tuple[xr.Dataset, xr.Dataset]:
        """Return nothing to add to the observed data, and the replicates of `check`."""
        pairs = zip(self._model.observed_RVs, self._simulate(rng, sample))
        return xr.Dataset(), xr.Dataset(
            {one.name: labelled(self._model, one, sample, list(own)) for one, own in pairs}
        )

    def log_likelihood(self, *, draws: int | None) -> xr.Dataset:
        """Return each observed variable's log density, given the latent variables."""
        model = self._model
        if any(is_a(one, AutoLogisticRV) and one.owner.op.exchange for one in model.observed_RVs):
            raise DataError("Under the exchange move the density lacks its constant.")
        if not model.observed_RVs or not all(
            are_known(model, one, self.posterior) for one in model.observed_RVs
        ):
            raise DataError(
                "It needs observed variables, and the draws of all that they depend on. Use keep=."
            )
        return log_densities(model, model.observed_RVs, spaced(self.posterior, draws))

    def _simulate(self, rng: np.random.Generator, sample: Draws) -> list[np.ndarray]:
        model = self._model
        if not model.observed_RVs:
            raise DataError("A predictive check needs a model with observed variables.")
        if unstored := self._unstored():
            raise DataError(f"A predictive check needs the draws of {few(unstored)}. Add it to var_names.")
        if model.potentials:
            warnings.warn(f"The replicates ignore the potential {few(model.potentials)}.", stacklevel=4)
        seed = int(rng.integers(2**31))
        simulate = pm.compile(
            self._parameters, model.observed_RVs, random_seed=seed, mode=UNCOMPILED, on_unused_input="ignore"
        )
        replicates = [simulate(*(draw[variable.name] for variable in self._parameters)) for draw in sample]
        return [np.array(values) for values in zip(*replicates)]

    def report_parts(self, options: Options) -> list[Part]:
        """List the family's own parts of a report."""
        return reporting.parts(self, options)

    def views(self, outcomes: Outcomes) -> Views:
        """Return the distributions in a data set that `Fit.plot_predictive` shows."""
        return reporting.views(self._model, outcomes)

    def _unstored(self) -> list[str]:
        return [variable.name for variable in self._parameters if variable.name not in self.posterior]

    def _not_fixed(self, name: str) -> xr.DataArray:
        """Leave out what is constant by construction, as the diagonal of a correlation matrix is."""
        draws = by_parameter(self.posterior, [name])
        fixed = np.isclose(draws, draws[0, 0], rtol=1e-12, atol=0).all(axis=(0, 1))
        variable = self._model.named_vars.get(name)
        is_derived = variable in self._model.deterministics and len(self.population) > 1
        is_matrix = variable in self._model.free_RVs and variable.owner.op.ndim_supp == 2 and not fixed.all()
        return draws[..., ~fixed] if is_derived or is_matrix else draws


def is_bulky(model: pm.Model, variable: TensorVariable) -> bool:
    """Tell the latent variables that a fit stores only on request: those by person or market, and what follows."""
    sources = {variable} if variable in model.free_RVs else parents(model, [variable]) & set(model.free_RVs)
    return has_unit_dim(model, variable) and any(_is_of_our_kinds(model, source) for source in sources)


def has_unit_dim(model: pm.Model, variable: TensorVariable) -> bool:
    """Tell a variable that has a value for each person or market, by the names of its dimensions."""
    return not UNIT_DIMS.isdisjoint(model.named_vars_to_dims.get(variable.name, ()))


def _is_member(model: pm.Model, variable: TensorVariable) -> bool:
    """Tell the members of a hierarchy by person or market, which the verdict judges and a check draws afresh."""
    return has_unit_dim(model, variable) and bool(parents(model, variable.owner.inputs) & set(model.free_RVs))


def _is_latent(model: pm.Model, variable: TensorVariable) -> bool:
    return _is_of_our_kinds(model, variable) or _has_a_row_each(model, variable)


def _is_of_our_kinds(model: pm.Model, variable: TensorVariable) -> bool:
    """Tell people's coefficients and interactions, their unobserved choices, and missing values."""
    if is_a(variable, (CoefficientsRV, InteractionsRV)):
        return variable.ndim > 1
    is_counted = variable.dtype.startswith("int") and any(
        is_a(one, COUNTING) for one in children(model, variable)
    )
    is_choice = is_a(variable, (LogitChoiceRV, AutoLogisticRV))
    return is_choice or is_counted or variable.name.endswith("_unobserved")


def _has_a_row_each(model: pm.Model, variable: TensorVariable) -> bool:
    """Tell the members of a hierarchy that has one for each of an observed child's many rows."""
    observed = [child for child in children(model, variable) if child in model.observed_RVs and child.ndim]
    if not (variable.ndim and observed and parents(model, variable.owner.inputs) & set(model.free_RVs)):
        return False
    rows = int(variable.shape[0].eval(mode=UNCOMPILED))
    lengths = [int(model.rvs_to_values[child].shape[0].eval(mode=UNCOMPILED)) for child in observed]
    return rows >= FEWEST_MEMBERS and rows in lengths


def _overview(array: xr.DataArray) -> list[float]:
    values = array.transpose(*SAMPLE_DIMS, ...).to_numpy()
    values = values.reshape(*values.shape[:2], -1)
    size = values.shape[-1]
    some = np.linspace(0, size - 1, min(size, MOST_JUDGED)).astype(int)
    table = convergence_table(
        by_parameter(
            xr.Dataset({"x": ((*SAMPLE_DIMS, "element"), values[..., some])}, {"element": some}), ["x"]
        )
    )
    never_moved = (values == values[:, :1]).all(axis=1).any(axis=0).mean()
    return [size, table["r_hat"].max(), table["ess_bulk"].min(), never_moved]
