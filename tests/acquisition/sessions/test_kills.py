"""A writer that dies, or whose disk fills, at any of its writes."""

import errno
import os
import subprocess
import sys
from itertools import count

import numpy as np
import pytest

import bltomo
from acquisition import HardwareError, read_session
from acquisition.engine.orchestrator import Orchestrator
from acquisition.plans.planning import scan_plan
from acquisition.sessions import writer as session_writer
from acquisition.sessions.writer import SessionWriter
from acquisition.types import SessionError
from hardware_sims.clock import SimulatedClock
from hardware_sims.faults import Fault, FaultKind, Faults
from tests.helpers import (
    CONDITIONS,
    LOPSIDED,
    NEARLY_ROOM,
    QUICK,
    SCAN,
    Scripted,
    assert_found,
    assert_safe,
    run,
    small_rig,
    tiny_rig,
)

PLAN = scan_plan(NEARLY_ROOM, [0, 90], {"625-675": 5}, darks=1)


class Killed(BaseException):
    pass


class Disk:
    """Stands in for `os` in the writer. From write number `limit` on, nothing reaches the file."""

    def __init__(self, limit, error, torn):
        self.left, self.error, self.torn = limit, error, torn

    def write(self, descriptor, data):
        self.left -= 1
        if self.left >= 0:
            return os.write(descriptor, data)
        if self.left == -1 and self.torn:
            os.write(descriptor, data[: len(data) // 2])
        raise self.error

    def fsync(self, descriptor):
        pass


def orchestrator(path, *faults):
    faults = Faults(SimulatedClock(), faults)
    rig = tiny_rig(faults)
    return Orchestrator(rig, PLAN, path, operator=Scripted()), rig


@pytest.mark.parametrize(
    ("error", "torn"),
    [(Killed(), False), (Killed(), True), (OSError(errno.ENOSPC, "No space left"), True)],
    ids=["killed", "killed half way", "disk full"],
)
def test_stopped_before_every_write_in_turn(tmp_path, monkeypatch, error, torn):
    committed, add_frame = {}, SessionWriter.add_frame

    def noting(writer, pixels, record, *, good):
        add_frame(writer, pixels, record, good=good)
        committed.update({record.step: pixels} if good else {})

    monkeypatch.setattr(SessionWriter, "add_frame", noting)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    for limit in count():
        path, disk = tmp_path / f"{limit}.h5", Disk(limit, error, torn)
        committed.clear()
        monkeypatch.setattr(session_writer, "os", disk)
        try:
            orchestrator(path, Fault(FaultKind.LIGHT_LEAK, 1, lasts_s=6))[0].record({})
        except (Killed, HardwareError):
            assert disk.left < 0
        if disk.left >= 0:
            break

        monkeypatch.setattr(session_writer, "os", os)
        session, before = read_session(path), dict(committed)
        assert [record.step for record in session.records.values()] == list(before)
        orchestrator(path)[0].resume(session)
        session = read_session(path)
        assert sorted(record.step for record in session.records.values()) == [0, 1, 2]
        for slot, record in session.records.items():
            assert np.array_equal(session.pixels(slot), (committed | before)[record.step])
    assert limit > 50


def test_a_full_disk_is_a_fault_that_names_itself_and_leaves_the_rig_safe(tmp_path, monkeypatch):
    full = OSError(errno.ENOSPC, "No space left on device")
    monkeypatch.setattr(session_writer, "os", Disk(25, full, torn=False))
    machine, rig = orchestrator(tmp_path / "s.h5")
    with pytest.raises(HardwareError, match=r"s\.h5 failed: No space left"):
        machine.record({})
    assert_safe(rig)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can claim space in advance")
def test_space_is_claimed_before_the_first_frame(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", full)
    with pytest.raises(SessionError, match="its disk is full"):
        Orchestrator(
            small_rig(), scan_plan(CONDITIONS, [0], {"625-675": 5}, 1), tmp_path / "s.h5"
        ).record({})
    assert list(tmp_path.iterdir()) == []


DIES_AT_FRAME_NINE = """
import os, signal, bltomo

def progress(task, done, total):
    if task == "Recording" and done == 9:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

bltomo.scan("study.toml", "new.h5", rig="rig.toml", calibration="calibration.h5", progress=progress)
"""


def test_a_process_that_is_really_killed_resumes_to_the_end(lab):
    assert subprocess.run([sys.executable, "-c", DIES_AT_FRAME_NINE]).returncode
    before = read_session("new.h5")
    kept = [before.pixels(slot) for slot in before.records]
    assert len(kept) == 9
    assert "6 frames in about" in run(*SCAN, "--resume", "--dry-run").stdout
    assert run(*SCAN, "--resume").exit_code == 0
    after = read_session("new.h5")
    assert len(after.records) == 15
    assert all(np.array_equal(after.pixels(slot), pixels) for slot, pixels in enumerate(kept))
    result = bltomo.replay("new.h5", "out", **QUICK)
    assert_found(result.sources, [LOPSIDED])
    assert "The scan stood still for" in result.warnings[0]  # the simulated camera cooled anew
