"""Keep BLAS to one thread while our own threads or workers run."""

import threading

from threadpoolctl import threadpool_limits


class _OneThread:
    """The limit holds for the whole process, and Dask's threads overlap: the first sets it, and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limits = threadpool_limits(1)
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.restore_original_limits()


one_thread = _OneThread()
