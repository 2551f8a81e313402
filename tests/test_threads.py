"""Repeated fits run on one BLAS thread each, and leave the user's setting as it was."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from msfactor._parallel import _ONE_THREAD, blas_threads, repeat

pytestmark = pytest.mark.usefixtures("two_threads")


def test_the_limit_is_restored_when_the_last_task_is_not_on_the_first_tasks_thread():
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as last:
        first.submit(_ONE_THREAD.__enter__).result()
        last.submit(_ONE_THREAD.__enter__).result()
        first.submit(_ONE_THREAD.__exit__).result()
        assert last.submit(blas_threads).result() == 1
        last.submit(_ONE_THREAD.__exit__).result()
        assert blas_threads() == 2


def test_another_thread_can_set_a_limit_after_repeated_fits():
    def limited():
        with threadpool_limits(1):
            return blas_threads()

    assert list(repeat(blas_threads, [()] * 2, 1, False, "")) == [1, 1]
    assert blas_threads() == 2
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limited).result() == 1
