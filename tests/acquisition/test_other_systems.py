"""Network drives and Windows, through stand-ins that behave as their documentation says."""

import errno
import threading
import time
from types import SimpleNamespace

import h5py
import pytest

from acquisition import read_session
from acquisition.engine import interruptions
from acquisition.engine.orchestrator import Orchestrator
from acquisition.plans.planning import scan_plan
from acquisition.types import SessionError
from bltomo.errors import InputError, decoding
from tests.helpers import NEARLY_ROOM, Scripted, assert_safe, before_call, fail, tiny_rig

PLAN = scan_plan(NEARLY_ROOM, [0], {"575-625": 1, "625-675": 1}, darks=1)
UNLOCKED = "Unable to synchronously open file (unable to lock file, errno = {}, error message = '')"


def record(path, rig=None):
    Orchestrator(rig or tiny_rig(), PLAN, path, operator=Scripted()).record({})
    return path


def test_a_drive_without_locks_records_and_reads(tmp_path, monkeypatch):
    fcntl, file = pytest.importorskip("fcntl", reason="Windows has other locks"), h5py.File

    def without_locks(*given, locking=None):
        if locking is not False:
            raise OSError(errno.ENOLCK, UNLOCKED.format(errno.ENOLCK))
        return file(*given, locking=False)

    monkeypatch.setattr(h5py, "File", without_locks)
    monkeypatch.setattr(fcntl, "flock", fail(OSError(errno.ENOLCK, "No locks available")))
    session = read_session(record(tmp_path / "s.h5"))
    assert (len(session.records), session.damaged_slots()) == (3, [])


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (OSError(f"{UNLOCKED.format(0)}, Win32 GetLastError() = 33)"), "is in use"),
        (PermissionError(errno.EACCES, "unable to open file"), "Permission denied"),
        (OSError(errno.EIO, "file read failed"), "Check the drive"),
        (OSError(errno.EMFILE, "unable to open file"), "Too many open files"),
    ],
)
def test_a_sound_file_that_the_system_withholds_is_not_called_damaged(
    tmp_path, monkeypatch, error, cause
):
    path = record(tmp_path / "s.h5")
    monkeypatch.setattr(h5py, "File", fail(error))
    with pytest.raises(SessionError, match=cause) as caught:
        read_session(path)
    assert "damaged" not in str(caught.value).removeprefix(str(path))


@pytest.mark.parametrize(
    "error", [MemoryError(), ImportError("no codec"), OSError(errno.EIO, "Input/output error")]
)
def test_no_reader_calls_a_file_damaged_for_the_computers_own_trouble(error):
    with pytest.raises(InputError) as caught, decoding("a.tif", "TIFF"):
        raise error
    assert "damaged" not in str(caught.value)


def test_closing_a_windows_console_makes_the_rig_safe_before_the_process_ends(
    tmp_path, monkeypatch
):
    handlers, rig, lit_at_exit = [], tiny_rig(), []
    kernel = SimpleNamespace(
        SetConsoleCtrlHandler=lambda it, add: (handlers.append if add else handlers.remove)(it)
    )
    monkeypatch.setattr(interruptions, "_kernel", lambda: kernel)
    window = threading.Thread(target=lambda: lit_at_exit.append((handlers[0](2), rig.lamp.level)))

    def close_during_a_long_exposure():
        assert not handlers[0](0)  # Ctrl-C is left to Python
        rig.lamp.level = 1
        window.start()
        for _ in range(400):
            time.sleep(0.01)
        pytest.fail("The exposure was not given up.")

    before_call(rig.camera, "expose", 4, close_during_a_long_exposure)
    with pytest.raises(KeyboardInterrupt):
        record(tmp_path / "s.h5", rig)
    window.join()
    assert (lit_at_exit, handlers) == ([(1, 0)], [])
    assert_safe(rig)
    assert len(read_session(tmp_path / "s.h5").records) == 2
