"""Run one job for each member: in this process, in a process pool, or on the caller's executor."""

import hashlib
import multiprocessing
import signal
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from bltomo.cohort.body import Body
from bltomo.cohort.outcome import Member, Outcome
from bltomo.errors import InputError, OutputError
from bltomo.results.result import Result
from bltomo.tuning import reuse_freed_memory
from bltomo.workers import exit_after
from reconstruction.parallel import cores
from reconstruction.types import Progress, no_progress

Work = Callable[[Member, Path, Progress], Result]
"""Reconstructs a member into a folder. It must be picklable."""


def outcomes(
    members: Sequence[Member], out: Path, work: Work, jobs: int, executor: Executor | None
) -> Iterator[Outcome]:
    """Yield each member's outcome, in the members' order."""
    if executor is not None:
        for member, outcome in _run_on(executor, members, out, work):
            yield outcome if isinstance(outcome, Outcome) else _failed(member, outcome)
    elif jobs == 1:
        yield from (_run(member, out, work) for member in members)
    else:
        yield from _in_processes(members, out, work, min(jobs, len(members)))


def _in_processes(members: Sequence[Member], out: Path, work: Work, jobs: int) -> Iterator[Outcome]:
    """A process that dies breaks the whole pool, so the jobs that it broke are rerun singly."""
    with _pool(jobs) as pool:
        for member, outcome in _run_on(pool, members, out, work):
            if isinstance(outcome, BrokenExecutor) and len(members) > 1:
                yield from _in_processes([member], out, work, 1)
            else:
                yield outcome if isinstance(outcome, Outcome) else _failed(member, outcome)


def _run_on(
    executor: Executor, members: Sequence[Member], out: Path, work: Work
) -> Iterator[tuple[Member, Outcome | Exception]]:
    """Run on `executor`. Only `submit`, `result` and `cancel` are used, so a Dask client works."""
    # Dask merges equal calls, so a rerun could inherit the cancelled jobs of an interrupted run.
    run_id = uuid.uuid4().hex
    futures = [executor.submit(_run, member, out, work, run_id) for member in members]
    try:
        for member, future in zip(members, futures, strict=True):
            try:
                outcome: Outcome | Exception = future.result()
            except OutputError:
                raise
            except Exception as error:
                outcome = error
            yield member, outcome
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def _pool(jobs: int) -> Iterator[Executor]:
    # Forking a process that has threads can deadlock.
    context, threads = multiprocessing.get_context("spawn"), max(cores() // jobs, 1)
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (threads,))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(threads: int) -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(threads)
    reuse_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops the run, between results
    if parent := multiprocessing.parent_process():
        exit_after(parent.join)


def _run(member: Member, out: Path, work: Work, _run_id: str = "") -> Outcome:
    try:
        result = work(member, out / member.name, no_progress)
    except OutputError:
        raise
    except Exception as error:
        return _failed(member, error)
    data = sorted(sha for path, sha in result.inputs_sha256.items() if not path.endswith(".toml"))
    return Outcome(
        member.name,
        member.file,
        result.visit,
        result.sources,
        result.warnings,
        result.reconstruction.explains_the_light,
        hashlib.sha256(f"{data}{result.settings.get('ivis')}".encode()).hexdigest(),
        organs=result.reconstruction.organs,
        remarks=member.remarks,
        own_sd_shares=_own_sd_shares(result),
        body=Body.of(result.reconstruction.mesh, result.tissue_names),
        is_ivis=bool(result.settings.get("measurement", {}).get("ivis")),
    )


def _own_sd_shares(result: Result) -> tuple[float, ...]:
    posterior = result.reconstruction.posterior
    return posterior.own_power_sds() if posterior else ()


def _failed(member: Member, error: Exception) -> Outcome:
    is_refusal = isinstance(error, InputError)
    reason = str(error) if is_refusal else f"{member.file}: {type(error).__name__}: {error}"
    return Outcome(member.name, member.file, member.visit, error=reason, remarks=member.remarks)
