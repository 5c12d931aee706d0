"""Let Ctrl-C end a run between two draws, instead of at whatever line it meets."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

# Another Ctrl-C within this many seconds is taken for the same one. After that it raises, whatever is lost.
PATIENCE = 5.0


@dataclass
class Interrupt:
    """When the user first asked to stop, if they have."""

    since: float | None = None

    @property
    def requested(self) -> bool:
        """Whether they have."""
        return self.since is not None


@contextmanager
def deferred_interrupt() -> Iterator[Interrupt]:
    """Note an interrupt instead of raising it. Signals reach only the main thread, so in others there is none."""
    interrupt = Interrupt()
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield interrupt
        return

    def note(number: int, frame: FrameType | None) -> None:
        try:
            usual(number, frame)
        except KeyboardInterrupt:
            if interrupt.since is None:
                interrupt.since = time.monotonic()
            elif time.monotonic() - interrupt.since > PATIENCE:
                raise

    signal.signal(signal.SIGINT, note)
    try:
        yield interrupt
    finally:
        signal.signal(signal.SIGINT, usual)
