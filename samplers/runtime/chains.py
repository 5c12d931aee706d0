"""Run a cycle's chains in threads. The kernels release the interpreter's lock, so nothing is pickled."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from choicezoo.data.seeds import ENTROPY_WORDS
from choicezoo.data.threads import one_thread
from choicezoo.samplers.runtime.chain_state import ChainState, StateMismatchError, capture, restore
from choicezoo.samplers.runtime.cycle import Cycle, CycleMaker
from choicezoo.samplers.runtime.interrupts import Interrupt
from choicezoo.samplers.runtime.trace import Storage, Trace

# Chains take turns of this many seconds, so that all have draws whenever a run is interrupted.
TURN = 1.0
# The seconds between two looks for an interrupt.
POLL = 0.05


@dataclass
class Chain:
    """One chain, with its new draws in `trace`.

    It goes on from any `state`, and otherwise tunes. So it does if the state does not fit, and is then `restarted`.
    """

    rng: np.random.Generator
    tune: int
    trace: Trace
    state: ChainState | None = None
    cycle: Cycle | None = None
    tuned: int = 0
    restarted: bool = False

    @property
    def is_tuned(self) -> bool:
        """Whether its next draw will be kept."""
        return self.state is not None or self.tuned == self.tune

    @property
    def progress(self) -> int:
        """The number of new draws, counted from minus the tuning draws."""
        return self.trace.count if self.is_tuned else self.tuned - self.tune

    def start(self, make_cycle: CycleMaker) -> None:
        """Build the cycle."""
        if self.state is not None:
            cycle = make_cycle(self.rng)
            cycle.sweep(False)  # some of its parts come into being with the first sweep
            try:
                restore(cycle, self.state)
                self.cycle = cycle
                return
            except StateMismatchError:
                self.state = None
        if made := self.trace.first + self.trace.count:
            # The seed of the draws so far would only repeat them.
            self.rng = np.random.default_rng([made, *self.rng.integers(2**32, size=ENTROPY_WORDS)])
            self.restarted = True
        self.cycle = make_cycle(self.rng)

    def advance(self, storage: Storage) -> None:
        """Make one draw."""
        assert self.cycle is not None
        if self.is_tuned:
            stats = self.cycle.sweep(False)
            self.trace.add(storage, self.cycle.variables(), stats)
        else:
            self.cycle.sweep(True)
            self.tuned += 1

    def current_state(self) -> ChainState | None:
        """Return the state after the last draw. Tuning cannot be taken up again, so there is none until it ends."""
        if self.cycle is None or not self.is_tuned:
            return self.state
        return capture(self.cycle)


def run_chains(
    make_cycle: CycleMaker,
    chains: Sequence[Chain],
    storage: Storage,
    *,
    draws: int,
    cores: int,
    interrupt: Interrupt,
    report: Callable[[int, Chain], None],
) -> None:
    """Advance the chains until each has made `draws`. An interrupt leaves them between two draws."""
    ended = threading.Event()
    waiting = queue.PriorityQueue[tuple[float, int]]()
    for number, chain in enumerate(chains):
        if chain.trace.count < draws:
            waiting.put((-np.inf, number))

    def goes_on() -> bool:
        return not (ended.is_set() or interrupt.requested)

    def work() -> None:
        while goes_on():
            try:
                _, number = waiting.get_nowait()
            except queue.Empty:
                return
            chain = chains[number]
            end = time.monotonic() + TURN
            if chain.cycle is None:
                chain.start(make_cycle)
            while chain.progress < draws and goes_on() and time.monotonic() < end:
                chain.advance(storage)
                report(number, chain)
            if chain.progress < draws:
                waiting.put((chain.progress, number))

    # The matrices are small, so BLAS threads would only compete with the chains.
    with one_thread, ThreadPoolExecutor(cores) as pool:
        try:
            pending = {pool.submit(work) for _ in range(cores)}
            while pending:  # short waits let an interrupt through on every system
                finished, pending = wait(pending, POLL, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
        finally:
            ended.set()
