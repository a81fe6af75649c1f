import errno
import os
import shutil
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from acquisition import HardwareError, read_session
from acquisition.plans.planning import scan_plan
from acquisition.sessions.layout import create_session
from acquisition.sessions.records import Event, FrameRecord, Identity
from acquisition.sessions.writer import SessionWriter
from acquisition.types import SessionError
from tests.helpers import CONDITIONS

PLAN = scan_plan(CONDITIONS, [0, 90], {"575-625": 5}, darks=1)
FRAMES = np.random.default_rng(0).integers(0, 65536, (3, 12, 16), dtype=np.uint16)


def identity(*shape):
    return Identity({}, {}, shape)


def record(step):
    return FrameRecord(step, "light", "575-625", 1, 90.0, 5.0, -110.0, 0.0, 1.8e9)


@pytest.fixture
def path(tmp_path):
    create_session(tmp_path / "s.h5", PLAN, identity(12, 16), {"note": b"about this animal"})
    return tmp_path / "s.h5"


def write_frames(path):
    writer = SessionWriter(path)
    try:
        for step, pixels in enumerate(FRAMES):
            writer.add_frame(pixels, record(step))
            writer.add_event(Event(0.0, "exposing", "€" * 500))
    finally:
        writer.close()


def flip_byte(path, dataset, within):
    with h5py.File(path) as file:
        place = file[dataset].id.get_offset() + within
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


def test_a_run_changes_only_raw_data_never_the_files_structure(path):
    before = np.fromfile(path, np.uint8)
    write_frames(path)
    after = np.fromfile(path, np.uint8)
    assert after.size == before.size
    with h5py.File(path) as file:
        for name in "frames", "records", "checksums", "done", "events", "events_done":
            start = file[name].id.get_offset()
            data = np.s_[start : start + file[name].id.get_storage_size()]
            after[data] = before[data]
    assert np.array_equal(after, before)


def test_rejected_frames_give_way_so_that_every_planned_one_has_a_slot(path):
    writer = SessionWriter(path)
    for _ in range(20):
        writer.add_frame(FRAMES[0], record(0), good=False)
    writer.close()
    write_frames(path)
    session = read_session(path)
    for slot, stored in session.records.items():
        assert np.array_equal(session.pixels(slot), FRAMES[stored.step])
    assert session.missing_steps() == []


def test_a_session_being_recorded_is_locked(path):
    writer = SessionWriter(path)
    for opening in SessionWriter, read_session:
        with pytest.raises(SessionError, match="in use"):
            opening(path)
    writer.close()


def test_there_is_room_for_retakes_and_a_long_message_is_cut_cleanly(path):
    write_frames(path)
    write_frames(path)
    session = read_session(path)
    assert [each.step for each in session.records.values()] == [0, 1, 2, 0, 1, 2]
    assert session.events[0].message == "€" * 74


@pytest.mark.parametrize(
    ("dataset", "within"), [("frames", 12 * 16 * 2 + 7), ("records", 128 + 90)]
)
def test_a_flipped_bit_is_caught_and_its_frame_named(path, dataset, within):
    write_frames(path)
    flip_byte(path, dataset, within)
    session = read_session(path)
    assert np.array_equal(session.pixels(0), FRAMES[0])
    with pytest.raises(SessionError, match=r"frame 1 \(light, 575-625.*checksum"):
        session.pixels(1)


def test_a_damaged_attachment_is_caught(path):
    flip_byte(path, "attachments/note", 3)
    with pytest.raises(SessionError, match="note fails its checksum"):
        read_session(path)


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_session_is_never_overwritten(path, monkeypatch, hard_links):
    def no_link(*_):
        raise OSError(errno.EPERM, "not on this drive")

    if not hard_links:
        monkeypatch.setattr(os, "link", no_link)
    before = path.read_bytes()
    with pytest.raises(SessionError, match="never overwritten"):
        create_session(path, PLAN, identity(2, 2), {})
    create_session(path.with_name("t.h5"), PLAN, identity(2, 2), {})
    assert path.read_bytes() == before
    assert sorted(file.name for file in path.parent.iterdir()) == ["s.h5", "t.h5"]


def test_a_disk_without_room_is_refused_up_front(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    with pytest.raises(SessionError, match="needs 25 MB"):
        create_session(tmp_path / "s.h5", PLAN, identity(1300, 1340), {})


def test_a_frame_of_the_wrong_shape_is_a_fault(path):
    writer = SessionWriter(path)
    with pytest.raises(HardwareError, match="shape"):
        writer.add_frame(FRAMES[0, :1], record(0))
    writer.close()


def test_other_files_are_refused_by_name(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(SessionError, match="Upgrade"):
        read_session(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(SessionError, match="damaged"):
        read_session(path)
