"""A scan recorded from device objects, without a rig file."""

import numpy as np
import pytest

import bltomo
from acquisition import record_scan
from hardware_sims import SimulatedRig
from tests.helpers import FILTERS, LOPSIDED, QUICK, assert_found, assert_safe, tiny_rig


def record(rig, path, **changes):
    arguments = {
        "filters": FILTERS,
        "angles_deg": np.arange(0, 360, 90),
        "exposures_s": dict.fromkeys(FILTERS.values(), np.int64(10)),
        "binning": 8,
        "temperature_c": -110,
    }
    return record_scan(path, rig.camera, rig.wheel, rig.stage, **arguments | changes)


def test_the_session_replays_once_it_is_given_a_study_and_a_calibration(lab):
    record(SimulatedRig(sources=[LOPSIDED], mesh_size_mm=1.1), "new.h5")
    with pytest.raises(bltomo.InputError, match=r"holds no study\.toml"):
        bltomo.replay("new.h5", "out", **QUICK)
    result = bltomo.replay(
        "new.h5", "out", study="study.toml", calibration="calibration.h5", report=False
    )
    assert_found(result.sources, [LOPSIDED])


def test_darks_come_first_and_the_rig_is_left_safe(tmp_path):
    changes = {"angles_deg": [0, 40], "exposures_s": {"675-725": 2}, "binning": 1, "darks": 1}
    session = record(rig := tiny_rig(), tmp_path / "s.h5", **changes)
    dark, *lights = session.records.values()
    assert (dark.kind, dark.exposure_s) == ("dark", 2)
    assert [(it.filter_slot, it.angle_deg) for it in lights] == [(3, 0), (3, 40)]
    assert_safe(rig)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"angles_deg": []}, "one or more"),
        ({"angles_deg": [0, np.nan]}, "finite angles"),
        ({"exposures_s": {"625-675": np.inf}}, "finite numbers"),
        ({"exposures_s": {"blue": 1}}, "no band blue"),
        ({"exposures_s": {}}, "no frames"),
        ({"filters": {0: "625-675"}}, "slot in filters is 0"),
        ({"filters": {1: "625-675", 2: "625-675"}}, "same band"),
        ({"binning": 1.5}, "binning is 1.5"),
        ({"darks": 0}, "darks is 0"),
        ({"path": "missing/s.h5"}, "folder does not exist"),
        ({"path": "."}, "never overwritten"),
    ],
)
def test_bad_arguments_are_refused_before_any_frame(tmp_path, changes, message):
    rig, changes = tiny_rig(), dict(changes)
    with pytest.raises(ValueError, match=message):
        record(rig, tmp_path / changes.pop("path", "s.h5"), **changes)
    assert not rig.camera.shots
    assert not list(tmp_path.iterdir())
