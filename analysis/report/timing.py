"""Give each of a report's simulations as many draws as the time allows."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from numba.core import event

from choicezoo.analysis.report.content import Simulation

PILOT_DRAWS = 4
# A simulation is never left out to save less than this many seconds.
TRIFLE = 0.5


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
    """A simulation with its latest `result`, and the `draws` and `seconds` that it took. It begins with a pilot run."""

    result: Any
    draws: int
    seconds: float

    def __init__(self, simulation: Simulation, clock: Clock) -> None:
        self._simulation = simulation
        self._clock = clock
        self._run(PILOT_DRAWS)

    @property
    def is_enough(self) -> bool:
        """Whether the result is worth showing."""
        return self.draws >= self._simulation.fewest

    @property
    def is_full(self) -> bool:
        """Whether it had the usual number of draws."""
        return self.draws >= self._simulation.usual

    @property
    def full_cost(self) -> float:
        """At most how long the usual number of draws would take."""
        return self._cost(self._simulation.usual)

    def grow(self, fair: float, most: float) -> None:
        """Run it again with more draws: for its `fair` seconds, or for up to the `most` if it needs those."""
        start = self._clock.spent
        while not self.is_full:
            used = self._clock.spent - start
            draws = self._next(fair - used, max(most - used, TRIFLE))
            if draws <= self.draws:
                return
            self._run(draws)

    def _next(self, fair: float, most: float) -> int:
        draws = self._simulation.usual
        # Halving leaves few sizes to choose from, so small changes in speed seldom change a page.
        while draws > self.draws and self._cost(draws) > fair:
            draws //= 2
        fewest = self._simulation.fewest
        if self.is_enough or draws >= fewest:
            return draws
        if self._cost(fewest) <= most:
            return fewest
        # Most of a short run's time may have gone on setting up, which a longer one will show.
        return 3 * self.draws if self._cost(3 * self.draws) <= most / 2 else self.draws

    def _cost(self, draws: int) -> float:
        return self.seconds * draws / self.draws

    def _run(self, draws: int) -> None:
        start = self._clock.spent
        self.result = self._simulation.run(draws)
        self.draws = draws
        self.seconds = max(self._clock.spent - start, 0.0)


def fair_share(seconds: float, costs: Sequence[float]) -> float:
    """Share the seconds equally among tasks, but pass on what the cheap ones do not need. Return the largest share."""
    for done, cost in enumerate(sorted(costs)):
        share = seconds / (len(costs) - done)
        if cost > share:
            return share
        seconds -= cost
    return seconds + max(costs)
