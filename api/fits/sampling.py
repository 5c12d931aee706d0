"""Run the tuned sampler, from the start or from an earlier run, and label its draws as `pm.sample` would."""

import copy
import os
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS
from choicezoo.data.errors import require_count
from choicezoo.data.workers import place, run_each
from choicezoo.models.core.origin import Origin
from choicezoo.samplers.routes import Plan, plan_for
from choicezoo.samplers.runtime.chain_state import ChainState, capture
from choicezoo.samplers.runtime.chains import Chain, Storage, progress_bars, run_chains

Groups = dict[str, xr.Dataset]


@dataclass(frozen=True)
class Run:
    """What continuing a fit needs: the sampler's `options`, what it stores, and each chain's state, if it has one.

    `seed` is the whole number with which the chains began, or None if they were seeded in another way.
    """

    options: Mapping[str, Any]
    tune: int | None
    names: list[str]
    stride: int
    states: list[ChainState | None]
    seed: int | None = None


def usable_cores(cores: int | None) -> int:
    """Check `cores`, which by default is the number of processors."""
    if cores is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    require_count("cores", cores)
    return cores


def sample(
    origin: Origin,
    run: Run,
    earlier: Groups | None,
    rngs: list[np.random.Generator],
    *,
    draws: int,
    cores: int,
    progressbar: bool,
    client: Any,
    every: int | None = None,
    checkpoint: Callable[[Groups, Run], None] = lambda groups, run: None,
) -> tuple[Groups, Run]:
    """Add `draws` to each chain, and call `checkpoint` after `every` so many and at the end.

    An interrupt returns the draws that every chain has, if there are any.
    """
    spec, started = origin.specification, time.perf_counter()
    plan, first = plan_for(spec, **run.options), earlier["posterior"].sizes["draw"] if earlier else 0
    tune = plan.tune if run.tune is None else run.tune
    storage = Storage([*run.names, *plan.extra_dims], spec.thinned_variables, run.stride)
    chains, placed = (
        [Chain(rng, tune, state, first) for rng, state in zip(rngs, run.states)],
        place(spec, client),
    )

    def result() -> tuple[Groups, Run]:
        states = [
            chain.state if chain.cycle is None else capture(chain.cycle) if chain.done >= 0 else None
            for chain in chains
        ]
        groups = _labelled(
            origin,
            plan,
            chains,
            storage,
            {"sampling_time": time.perf_counter() - started, "tuning_steps": tune},
        )
        return _appended(earlier, groups), replace(run, tune=tune, states=states)

    with progress_bars(progressbar and client is None) as bars:
        tasks = [
            bars.add_task(f"Chain {number}", total=draws, phase="starting") for number in range(len(chains))
        ]

        def report(number: int, chain: Chain) -> None:
            tuned = 0 if chain.state and not chain.restarted else tune
            phase = "tuning" if chain.done < 0 else "sampling" if chain.done < draws else "done"
            bars.update(tasks[number], total=tuned + draws, completed=tuned + chain.done, phase=phase)

        try:
            for goal in [*range(every or draws, draws, every or draws), draws]:
                if client is None:
                    run_chains(
                        plan.make_cycle,
                        chains,
                        storage,
                        draws=goal,
                        cores=min(cores, len(chains)),
                        report=report,
                    )
                else:
                    arguments = ((placed, run.options, chain, storage, goal) for chain in chains)
                    chains = list(run_each(_on_a_worker, [*arguments], client))
                checkpoint(*(found := result()))
        except KeyboardInterrupt:
            if (kept := min(chain.done for chain in chains)) <= 0:
                raise
            warnings.warn(
                f"Interrupted after {first + kept:,} draws of each chain. Fit.extend goes on from there.",
                stacklevel=4,
            )
            checkpoint(*(found := result()))
    if any(chain.restarted for chain in chains):
        warnings.warn(
            "Another release saved the chains' state, so they were started and tuned afresh.", stacklevel=4
        )
    return found


def _on_a_worker(spec: Any, options: Mapping[str, Any], chain: Chain, storage: Storage, goal: int) -> Chain:
    chain, make_cycle, done = copy.deepcopy(chain), plan_for(spec, **options).make_cycle, chain.done
    chain.start(make_cycle)
    chain.done = done if done > 0 else chain.done
    run_chains(make_cycle, [chain], storage, draws=goal, cores=1)
    return replace(chain, state=capture(chain.cycle), cycle=None)


def _labelled(
    origin: Origin, plan: Plan, chains: list[Chain], storage: Storage, attrs: dict[str, Any]
) -> Groups:
    """What is not a variable of the model gets a group of its own."""
    model, spec = origin.model, origin.specification
    dims, numbers = (
        {**model.named_vars_to_dims, **plan.extra_dims},
        chains[0].first + np.arange(min(chain.done for chain in chains)),
    )
    coords = {**spec.coords, **plan.extra_coords, "chain": np.arange(len(chains))}
    attrs = attrs | {"inference_library": "choicezoo", "inference_library_version": version("choicezoo")}

    def stacked(part: str, count: int) -> dict[str, np.ndarray]:
        lists = [getattr(chain, part) for chain in chains]
        return {name: np.array([own[name][:count] for own in lists]) for name in lists[0]} if count else {}

    def dataset(arrays: Mapping[str, np.ndarray], draw: np.ndarray | None) -> xr.Dataset:
        leading = [] if draw is None else SAMPLE_DIMS
        found = xr.Dataset(
            {name: ([*leading, *dims.get(name, ())], values) for name, values in arrays.items()}
        )
        return found.assign_coords(
            {dim: draw if dim == "draw" else coords[str(dim)] for dim in found.dims}
        ).assign_attrs(attrs)

    draws, spaced = stacked("draws", len(numbers)), numbers[numbers % storage.stride == 0]
    extras = {name: draws.pop(name) for name in plan.extra_dims}
    groups = {
        "posterior": dataset(draws | spec.derived(draws), numbers),
        "sample_stats": dataset(stacked("stats", len(numbers)), numbers),
        "observed_data": dataset(
            {variable.name: model.rvs_to_values[variable].data for variable in model.observed_RVs}, None
        ),
    }
    if extras:
        groups["latent_summaries"] = dataset(extras, numbers)
    if thinned := stacked("thinned", len(spaced)):
        groups[spec.thinned_group] = dataset(thinned, spaced)
    return groups


def _appended(earlier: Groups | None, groups: Groups) -> Groups:
    """Join the sampler's groups. Others that describe draws, such as a predictive sample, would be incomplete."""
    if earlier is None:
        return groups
    joined = {
        name: old
        for name, old in earlier.items()
        if name in ("people", "markets") or not name.startswith(("posterior", "log_", "predictions"))
    }
    for name, new in groups.items():
        if "draw" in new.dims and name in earlier:
            seconds = earlier[name].attrs.get("sampling_time", 0) + new.attrs["sampling_time"]
            joined[name] = xr.concat([earlier[name][list(new)], new], "draw", join="override").assign_attrs(
                sampling_time=seconds
            )
    return groups | joined
