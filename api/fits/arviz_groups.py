"""Every group that ArviZ's functions read, for the same few draws."""

import warnings
from collections.abc import Iterable

import xarray as xr

from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.analysis.densities import are_known, log_densities, prior_draws
from choicezoo.analysis.draws import SAMPLE_DIMS, Draws, spaced
from choicezoo.analysis.loo import with_ripple
from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.data.seeds import Seed, generator
from choicezoo.fits.fitted import Fitted
from choicezoo.models.population.link import inverse_link
from choicezoo.samplers.runtime.run import Groups

# The most numbers in one group: 400 MB.
LARGEST_GROUP = 50_000_000
USUAL_DRAWS = 1000
FEWEST_DRAWS = 100


def arviz_groups(fit: Fitted, draws: int | None, keep: Iterable[str], random_seed: Seed) -> Groups:
    """Return the groups that `Fit.to_arviz` describes."""
    model = fit.model
    rng = generator(random_seed)
    stored = groups_of(fit.idata)
    analysis = fit._by_hand or fit._analysis
    observed = stored.get("observed_data", xr.Dataset())
    count = _count(draws, sum(array.size for array in observed.values()))
    groups = {"observed_data": observed}
    try:
        log_likelihood = analysis.log_likelihood(draws=count)
        groups["log_likelihood"] = _as_dataset(log_likelihood).map(with_ripple)
        numbers = log_likelihood["draw"]
    except DataError as error:
        warnings.warn(f"There is no log_likelihood group. {error}", stacklevel=3)
        numbers = spaced(_with_units(fit, stored), count)["draw"]
    whole = _with_units(fit, stored).sel(draw=numbers)
    posterior = groups["posterior"] = whole[[*fit._population, *_kept(fit, whole, keep)]]
    if fit._stats:
        groups["sample_stats"] = fit._stats.sel(draw=numbers)
    free = [one for one in model.free_RVs if one.name in fit._population]
    if known := [one for one in free if are_known(model, one, whole)]:
        groups["log_prior"] = log_densities(model, known, whole)
    try:
        groups["prior"] = prior_draws(model, [model[name] for name in fit._population], posterior, rng)
    except NotImplementedError as error:
        warnings.warn(f"There is no prior group. {error}", stacklevel=3)
    if model.observed_RVs:
        outcomes, groups["posterior_predictive"] = analysis.replicate(rng, Draws(whole))
        observed = observed.drop_vars(outcomes.variables, errors="ignore").assign(outcomes)
        # ArviZ plots every observed variable beside its replicates, and endogenous prices have none.
        replicated = list(groups["posterior_predictive"])
        groups["observed_data"] = observed[replicated]
        if given := [name for name in observed if name not in replicated]:
            groups["constant_data"] = observed[given]
    if warning := fit._warning:
        groups["posterior"] = posterior.assign_attrs(warning=warning)
    return groups


def _count(draws: int | None, outcomes: int) -> int:
    """Return how many draws to take: those asked for, or by default as many of the usual number as fit."""
    most = LARGEST_GROUP // max(outcomes, 1)
    if draws is not None:
        require_count("draws", draws)
    if (draws or FEWEST_DRAWS) > most:
        raise DataError(
            f"{draws or FEWEST_DRAWS:,} draws of {outcomes:,} outcomes would take over {LARGEST_GROUP * 8e-6:.0f} MB. "
            f"Use draws={most} or fewer, or fit.check(), which keeps only statistics."
        )
    return draws or min(USUAL_DRAWS, most)


def _as_dataset(log_likelihood: xr.DataArray | xr.Dataset) -> xr.Dataset:
    return log_likelihood if isinstance(log_likelihood, xr.Dataset) else log_likelihood.to_dataset()


def _with_units(fit: Fitted, stored: Groups) -> xr.Dataset:
    """Return the draws for which people's or markets' variables were stored, with those."""
    spec = fit._spec
    units = stored.get(spec.thinned_group) if spec else None
    found = fit._posterior if units is None else fit._posterior.sel(draw=units["draw"]).assign(units)
    if spec and "normal_taste" in fit.model and "taste" in found and "normal_taste" not in found:
        taste = found["taste"]
        found = found.assign(
            normal_taste=taste.copy(data=inverse_link(taste.to_numpy(), spec.tastes.random_signs))
        )
    return found.transpose(*SAMPLE_DIMS, ...)


def _kept(fit: Fitted, whole: xr.Dataset, keep: Iterable[str]) -> list[str]:
    """Add the free variable behind log-normal tastes, from which PyMC predicts."""
    names = [keep] if isinstance(keep, str) else list(keep)
    for name in names:
        require_one_of("stored variable to keep called", name, whole)
    if "taste" in names and "normal_taste" in whole:
        names.append("normal_taste")
    return [name for name in dict.fromkeys(names) if name not in fit._population]
