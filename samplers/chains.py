"""Run a cycle's chains in threads. The kernels release the interpreter's lock, so nothing is pickled."""

import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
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
from threadpoolctl import threadpool_limits

THINNED_DRAWS = 400


class Cycle(Protocol):
    """One chain of a family's sampler."""

    stat_types: dict[str, type]

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""

    def variables(self) -> dict[str, np.ndarray]:
        """Return the current draw."""


@dataclass
class Chains:
    """Draws and statistics, each with the leading axes (chain, draw). `thinned` has every `stride`-th draw."""

    draws: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    thinned: dict[str, np.ndarray]
    stride: int
    seconds: float


def usual_stride(draws: int, chains: int) -> int:
    """Return the spacing that keeps about `THINNED_DRAWS`."""
    return -(-draws * chains // THINNED_DRAWS)


def side_by_side(parts: list[Chains]) -> Chains:
    """Join runs of different chains."""
    groups = (
        {
            name: np.concatenate([getattr(part, key)[name] for part in parts])
            for name in getattr(parts[0], key)
        }
        for key in ("draws", "stats", "thinned")
    )
    return Chains(*groups, parts[0].stride, max(part.seconds for part in parts))  # type: ignore[call-arg, arg-type]


def run_chains(
    make_cycle: Callable[[np.random.Generator], Cycle],
    rngs: list[np.random.Generator],
    *,
    draws: int,
    tune: int,
    cores: int,
    names: Collection[str],
    thinned: Collection[str],
    stride: int,
    progressbar: bool,
) -> Chains:
    """Run one chain for each generator, and store the variables in `names`, and some draws of the `thinned` ones."""
    result, started = Chains({}, {}, {}, stride, 0.0), time.perf_counter()
    stop, lock = threading.Event(), threading.Lock()
    progress = _progress(progressbar)
    tasks = [
        progress.add_task(f"Chain {n}", total=tune + draws, start=False, phase="waiting")
        for n in range(len(rngs))
    ]

    def store(arrays: dict[str, np.ndarray], name: str, chain: int, draw: int, value: np.ndarray) -> None:
        length = -(-draws // result.stride) if arrays is result.thinned else draws
        with lock:
            if name not in arrays:
                arrays[name] = np.empty((len(rngs), length, *value.shape), dtype=value.dtype)
        arrays[name][chain, draw] = value

    def run(chain: int) -> None:
        progress.start_task(tasks[chain])
        progress.update(tasks[chain], phase="starting")
        cycle = make_cycle(rngs[chain])
        for draw in range(-tune, draws):
            if stop.is_set():
                return
            stats = cycle.sweep(draw < 0)
            if draw >= 0:
                for name, value in cycle.variables().items():
                    if name in names:
                        store(result.draws, name, chain, draw, value)
                    elif name in thinned and draw % result.stride == 0:
                        store(result.thinned, name, chain, draw // result.stride, value)
                for name, kind in cycle.stat_types.items():
                    store(result.stats, name, chain, draw, np.array(stats[name]).astype(kind))
            progress.update(tasks[chain], advance=1, phase="tuning" if draw < 0 else "sampling")
        progress.update(tasks[chain], phase="done")

    # The matrices are small, so BLAS threads would only compete with the chains.
    with threadpool_limits(1), progress, ThreadPoolExecutor(cores) as pool:
        futures = [pool.submit(run, chain) for chain in range(len(rngs))]
        try:
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    result.seconds = time.perf_counter() - started
    return result


def _progress(shown: bool) -> Progress:
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[phase]}"),
    )
    times = TimeElapsedColumn(), TimeRemainingColumn()
    return Progress(*columns, *times, console=Console(stderr=True), disable=not shown, refresh_per_second=2)
