"""The worker of a `Pool`. It answers each task with a tuple of its result, or None if it fails."""

import pickle
from contextlib import suppress

from bltomo.tuning import free_recent_cycles, starting_up
from bltomo.workers import become_worker


def _serve() -> None:
    tasks, answers = become_worker()
    with starting_up():
        from reconstruction.parallel import blas_threads

    while True:
        task, answer = pickle.load(tasks), None
        with suppress(Exception), blas_threads(1):
            answer = (task(),)
        answers.write(pickle.dumps(answer))
        answers.flush()
        free_recent_cycles()


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):  # the parent has ended
        _serve()
