"""Work that overlaps on several threads keeps BLAS to one thread, and then gives the user's setting back."""

import threading
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

import choicezoo as cz


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_first_to_leave_does_not_lift_the_limit():
    first_in, second_in = threading.Event(), threading.Event()

    def first(rng):
        first_in.set()
        assert second_in.wait(30)

    def second(rng):
        second_in.set()
        earlier.result()
        return blas_threads()

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        earlier = pool.submit(cz.replicate, first, 1)
        assert first_in.wait(30)
        assert cz.replicate(second, 1) == [{1}]
        assert blas_threads() == {2}
