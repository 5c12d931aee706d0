"""Run the tuned sampler, from the start or from an earlier run."""

import copy
import os
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from choicezoo.analysis.diagnosis import FEWEST_DRAWS, STEPS
from choicezoo.data.errors import DataError, require_count
from choicezoo.data.seeds import Seed, spawn
from choicezoo.data.workers import place
from choicezoo.fits.labelling import appended, labelled
from choicezoo.models.core.origin import Origin
from choicezoo.samplers.runtime.chains import Chain, run_chains
from choicezoo.samplers.runtime.cluster import Job, run_on_cluster
from choicezoo.samplers.runtime.cycle import CycleMaker
from choicezoo.samplers.runtime.interrupts import Interrupt
from choicezoo.samplers.runtime.progress import ChainBars
from choicezoo.samplers.runtime.run import Groups, Position, Run
from choicezoo.samplers.runtime.trace import THINNED_DRAWS, Storage, Trace
from choicezoo.samplers.shared.route import describe_steps, route_of

if TYPE_CHECKING:
    from distributed import Client

# An attribute of the posterior: the time ran out before tuning ended, so no later draw may join these.
UNTUNED = "tuning_was_cut_short"


def usable_cores(cores: int | None) -> int:
    """Check `cores`, which by default is the number of processors."""
    if cores is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    require_count("cores", cores)
    return cores


def refuse_means_of_plain_models(**given: object) -> None:
    """Refuse a client or a checkpoint, which would have to build the model again."""
    for name, value in given.items():
        if value is not None:
            raise DataError(f"{name}= takes a factory's model as it was made, without additions of your own.")


@dataclass(frozen=True, kw_only=True)
class Means:
    """Where chains run, what shows and stops them, and the `checkpoint` to call after `every` so many draws."""

    cores: int
    client: "Client | None"
    bars: ChainBars
    interrupt: Interrupt
    checkpoint: Callable[[Origin, Groups, Run], None] | None = None
    every: int | None = None


class Sampling:
    """Live chains, whose draws so far are in `groups`. `run` has what a later call needs to go on."""

    def __init__(
        self, origin: Origin, run: Run, earlier: Groups | None, random_seed: Seed, means: Means
    ) -> None:
        self.origin = origin
        self.groups = earlier
        self._spec = origin.specification
        self._route = route_of(origin, run.names)
        self._means = means
        self.run = run.on(self._route, self._spec)
        self._stat_types = self._route.stat_types(self._spec, self.run.settings)
        self._chains = _chains(self.run, self.draws, random_seed, self._stat_types)
        self._seconds = 0.0  # spent since the last draws were kept

    @property
    def draws(self) -> int:
        """How many draws every chain has."""
        return self.groups["posterior"].sizes["draw"] if self.groups else 0

    def draw_to(self, total: int) -> None:
        """Go on until each chain has `total` draws. After an interrupt, keep those that all of them have."""
        means = self._means
        means.bars.aim(self._chains, total)
        while self.draws < total and not means.interrupt.requested:
            if self._add(min(total - self.draws, means.every or total), means.interrupt) and means.checkpoint:
                assert self.groups is not None
                means.checkpoint(self.origin, self.groups, self.run)

    def thin(self) -> None:
        """Widen the spacing of the thinned draws, as far as leaves the usual number of them."""
        stride = self.run.stride
        stride *= max(self.draws * len(self._chains) // (THINNED_DRAWS * stride), 1)
        for chain in self._chains:
            chain.trace.thin(self.run.stride, stride)
        self.run = replace(self.run, stride=stride, positions=self._positions())
        name = self._spec.thinned_group
        if self.groups and name in self.groups:
            thinned = self.groups[name]
            self.groups = self.groups | {name: thinned.isel(draw=thinned["draw"].to_numpy() % stride == 0)}

    def cut_tuning_short(self) -> None:
        """Make a few draws from wherever the chains stand, so that a run that is out of time has something to show."""
        for chain in self._chains:
            chain.tune = chain.tuned
        self._add(FEWEST_DRAWS, Interrupt())
        assert self.groups is not None
        self.groups["posterior"].attrs[UNTUNED] = 1
        self.run = self.run.unstarted()

    def warn_of_restarts(self) -> None:
        """Say so if a saved state could not be used."""
        if any(chain.restarted for chain in self._chains):
            warnings.warn(
                "Another release saved the chains' state, so they were started and tuned afresh.",
                stacklevel=5,
            )

    def _add(self, draws: int, interrupt: Interrupt) -> int:
        """Move up to this many more draws of each chain into the groups, and return their number."""
        started = time.perf_counter()
        self._advance(draws=draws, interrupt=interrupt)
        kept = min(draws, *(chain.trace.count for chain in self._chains))
        self._seconds += time.perf_counter() - started
        if kept:
            traces = self._cut(kept)
            attrs: dict[str, object] = {"sampling_time": self._seconds, "tuning_steps": self.run.tune}
            self._seconds = 0.0
            if steps := describe_steps(self.origin):
                attrs[STEPS] = steps
            new = labelled(self.origin, self._route.summaries(self._spec), traces, self.run.stride, attrs)
            self.groups = appended(self.groups, new)
        return kept

    @property
    def _advance(self) -> Callable[..., None]:
        means = self._means
        run = self.run
        names = [*run.names, *self._route.summaries(self._spec).dims]
        storage = Storage(self._stat_types, names, self._spec.thinned_variables, run.stride)
        if means.client is None:
            cores = min(means.cores, len(self._chains))
            return partial(
                run_chains, self._make_cycle, self._chains, storage, cores=cores, report=means.bars.report
            )
        job = place(Job(self._route, self._spec, run.settings, storage), means.client)
        return partial(run_on_cluster, means.client, job, self._chains)

    @cached_property
    def _make_cycle(self) -> CycleMaker:
        return self._route.prepare(self._spec, **self.run.settings)

    def _cut(self, kept: int) -> list[Trace]:
        """Take equally many draws from all chains."""
        traces = []
        for chain in self._chains:
            trace, chain.trace = chain.trace.split(kept, self.run.stride)
            traces.append(trace)
        self.run = replace(self.run, positions=self._positions())
        return traces

    def _positions(self) -> list[Position | None]:
        """A chain's state may be later than the draws that all have, so those in between wait with it."""
        states = [chain.current_state() for chain in self._chains]
        pairs = zip(states, self._chains)
        return [Position(state, copy.deepcopy(chain.trace)) if state else None for state, chain in pairs]


def _chains(run: Run, first: int, random_seed: Seed, stats: Iterable[str]) -> list[Chain]:
    chains = []
    for rng, position in zip(spawn(random_seed, len(run.positions)), run.positions):
        chain = Chain(rng, run.tune, Trace(first))
        if position:
            chain.state = position.state
            chain.trace.extend(position.ahead)
            for name in stats:  # an earlier release may not have reported it
                chain.trace.stats.setdefault(name, [np.array(np.nan)] * chain.trace.count)
        chains.append(chain)
    return chains
