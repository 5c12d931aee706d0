"""The consumer kernels at the paper's size: beside NumPy, as a part of cz.fit, and at ten times the size."""

import tracemalloc
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks import numpy_sweeps
from benchmarks.common import best_time, show
from benchmarks.rounds import Round, Score
from choicezoo.models.core.origin import origin_of
from choicezoo.samplers.consumers import cycle as consumer_cycle
from choicezoo.samplers.consumers.sweeps import move_choices
from choicezoo.samplers.consumers.taste_moves import move_tastes

FACTORIES = {
    "independent samples": cz.models.independent_samples_logit,
    "panel": cz.models.consumer_panel_logit,
}


def model_of(system: str, **size: int) -> Any:
    """Build the paper's correlation case."""
    sales = cz.models.simulate_sales("correlation", random_seed=0, panel=system == "panel", **size).sales
    return FACTORIES[system](sales, "brand + price", priors="paper")


def warm_cycle(
    system: str, *, sampler: str = "paper", block_size: int | None = None, **size: int
) -> consumer_cycle.ConsumerCycle:
    """Start a chain, and take it some way towards the posterior."""
    spec = origin_of(model_of(system, **size)).specification
    collapses = sampler == "tuned" and spec.panel
    cycle = consumer_cycle.ConsumerCycle(
        spec, np.random.default_rng(0), sweeps=1 if collapses else 20, sampler=sampler, block_size=block_size
    )
    for _ in range(100 if collapses else 10):
        cycle.sweep(tune=True)
    return cycle


def beside_numpy(seed: int, system: str, block_size: int | None = None) -> tuple[Score, Score]:
    """Time one sweep both ways from the same state. Equal acceptance rates show that they do the same work."""
    cycle, rng, tally = (
        warm_cycle(system, block_size=block_size),
        np.random.default_rng(seed),
        np.zeros((4, 2)),
    )
    layout, latent, spare = cycle.layout, cycle.latent, np.empty_like(cycle.latent.p)
    p, choices = latent.p.reshape(50, 3, 250).copy(), latent.choices.reshape(50, 250).astype(np.int64)
    x, deviations = layout.x.reshape(50, 2, 3), latent.deviations.reshape(-1, 3, 250).copy()

    def ours() -> float:
        if system != "panel":
            return move_tastes(rng, layout, latent, spare, np.empty(0), 0.0) / choices.size
        move_choices(rng, layout, latent, cycle.schedule, tally)
        return tally[1, 0] / tally[1, 1]

    def theirs() -> float:
        if system != "panel":
            return numpy_sweeps.prior_proposal(rng, x @ latent.beta, x, latent.factor, deviations, p, choices)
        return (
            numpy_sweeps.blocked(rng, p, choices, block_size)
            if block_size
            else numpy_sweeps.pairwise_swap(rng, p, choices)
        )

    rates = [np.mean([sweep() for _ in range(200)]) for sweep in (ours, theirs)]
    print(f"Accepted: {rates[0]:.3f} by the kernel, and {rates[1]:.3f} in NumPy")
    return Score(best_time(ours, 500)), Score(best_time(theirs, 500))


def peak_megabytes(sweeps: int) -> float:
    """Return the peak of traced memory, which includes the kernels' arrays, in a fit of 20 draws."""
    model = model_of("panel")
    tracemalloc.start()
    cz.fit(
        model, draws=20, tune=0, chains=1, sweeps=sweeps, sampler="paper", random_seed=0, progressbar=False
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Time the three sweeps beside NumPy, and print how the tuned cycle scales."""
    cases = {
        "Prior proposal": ("independent samples",),
        "Pairwise swap": ("panel",),
        "Blocks of 10": ("panel", 10),
    }
    for name, case in cases.items():
        for seed in seeds:
            yield Round(f"{name}, one sweep", "Vectorised NumPy", seed, *beside_numpy(seed, *case))
    rows = {}
    for system in FACTORIES:
        sizes = {"ms per draw": {}, "10x consumers": {"consumers": 2500}, "10x periods": {"markets": 500}}
        cycles = {name: warm_cycle(system, sampler="tuned", **size) for name, size in sizes.items()}
        base, *larger = (best_time(lambda cycle=cycle: cycle.sweep(False), 5) for cycle in cycles.values())
        rows[system] = dict(zip(sizes, [1000 * base, *(seconds / base for seconds in larger)]))
    show(pd.DataFrame(rows).T)
    show(
        pd.DataFrame({"peak MB": {sweeps: peak_megabytes(sweeps) for sweeps in (10, 1000)}}).rename_axis(
            "sweeps per draw"
        )
    )
