"""Run a cycle's chains in threads. The kernels release the interpreter's lock, so nothing is pickled."""

import queue
import threading
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from choicezoo.data.threads import one_thread
from choicezoo.samplers.runtime.chain_state import ChainState, StateMismatchError, restore

THINNED_DRAWS = 400
# Chains take turns of this many seconds, so that all have draws whenever a run is interrupted.
TURN = 1.0


class Cycle(Protocol):
    """One chain of a family's sampler."""

    stat_types: dict[str, type]

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""

    def variables(self) -> dict[str, np.ndarray]:
        """Return the current draw."""


@dataclass(frozen=True)
class Storage:
    """What a run keeps: every draw of the variables in `names`, and every `stride`-th of the `thinned` ones."""

    names: Collection[str]
    thinned: Collection[str]
    stride: int


@dataclass
class Chain:
    """One chain's new `draws`, `stats` and `thinned` draws, and where it stands.

    It starts from any `state`, and otherwise tunes. `first` numbers its first new draw, and `done` counts the new
    ones, from minus the tuning draws.
    """

    rng: np.random.Generator
    tune: int
    state: ChainState | None = None
    first: int = 0
    cycle: Cycle | None = None
    done: int = -1
    restarted: bool = False
    draws: dict[str, list[np.ndarray]] = field(default_factory=dict)
    stats: dict[str, list[np.ndarray]] = field(default_factory=dict)
    thinned: dict[str, list[np.ndarray]] = field(default_factory=dict)

    def start(self, make_cycle: Callable[[np.random.Generator], Cycle]) -> None:
        """Build the cycle. One that cannot take the state, which another release wrote, starts afresh."""
        cycle, self.done = make_cycle(self.rng), -self.tune
        if self.state is not None:
            cycle.sweep(False)  # some of its parts come into being with the first sweep
            try:
                restore(cycle, self.state)
                self.done = 0
            except StateMismatchError:
                cycle, self.restarted = make_cycle(self.rng), True
        self.cycle = cycle

    def advance(self, storage: Storage) -> None:
        """Make one draw."""
        assert self.cycle is not None
        stats = self.cycle.sweep(self.done < 0)
        if self.done >= 0:
            for name, value in self.cycle.variables().items():
                if name in storage.names:
                    self.draws.setdefault(name, []).append(np.array(value))
                elif name in storage.thinned and (self.first + self.done) % storage.stride == 0:
                    self.thinned.setdefault(name, []).append(np.array(value))
            for name, kind in self.cycle.stat_types.items():
                self.stats.setdefault(name, []).append(np.array(stats[name]).astype(kind))
        self.done += 1


def usual_stride(draws: int, chains: int) -> int:
    """Return the spacing that keeps about `THINNED_DRAWS`."""
    return -(-draws * chains // THINNED_DRAWS)


def run_chains(
    make_cycle: Callable[[np.random.Generator], Cycle],
    chains: Sequence[Chain],
    storage: Storage,
    *,
    draws: int,
    cores: int,
    report: Callable[[int, Chain], None] = lambda number, chain: None,
) -> None:
    """Advance the chains until each has made `draws`. After an interrupt they are left between draws."""
    stop, waiting = threading.Event(), queue.PriorityQueue[tuple[float, int]]()
    for number in range(len(chains)):
        waiting.put((-np.inf, number))

    def work() -> None:
        while not stop.is_set():
            try:
                number = waiting.get_nowait()[1]
            except queue.Empty:
                return
            chain, end = chains[number], time.monotonic() + TURN
            if chain.cycle is None:
                chain.start(make_cycle)
            while chain.done < draws and not stop.is_set() and time.monotonic() < end:
                chain.advance(storage)
                report(number, chain)
            if chain.done < draws:
                waiting.put((chain.done, number))

    # The matrices are small, so BLAS threads would only compete with the chains.
    with one_thread, ThreadPoolExecutor(cores) as pool:
        try:
            pending = {pool.submit(work) for _ in range(cores)}
            while pending:  # short waits let an interrupt through on every system
                finished, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
        finally:
            stop.set()


def progress_bars(shown: bool) -> Progress:
    """Return a display whose tasks have a `phase`."""
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[phase]}"),
    )
    times = TimeElapsedColumn(), TimeRemainingColumn()
    return Progress(*columns, *times, console=Console(stderr=True), disable=not shown, refresh_per_second=2)
