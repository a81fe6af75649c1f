"""The live estimate follows a scan, and can do it no harm."""

import threading

import numpy as np
import pytest

import bltomo
from acquisition import read_session
from acquisition.sessions.watcher import SessionSoFar
from bltomo.workers import start_worker
from bltomo.workflows.live import feed
from bltomo.workflows.live.estimator import Estimator
from tests.helpers import LOPSIDED, Scripted, run

FILES = {"rig": "rig.toml", "calibration": "calibration.h5"}


def assert_same_frames(path):
    live, plain = read_session(path), read_session("session.h5")
    assert live.records.keys() == plain.records.keys()
    assert all(np.array_equal(live.pixels(slot), plain.pixels(slot)) for slot in plain.records)


@pytest.mark.slow
def test_the_bars_narrow_and_hold_the_source(lab):
    session = SessionSoFar.of(read_session("session.h5"))
    estimator, slots = Estimator(session), sorted(session.records)
    assert estimator.update(session.without(slots[3:])) is None  # the darks alone
    found = []
    for count in 5, 8, 12, 15:
        estimator.get_ready()
        estimate = estimator.update(session.without(slots[count:]))
        assert (estimate.frames, estimate.planned_frames) == (count - 3, 12)
        found += estimate.sources
    assert len(found) == 4
    assert found[-1].power_sd_nw < found[0].power_sd_nw
    for source in found:
        assert abs(source.power_nw - LOPSIDED.power_nw) < 2 * source.power_sd_nw
        errors_mm = np.subtract(source.position_mm, LOPSIDED.position_mm)
        assert (abs(errors_mm) < 2.5 * np.array(source.position_sd_mm)).all()


@pytest.mark.slow
def test_the_command_prints_it_and_records_the_same_frames(lab):
    words = ["--rig", "rig.toml", "--calibration", "calibration.h5", "-o", "live.h5", "--live"]
    assert (
        "Live estimate from 12 of 12 frames: 1 source." in run("scan", "study.toml", *words).stdout
    )
    assert_same_frames("live.h5")


def test_a_callback_that_hangs_and_then_fails_costs_no_frame(lab):
    is_recorded, operator = threading.Event(), Scripted()

    def callback(estimate):
        assert is_recorded.wait(120)
        raise ZeroDivisionError

    def progress(task, done, total):
        if (task, done) == ("Recording", total):
            is_recorded.set()

    bltomo.scan("study.toml", "a.h5", **FILES, operator=operator, progress=progress, live=callback)
    assert_same_frames("a.h5")
    assert "The live callback failed: ZeroDivisionError" in operator.heard[-1]


@pytest.mark.parametrize("fate", ["kill", "absent"])
def test_a_worker_that_is_lost_costs_no_frame(lab, monkeypatch, fate):
    def doomed(module, **_):
        if fate == "absent":
            raise OSError("no more processes")
        (worker := start_worker(module)).kill()
        return worker

    monkeypatch.setattr(feed, "start_worker", doomed)
    bltomo.scan("study.toml", "a.h5", **FILES, operator=(operator := Scripted()), live=print)
    assert_same_frames("a.h5")
    assert any("The scan is not affected" in each for each in operator.heard)
