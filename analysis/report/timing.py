"""Give each of a report's simulations as many draws as the time allows."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from numba.core import event

from choicezoo.analysis.report.content import Simulation

PILOT_DRAWS = 4
# A second trial run is this many times as long as the first, if that takes little of the time that is left.
GROWTHS = (6, 2)
LITTLE = 0.12


class Clock:
    """Counts down the seconds of work.

    Waiting for a busy processor is not work, and nor is compiling kernels, which a machine does once.
    """

    def __init__(self, seconds: float, compiling: event.TimingListener) -> None:
        self._seconds = seconds
        self._compiling = compiling
        self._wall = time.perf_counter()
        self._processor = time.process_time()

    @property
    def spent(self) -> float:
        """The seconds so far."""
        passed = min(time.perf_counter() - self._wall, time.process_time() - self._processor)
        return passed - (self._compiling.duration if self._compiling.done else 0)

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return self._seconds - self.spent


@contextmanager
def countdown(seconds: float) -> Iterator[Clock]:
    """Start a clock."""
    with event.install_listener("numba:compile", event.TimingListener()) as compiling:
        yield Clock(seconds, compiling)


class Trial:
    """A simulation with its latest `result` and that one's `draws`. It begins with short runs that show its speed."""

    result: Any
    draws: int

    def __init__(self, simulation: Simulation, clock: Clock) -> None:
        self._simulation = simulation
        self._clock = clock
        first = self._seconds = self._run(PILOT_DRAWS)
        self._per_draw = first / PILOT_DRAWS
        if growths := [growth for growth in GROWTHS if growth * first < LITTLE * clock.left]:
            # Much of a short run goes on setting up. The difference between two shows what a draw costs.
            self._seconds = self._run(min(growths[0] * PILOT_DRAWS, simulation.usual))
            slope = (self._seconds - first) / (self.draws - PILOT_DRAWS)
            self._per_draw = max(slope, self._seconds / self.draws / 2)

    @property
    def is_full(self) -> bool:
        """Whether it had the usual number of draws."""
        return self.draws >= self._simulation.usual

    @property
    def least_cost(self) -> float:
        """About how long the fewest draws would take."""
        return self._cost(self._fewest)

    @property
    def full_cost(self) -> float:
        """About how long the usual number would take."""
        return self._cost(self._simulation.usual)

    def finish(self, seconds: float) -> None:
        """Run it with as many draws as the seconds allow, but at least the fewest."""
        draws = self._simulation.usual
        # Halving leaves few sizes to choose from, so small changes in speed seldom change a page.
        while draws > self._fewest and self._cost(draws) > seconds:
            draws = max(draws // 2, self._fewest)
        if draws != self.draws:
            self._run(draws)

    @property
    def _fewest(self) -> int:
        return max(self._simulation.fewest, self.draws)

    def _cost(self, draws: int) -> float:
        return 0.0 if draws == self.draws else self._seconds + self._per_draw * (draws - self.draws)

    def _run(self, draws: int) -> float:
        start = self._clock.spent
        self.result = self._simulation.run(draws)
        self.draws = draws
        return max(self._clock.spent - start, 0.0)


def fair_share(seconds: float, costs: Sequence[float]) -> float:
    """Share the seconds equally among tasks, but pass on what the cheap ones do not need. Return the largest share."""
    for done, cost in enumerate(sorted(costs)):
        share = seconds / (len(costs) - done)
        if cost > share:
            return share
        seconds -= cost
    return seconds + max(costs)
