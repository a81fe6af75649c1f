"""The injection's clock, and the quick frames that follow the light."""

import os
from dataclasses import dataclass, replace

import numpy as np
import pytest

from acquisition import read_session
from acquisition.engine.luciferin import Monitoring
from acquisition.engine.orchestrator import Guidance, Orchestrator
from acquisition.exposure.light_curve import joined_curve
from acquisition.plans.plan import Kind
from acquisition.plans.planning import scan_plan
from acquisition.sessions.notes import Topic, latest_s
from hardware_sims.living import Fading
from hardware_sims.sensor import CCD
from tests.helpers import NEARLY_ROOM, Scripted, before_call, small_rig

CONDITIONS = replace(NEARLY_ROOM, temperature_c=-60, waits_for_subject=True)


@dataclass
class Glow:
    """A spot that is three times as bright from behind."""

    fading: Fading

    def brightness_nw_per_mm2(self, band, angle_deg, binning, opens_s, exposure_s):
        spot = np.pad(np.full((8, 8), 0.6 + 1.2 * (angle_deg > 90)), 12)
        return spot * self.fading.mean_share(opens_s, exposure_s)


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)

    def record(peak_min, on_rig=lambda *_: None, **options):
        fading, operator = Fading(peak_s=60 * peak_min), Scripted()
        rig = small_rig(sensor=CCD(shape=(32, 32), cosmic_rays_per_s=0.02), scene=Glow(fading))
        on_rig(rig, operator)
        plan = scan_plan(CONDITIONS, [0, 180], {"625-675": 50, "675-725": 50}, darks=1)
        guidance = Guidance(monitoring=Monitoring("675-725", [0, 180], 1, 65535, **options))
        helpers = {"operator": operator, "watchers": [fading], "guidance": guidance}
        Orchestrator(rig, plan, tmp_path / "s.h5", **helpers).record({})
        return read_session(tmp_path / "s.h5"), fading, " ".join(operator.heard)

    return record


def test_the_curve_joins_the_views_and_is_the_animals(scan):
    session, fading, heard = scan(10, injected_min=2)
    assert latest_s(session.notes, Topic.LOADED) - session.injected_s == 120
    times_s, shares = np.transpose(joined_curve(session.notes))
    truth = np.array([fading.mean_share(time_s, 0) for time_s in times_s])
    assert shares == pytest.approx(truth / truth.max(), abs=0.03)
    assert shares[0] < 0.7
    assert 200 < 60 * session.animal_minutes < 240
    assert "failed" not in heard


def test_without_an_injection_a_fixed_scan_takes_no_quick_frames(scan):
    assert [note.topic for note in scan(10)[0].notes] == [Topic.LOADED]


def test_the_operator_can_report_the_injection_during_the_scan(scan):
    def report(rig, operator):
        before_call(rig.camera, "expose", 3, lambda: operator.report_injection(4))

    session = scan(10, report)[0]
    first = min(it.started_s for it in session.records.values() if it.kind == Kind.LIGHT)
    assert first + 50 - session.injected_s == pytest.approx(240, abs=20)
    assert joined_curve(session.notes)


def test_the_scan_can_wait_for_the_plateau(scan):
    session, fading, _ = scan(10, injected_min=0, waits_for_plateau=True, always=True)
    first = min(it.started_s for it in session.records.values() if it.kind == Kind.LIGHT)
    assert fading.mean_share(first, 0) > 0.97
    assert first - session.injected_s < 11 * 60


@pytest.mark.parametrize(("peak_min", "has_failed"), [(200, True), (12, False)])
def test_light_that_still_rises_late_is_a_failed_injection(scan, peak_min, has_failed):
    heard = scan(peak_min, injected_min=18)[2]
    assert heard.count("The injection may have failed") == has_failed
