"""Work that overlaps on several threads keeps BLAS to one thread, and then gives the user's setting back."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import choicezoo as cz


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    """Set by a thread that ends: while it lived, threadpoolctl would let no other change the limit."""
    with ThreadPoolExecutor(1) as pool:
        limits = pool.submit(threadpool_limits, 2).result()
    with limits:
        yield


def test_the_first_to_leave_does_not_lift_the_limit(two_threads):
    first_in, second_in = threading.Event(), threading.Event()

    def first(rng):
        first_in.set()
        assert second_in.wait(30)

    def second(rng):
        second_in.set()
        earlier.result()
        return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        earlier = pool.submit(cz.replicate, first, 1)
        assert first_in.wait(30)
        assert cz.replicate(second, 1) == [{1}]
        assert blas_threads() == {2}


def test_the_users_own_block_gets_its_limit_back():
    with threadpool_limits(2):
        assert cz.replicate(lambda rng: blas_threads(), 1) == [{1}]
        assert blas_threads() == {2}
