"""`fit`: the tuned route from a model to its posterior."""

import os
import warnings
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from choicezoo.analysis.arviz_compat import from_groups
from choicezoo.analysis.draws import SAMPLE_DIMS, UNIT_DIMS
from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.data.workers import place, run_each
from choicezoo.models.specification import Origin, find_origin
from choicezoo.result import Fit
from choicezoo.samplers.chains import Chains, run_chains, side_by_side, usual_stride
from choicezoo.samplers.plans import Plan, obstacle, plan_for, refuse_other_options


def fit(
    model: pm.Model,
    *,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    target_accept: float | None = None,
    sweeps: int | None = None,
    sampler: str | None = None,
    block_size: int | None = None,
    keep: Iterable[str] = (),
    client: Any = None,
) -> Fit:
    """Sample a model's posterior with the sampler made for it, from dispersed starts.

    A model that you wrote or extended goes to `pymc.sample` instead.

    Parameters
    ----------
    model
        Usually from a factory in `choicezoo.models`.
    draws, tune, chains, progressbar
        As in `pymc.sample`. The default `tune` depends on the model.
    cores
        How many chains run at once: by default as many as there are processors. The draws do not depend on it.
    random_seed
        Fixes the draws.
    target_accept
        The acceptance rate at which NUTS moves aim. Raise it if there are divergences.
    sweeps
        For a model with individual people, the sweeps of the whole cycle between stored draws.
    sampler
        For individual consumers behind aggregate sales, ``"tuned"`` (the default), or ``"paper"`` for the
        published cycle without our moves.
    block_size
        For a panel, rearrange the choices in blocks of this many consumers instead of by pairwise swaps.
    keep
        Variables with a value for each market or person, such as ``"shock"``, to store as well. About 400 draws
        of people's own parameters are kept anyway, in the group `people`, because prediction needs them. So are
        the shocks and regimes of a model with a control function, in `markets`.
    client
        A Dask client, whose workers then run the chains. The draws do not depend on it.

    Warns
    -----
    ConvergenceWarning
        If the chains have not converged.
    """
    if not isinstance(model, pm.Model):
        raise DataError(
            f"fit needs a model, such as one from cz.models.aggregate_logit, not a {type(model).__name__}."
        )
    cores = _processors() if cores is None else cores
    for name, count in {"draws": draws, "chains": chains, "cores": cores}.items():
        require_count(name, count)
    require_count("tune", 0 if tune is None else tune, minimum=0)
    if target_accept is not None and not (isinstance(target_accept, float) and 0 < target_accept < 1):
        raise DataError(f"target_accept must be between 0 and 1, not {target_accept!r}.")
    origin, names = find_origin(model), _stored_names(model, keep)
    settings: dict[str, Any] = {"draws": draws, "cores": min(cores, chains), "progressbar": progressbar}
    options = {"target_accept": target_accept, "sweeps": sweeps, "sampler": sampler, "block_size": block_size}
    options = {name: value for name, value in options.items() if value is not None}
    if origin is None or obstacle(origin):
        if origin is not None:
            warnings.warn(
                f"Using pm.sample, which may be far slower than the tuned sampler: {obstacle(origin)}.",
                stacklevel=2,
            )
        refuse_other_options(
            "a model that goes to pm.sample",
            options | ({} if client is None else {"client": client}),
            ["target_accept"],
        )
        if origin is not None:
            names += [
                name for name in origin.specification.thinned_variables if name in model and name not in names
            ]
        settings |= options | ({} if tune is None else {"tune": tune})
        idata = pm.sample(
            model=model,
            chains=chains,
            random_seed=random_seed,
            var_names=names,
            compute_convergence_checks=False,
            **settings,
        )
    else:
        spec, rngs = origin.specification, _generator(random_seed).spawn(chains)
        plan = plan_for(spec, **options)
        tune = plan.tune if tune is None else tune
        settings |= {
            "tune": tune,
            "names": [*names, *plan.extra_dims],
            "thinned": spec.thinned_variables,
            "stride": usual_stride(draws, chains),
        }
        if client is None:
            drawn = run_chains(plan.make_cycle, rngs, **settings)
        else:
            placed = place(spec, client)
            drawn = side_by_side(
                list(run_each(_one_chain, ((placed, options, rng, settings) for rng in rngs), client))
            )
        idata = _as_idata(origin, plan, drawn, tune)
    result = Fit(model, idata)
    result._warn()
    return result


def _one_chain(
    spec: Any, options: dict[str, Any], rng: np.random.Generator, settings: dict[str, Any]
) -> Chains:
    return run_chains(
        plan_for(spec, **options).make_cycle, [rng], **settings | {"cores": 1, "progressbar": False}
    )


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _generator(random_seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError) as error:
        raise DataError(f"random_seed must be a whole number of at least 0, not {random_seed!r}.") from error


def _stored_names(model: pm.Model, keep: Iterable[str]) -> list[str]:
    keep = [keep] if isinstance(keep, str) else list(keep)
    names = [variable.name for variable in model.unobserved_RVs]
    for name in keep:
        require_one_of("variable to keep called", name, names)
    return [
        name for name in names if name in keep or not UNIT_DIMS & set(model.named_vars_to_dims.get(name, ()))
    ]


def _as_idata(origin: Origin, plan: Plan, chains: Chains, tune: int) -> Any:
    """Label the draws as `pm.sample` would. What is not a variable of the model gets a group of its own."""
    model, spec = origin.model, origin.specification
    dims = {**model.named_vars_to_dims, **plan.extra_dims}
    coords = {
        **spec.coords,
        **plan.extra_coords,
        **dict(zip(SAMPLE_DIMS, map(np.arange, chains.draws["beta"].shape))),
    }
    attrs = {
        "inference_library": "choicezoo",
        "inference_library_version": version("choicezoo"),
        "sampling_time": chains.seconds,
        "tuning_steps": tune,
    }

    def dataset(arrays: dict[str, np.ndarray], leading: list[str]) -> xr.Dataset:
        found = xr.Dataset(
            {name: ([*leading, *dims.get(name, ())], values) for name, values in arrays.items()}
        )
        return found.assign_coords({dim: coords[str(dim)] for dim in found.dims}).assign_attrs(attrs)

    extras = {name: chains.draws.pop(name) for name in plan.extra_dims}
    observed = {variable.name: model.rvs_to_values[variable].data for variable in model.observed_RVs}
    groups = {
        "posterior": dataset(chains.draws | spec.derived(chains.draws), SAMPLE_DIMS),
        "sample_stats": dataset(chains.stats, SAMPLE_DIMS),
        "observed_data": dataset(observed, []),
    }
    if extras:
        groups["latent_summaries"] = dataset(extras, SAMPLE_DIMS)
    if chains.thinned:
        coords["draw"] = coords["draw"][:: chains.stride]
        groups[spec.thinned_group] = dataset(chains.thinned, SAMPLE_DIMS)
    return from_groups(groups)
