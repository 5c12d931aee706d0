"""Run the same pieces of work here, or on the workers of a Dask `client`."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from choicezoo.data.errors import DataError, require_count
from choicezoo.data.seeds import Seed, spawn
from choicezoo.data.threads import one_thread

if TYPE_CHECKING:
    from distributed import Client


def require_client(client: object) -> None:
    """Refuse anything but None and a Dask client."""
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "gather")):
        raise DataError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")


def place(value: Any, client: "Client | None") -> Any:
    """Send a value to the cluster once, for many calls. Unlike scattered data, it outlives the worker that holds it."""
    require_client(client)
    return value if client is None else client.submit(_Parcel(value).open, pure=False)


def run_each(
    function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], client: "Client | None"
) -> Iterator[Any]:
    """Yield the function's result for each tuple of arguments, in order."""
    require_client(client)
    if client is None:
        yield from (function(*each) for each in arguments)
        return
    futures = [client.submit(_on_one_thread, function, *each, pure=False) for each in arguments][::-1]
    try:
        while futures:
            yield futures.pop().result()
    finally:
        client.cancel(futures)


def replicate(
    function: Callable[[np.random.Generator], Any],
    count: int,
    *,
    random_seed: Seed = None,
    client: "Client | None" = None,
) -> list[Any]:
    """Call a function `count` times, each with its own random generator, and list the results.

    Parameters
    ----------
    function
        Takes a `numpy.random.Generator`, which every `random_seed=` in this library accepts.
    count, random_seed
        The same seed gives the same results with and without a client.
    client
        A Dask client, whose workers then make the calls.
    """
    require_count("count", count)
    rngs = spawn(random_seed, count)
    with one_thread:
        return list(run_each(function, ((rng,) for rng in rngs), client))


class _Parcel:
    """Keeps Dask from looking into a value for tasks."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def open(self) -> Any:
        return self._value


def _on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_thread:  # the order of a threaded sum would depend on the worker
        return function(*arguments)
