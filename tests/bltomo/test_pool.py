"""Tasks that this process shares with workers."""

import os
from functools import partial

import pytest

from bltomo import pool
from bltomo.spool import temporary_spool


@pytest.fixture
def two(monkeypatch):
    monkeypatch.setattr(pool, "cores", lambda: 2)
    with pool.worker_pool(4) as workers:
        yield workers


def test_both_processes_work_and_the_results_keep_their_order(two):
    assert len({*two.results([os.getpid] * 4)}) == 2
    assert [*two.results(partial(abs, -it) for it in range(20))] == [*range(20)]


def test_a_workers_error_is_raised_here(two):
    for _ in range(2):  # they take turns
        with pytest.raises(ValueError, match="mouse"):
            next(two.results([partial(int, "mouse")]))


def test_the_tasks_of_a_worker_that_has_died_are_done_here(two):
    (worker,) = {*two.results([os.getpid] * 4)} - {os.getpid()}
    os.kill(worker, 9)
    assert [*two.results([os.getpid] * 4)] == [os.getpid()] * 4


def test_a_spool_gives_back_its_values_and_leaves_no_files():
    with temporary_spool() as spool:
        assert spool.put({"a": [1]}).load() == {"a": [1]}
    assert not spool.folder.exists()
