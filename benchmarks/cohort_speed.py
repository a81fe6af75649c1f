"""A cohort in one process, on one Dask worker of one core, and on two. Linux only.

python -m benchmarks.cohort_speed STUDY ... [--mice 40]

The studies are taken in turn until there are enough mice.
"""

import argparse
import os
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

import dask
from dask.distributed import Client, LocalCluster

import bltomo
from bltomo.results.files import source_rows


def reconstructed(table: Path, name: str, executor: Client | None) -> tuple[float, list]:
    started_s = time.perf_counter()
    cohort = bltomo.reconstruct([table], table.with_name(name), report=False, executor=executor)
    assert not cohort.failures, cohort.failures
    return time.perf_counter() - started_s, [[*source_rows(it.sources)] for it in cohort.outcomes]


def keep_to(core: int) -> None:
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def on_workers(table: Path, count: int) -> tuple[float, list]:
    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    cluster = LocalCluster(n_workers=count, threads_per_worker=1, dashboard_address=None, **local)
    with cluster, Client(cluster) as client:
        for worker, core in zip(client.nthreads(), sorted(os.sched_getaffinity(0)), strict=False):
            client.run(keep_to, core, workers=[worker])
        return reconstructed(table, f"workers-{count}", client)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=Path, nargs="+")
    parser.add_argument("--mice", type=int, default=40)
    asked = parser.parse_args()
    # Dask's own setting returns every freed array to the system, which is slow.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    with tempfile.TemporaryDirectory() as name:
        rows = ["file,subject,day"]
        for number, study in enumerate(islice(cycle(asked.studies), asked.mice)):
            (link := Path(name, f"mouse-{number}")).symlink_to(study.resolve().parent)
            rows.append(f"{link / study.name},{link.name},0")
        (table := Path(name, "cohort.csv")).write_text("\n".join(rows), "utf-8")
        alone_s, expected = reconstructed(table, "alone", None)
        print(f"One process: {alone_s:.0f} s", flush=True)
        for count in 1, 2:
            time_s, found = on_workers(table, count)
            same = sum(ours == theirs for ours, theirs in zip(found, expected, strict=True))
            print(f"{count} workers: {time_s:.0f} s, and {same} results are identical", flush=True)


if __name__ == "__main__":
    main()
