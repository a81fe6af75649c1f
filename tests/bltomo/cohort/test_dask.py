"""A Dask client as a cohort's executor. The example dask_cohort.py runs it with processes."""

import ctypes
import sys
import threading

import pytest

from bltomo import InputError
from bltomo.cohort import running
from bltomo.cohort.outcome import Member
from bltomo.visit import UNNAMED

distributed = pytest.importorskip("distributed")
LOCAL = {
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},  # or it wants port 8787 regardless
}
HAS_READ, MAY_FINISH = threading.Event(), threading.Event()


def report_content(member, *_):
    """Fails with the file's content, which so becomes the outcome's error."""
    content = member.file.read_text()
    if member.name == "slow":
        HAS_READ.set()
        MAY_FINISH.wait(60)
    raise InputError(content)


@pytest.mark.skipif(
    sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"),
    reason="Dask waits for ever for a clock as coarse as that of Windows, and Wine's is finer",
)
def test_a_rerun_does_not_take_over_the_job_of_an_interrupted_run(tmp_path):
    (study := tmp_path / "study.toml").write_text("old")
    members = [Member(name, study, UNNAMED) for name in ("quick", "slow")]
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=3, processes=False, **LOCAL) as it,
        distributed.Client(it) as client,
    ):
        interrupted = running.outcomes(members, tmp_path, report_content, 1, client)
        assert next(interrupted).error == "old"
        assert HAS_READ.wait(60)
        interrupted.close()

        study.write_text("new")
        rerun = running.outcomes(members, tmp_path, report_content, 1, client)
        first = next(rerun)
        MAY_FINISH.set()
        assert [each.error for each in (first, *rerun)] == ["new", "new"]
