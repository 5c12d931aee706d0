"""Decide whether a fit can be trusted, and say what to try if it cannot."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.arviz_compat import tail_ess
from choicezoo.analysis.draws import by_parameter, population_names
from choicezoo.data.errors import few
from choicezoo.models.core.specification import Specification

LARGEST_R_HAT = 1.01
SMALLEST_ESS = 400
FEWEST_DRAWS = 4
# A move of fixed length whose trajectory diverges is rejected, and stays exact. This fraction of draws may have one.
MOST_SHORT_DIVERGENCES = 0.05
NOT_CONVERGED = "NOT CONVERGED"
APPROXIMATE = "APPROXIMATE"
# An attribute of the posterior, which becomes `Diagnosis.steps`.
STEPS = "steps"


class ConvergenceWarning(UserWarning):
    """A result comes from chains that have not converged."""


class NumericalCaution(str):
    """A caution about how the posterior was computed, and not about what it says."""


@dataclass(frozen=True)
class Verdict:
    """A judgement in words. Any of the `problems` means that some chains have not converged."""

    headline: str
    problems: Sequence[str]
    cautions: Sequence[str]

    def __str__(self) -> str:
        return "\n- ".join([self.headline, *self.problems, *(f"Caution: {text}" for text in self.cautions)])


@dataclass(frozen=True)
class Diagnosis:
    """The diagnostics of a fit. Printing it gives the verdict.

    Attributes
    ----------
    table
        For each population parameter: rank-normalised split `r_hat` (Vehtari et al., 2021), Gelman and
        Rubin's `r_hat_classic`, `ess_bulk`, `ess_tail`, and the Monte Carlo standard error `mcse` of the mean.
    divergences
        Draws whose trajectory diverged.
    acceptance
        The mean acceptance rate of each kind of step.
    problems
        Why the chains have not converged, each with what to try.
    cautions
        Doubts about the model that longer chains would not remove, each with what to try.
    instruments
        First-stage F statistics, if the model has instruments.
    node_error
        If consumers are integrated out, how much finer nodes change the log likelihood: the standard
        deviation of that change over the posterior.
    latent
        In a model written by hand, the stored variables of people and their choices, which the verdict leaves out.
        Each has its `size`, the worst `r_hat` and `ess_bulk` among up to 200 of its elements, and the fraction of
        its elements that `never_moved` in some chain.
    approximation
        If the chains do not aim at the exact posterior, a sentence that says so. The headline ends with it.
    steps
        If the tuned sampler did not move a factory's model alone, which step moved what.
    """

    table: pd.DataFrame
    divergences: int
    acceptance: pd.Series
    problems: list[str]
    cautions: list[str] = field(default_factory=list)
    instruments: pd.DataFrame | None = None
    node_error: float | None = None
    latent: pd.DataFrame | None = field(default=None, kw_only=True)
    approximation: str | None = field(default=None, kw_only=True)
    steps: str | None = field(default=None, kw_only=True)
    _harmless: int = field(
        default=0, kw_only=True, repr=False
    )  # the divergences that do not fail the verdict
    _counts_divergences: bool = field(default=True, kw_only=True, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the R-hats, the ESS and the divergences all pass."""
        return not self.problems

    @property
    def headline(self) -> str:
        """The verdict in one sentence, and then any approximation."""
        approximate = f" {APPROXIMATE}: {self.approximation}" if self.approximation else ""
        if not self.converged:
            return f"{NOT_CONVERGED}: do not rely on these results yet.{approximate}"
        smooth = ", with no divergences" if self._counts_divergences else ""
        if self.divergences:
            smooth = f". {self.divergences} draws had a divergent proposal, which was rejected"
        return (
            f"Converged: over {len(self.table)} parameters the largest R-hat is {self.table.r_hat.max():.3f} "
            f"and the smallest bulk ESS is {self.table.ess_bulk.min():,.0f}{smooth}.{approximate}"
        )

    @property
    def verdict(self) -> str:
        """The headline, then every problem and caution."""
        verdict = str(Verdict(self.headline, self.problems, self.cautions))
        if self.steps:
            verdict += f"\n{self.steps}"
        if self.latent is None or self.latent.empty:
            return verdict
        return f"{verdict}\nLatent, and so listed apart in diagnose().latent: {few(self.latent.index, 8)}."

    def __repr__(self) -> str:
        return self.verdict


def diagnose_chains(
    posterior: xr.Dataset, stats: xr.Dataset, extendable: bool = False, spec: Specification | None = None
) -> Diagnosis:
    """Judge the chains alone, by the variables that describe the population."""
    draws = by_parameter(posterior, population_names(posterior, spec))
    diagnosis = diagnose_parameters(draws, stats, extendable)
    return replace(
        diagnosis, approximation=spec.approximation if spec else None, steps=posterior.attrs.get(STEPS)
    )


def diagnose_parameters(draws: xr.DataArray, stats: xr.Dataset, extendable: bool = False) -> Diagnosis:
    """Judge chains by their (chain, draw, parameter) draws."""
    table = convergence_table(draws)
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    rates = {name: float(values.mean()) for name, values in stats.items() if "accept" in str(name)}
    problems = _chain_problems(table, draws.sizes["chain"], draws.sizes["draw"], extendable)
    short = int(stats["short_diverging"].sum()) if "short_diverging" in stats else 0
    if divergences > short:
        problems.append(
            f"{divergences - short} of the draws diverged, so part of the posterior may have been missed. "
            "Try target_accept=0.95, fewer random coefficients or tighter priors."
        )
    if short > MOST_SHORT_DIVERGENCES * draws.sizes["chain"] * draws.sizes["draw"]:
        problems.append(
            f"In {short} draws the joint move of the population diverged, so the chains may be slow to reach part of "
            "the posterior. Try more tune, fewer random coefficients or tighter priors."
        )
    acceptance = pd.Series(rates, dtype=float, name="acceptance").dropna()
    is_counted = "diverging" in stats and bool(stats["diverging"].notnull().all())
    return Diagnosis(
        table, divergences, acceptance, problems, _counts_divergences=is_counted, _harmless=short
    )


def convergence_table(draws: xr.DataArray) -> pd.DataFrame:
    """Return the columns of `Diagnosis.table` for (chain, draw, parameter) draws."""
    columns = ["r_hat", "r_hat_classic", "ess_bulk", "ess_tail", "mcse"]
    table = pd.DataFrame(np.nan, draws["parameter"].to_index(), columns)
    if draws.sizes["draw"] < FEWEST_DRAWS:
        return table
    # A variable may restate another, as pairs restate their groups. Equal draws are judged once.
    columns_of_draws = draws.transpose("parameter", ...).to_numpy()
    kinds = np.array([hash(column.tobytes()) for column in columns_of_draws])
    _, first, copy_of = np.unique(kinds, return_index=True, return_inverse=True)
    dataset = draws.isel(parameter=first).to_dataset()
    with warnings.catch_warnings():
        # A parameter that never moved gives NaN, reported below.
        warnings.simplefilter("ignore", RuntimeWarning)
        if draws.sizes["chain"] > 1:
            table["r_hat"] = az.rhat(dataset, method="rank")["value"].to_numpy()[copy_of]
            table["r_hat_classic"] = az.rhat(dataset, method="identity")["value"].to_numpy()[copy_of]
        table["ess_bulk"] = az.ess(dataset, method="bulk")["value"].to_numpy()[copy_of]
        table["ess_tail"] = tail_ess(dataset)["value"].to_numpy()[copy_of]
        table["mcse"] = az.mcse(dataset, method="mean")["value"].to_numpy()[copy_of]
    return table


def _chain_problems(table: pd.DataFrame, chains: int, draws: int, extendable: bool) -> list[str]:
    if draws < FEWEST_DRAWS:
        return [f"{draws} draws per chain are too few to judge. Try draws=1000."]
    longer = 'until="converged"' if extendable and chains > 1 else "more draws"
    problems = []
    if chains == 1:
        problems.append("One chain cannot show whether different starts agree. Try chains=4.")
    elif table.r_hat.isna().any():
        problems.append(
            f"{table.r_hat.isna().idxmax()} never moved or is not finite. Check its prior and its step."
        )
    if (apart := table.r_hat > LARGEST_R_HAT).any():
        problems.append(
            f"The chains disagree on {apart.sum()} of {len(table)} parameters: R-hat should be at most "
            f"{LARGEST_R_HAT}, and is {table.r_hat.max():.3f} for {table.r_hat.idxmax()}. Try {longer} and more "
            "tune. If they still disagree, the data may not identify that parameter: simplify the model."
        )
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if (scarce := ess < SMALLEST_ESS).any():
        needed = 100 * int(np.ceil(1.5 * draws * SMALLEST_ESS / max(ess.min(), 1) / 100))
        advice = f"draws={needed}"
        if extendable:
            advice += f" or fit.extend({needed - draws})"
        if extendable and chains > 1:
            advice = f'until="converged", which finds the length itself, or {advice}'
        problems.append(
            f"{scarce.sum()} of {len(table)} parameters have fewer than {SMALLEST_ESS} effective draws, down to "
            f"{ess.min():.0f} for {ess.idxmin()}. Try {advice}."
        )
    return problems
