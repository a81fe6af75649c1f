"""Share tasks between this process and a worker for each other core.

Threads would not do: outlining animals and drawing figures hold Python's lock most of the time.
"""

import pickle
import subprocess
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import TypeVar, cast

from bltomo.tuning import free_recent_cycles
from bltomo.workers import start_worker
from reconstruction.parallel import blas_threads, cores

_Value = TypeVar("_Value")
_Worker = subprocess.Popen[bytes] | None  # None stands for this process
_MOST_PROCESSES = 8
_TASKS_PER_PROCESS = 2  # with fewer, a worker's start takes longer than it saves


@dataclass(frozen=True)
class Pool:
    _threads: ThreadPoolExecutor
    _idle: SimpleQueue[_Worker]

    def results(self, tasks: Iterable[Callable[[], _Value]]) -> Iterator[_Value]:
        """Start all the tasks, which must be picklable, and give their results in order."""
        return self._threads.map(self._run, tasks)

    def _run(self, task: Callable[[], _Value]) -> _Value:
        worker = self._idle.get()
        try:
            # A task that fails, or whose worker has died, is done again here, to raise its error.
            done = worker and _ask(worker, task)
            return done[0] if done else task()
        finally:
            if not worker:
                free_recent_cycles()
            self._idle.put(worker)


@contextmanager
def worker_pool(tasks: int) -> Iterator[Pool]:
    """A pool of the size that suits about that many `tasks`."""
    size = max(min(cores(), _MOST_PROCESSES, tasks // _TASKS_PER_PROCESS), 1)
    workers = [start_worker("bltomo.pool_worker", is_urgent=True) for _ in range(size - 1)]
    idle, threads = SimpleQueue[_Worker](), ThreadPoolExecutor(size)
    for each in None, *workers:
        idle.put(each)
    try:
        with blas_threads(1):
            yield Pool(threads, idle)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        threads.shutdown()
        for worker in workers:
            with suppress(OSError), worker:  # which closes its pipes
                worker.wait()


def _ask(worker: subprocess.Popen[bytes], task: Callable[[], _Value]) -> tuple[_Value] | None:
    assert worker.stdin is not None
    assert worker.stdout is not None
    try:
        worker.stdin.write(pickle.dumps(task))
        worker.stdin.flush()
        return cast(tuple[_Value] | None, pickle.load(worker.stdout))
    except (OSError, EOFError, pickle.UnpicklingError):
        return None
