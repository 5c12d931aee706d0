"""Run the tuned sampler, from the start or from an earlier run."""

import os
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from rich.progress import Progress

from choicezoo.data.errors import require_count
from choicezoo.data.seeds import Seed, spawn
from choicezoo.data.workers import place
from choicezoo.fits.labelling import appended, labelled
from choicezoo.models.core.origin import Origin
from choicezoo.samplers.routes import route_for
from choicezoo.samplers.runtime.chains import Chain, run_chains
from choicezoo.samplers.runtime.cluster import Job, run_on_cluster
from choicezoo.samplers.runtime.interrupts import Interrupt
from choicezoo.samplers.runtime.progress import progress_bars
from choicezoo.samplers.runtime.run import Groups, Position, Run
from choicezoo.samplers.runtime.trace import Storage, Trace

if TYPE_CHECKING:
    from distributed import Client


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
    random_seed: Seed,
    *,
    draws: int,
    cores: int,
    progressbar: bool,
    client: "Client | None",
    interrupt: Interrupt,
    every: int | None = None,
    checkpoint: Callable[[Groups, Run], None] | None = None,
) -> tuple[Groups, Run]:
    """Add `draws` to each chain, and call `checkpoint` after `every` so many and at the end.

    After an interrupt, return the draws that every chain has. If there are none, raise it.
    """
    started = time.perf_counter()
    spec = origin.specification
    route = route_for(spec)
    run = run.on(route, spec)
    summaries = route.summaries(spec)
    storage = Storage(
        route.stat_types(spec, run.settings),
        [*run.names, *summaries.dims],
        spec.thinned_variables,
        run.stride,
    )
    first = earlier["posterior"].sizes["draw"] if earlier else 0
    chains = _chains(run, first, random_seed)
    groups = earlier

    with progress_bars(progressbar and client is None) as bars:
        if client is None:
            make_cycle = route.prepare(spec, **run.settings)
            report = _reporter(bars, len(chains), draws)
            advance = partial(
                run_chains, make_cycle, chains, storage, cores=min(cores, len(chains)), report=report
            )
        else:
            advance = partial(
                run_on_cluster, client, place(Job(route, spec, run.settings, storage), client), chains
            )
        for goal in [*range(every or draws, draws, every or draws), draws]:
            advance(draws=goal, interrupt=interrupt)
            kept = min(goal, *(chain.trace.count for chain in chains))
            if not kept:
                break
            traces, run = _cut(run, chains, kept)
            attrs = {"sampling_time": time.perf_counter() - started, "tuning_steps": run.tune}
            groups = appended(earlier, labelled(origin, summaries, traces, run.stride, attrs))
            if checkpoint:
                checkpoint(groups, run)
            if interrupt.requested:
                break

    if groups is None:
        raise KeyboardInterrupt
    if kept < draws:
        warnings.warn(
            f"Interrupted after {first + kept:,} draws of each chain. Fit.extend goes on from there.",
            stacklevel=4,
        )
    if any(chain.restarted for chain in chains):
        warnings.warn(
            "Another release saved the chains' state, so they were started and tuned afresh.", stacklevel=4
        )
    return groups, run


def _chains(run: Run, first: int, random_seed: Seed) -> list[Chain]:
    chains = []
    for rng, position in zip(spawn(random_seed, len(run.positions)), run.positions):
        chain = Chain(rng, run.tune, Trace(first))
        if position:
            chain.state = position.state
            chain.trace.extend(position.ahead)
        chains.append(chain)
    return chains


def _cut(run: Run, chains: list[Chain], kept: int) -> tuple[list[Trace], Run]:
    """Give all chains one length. Their states are later than that, so the draws in between wait in the run."""
    traces = []
    positions = []
    for chain in chains:
        trace, ahead = chain.trace.split(kept, run.stride)
        state = chain.current_state()
        traces.append(trace)
        positions.append(Position(state, ahead) if state else None)
    return traces, replace(run, positions=positions)


def _reporter(bars: Progress, count: int, draws: int) -> Callable[[int, Chain], None]:
    tasks = [bars.add_task(f"Chain {number}", total=draws, phase="starting") for number in range(count)]

    def report(number: int, chain: Chain) -> None:
        tuning = 0 if chain.state else chain.tune
        phase = "sampling" if chain.is_tuned else "tuning"
        if chain.progress >= draws:
            phase = "done"
        bars.update(tasks[number], total=tuning + draws, completed=tuning + chain.progress, phase=phase)

    return report
