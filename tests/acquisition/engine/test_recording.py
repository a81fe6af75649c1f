"""A scan recorded from device objects, without a rig file."""

from dataclasses import replace

import numpy as np
import pytest

import bltomo
from acquisition import record_scan
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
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
    session = record(SimulatedRig(sources=[LOPSIDED], mesh_size_mm=1.1), "new.h5")
    with pytest.raises(bltomo.InputError, match="Pass study= and calibration= to"):
        bltomo.replay("new.h5", "out", **QUICK)
    with pytest.raises(bltomo.InputError, match="Pass calibration= to"):
        bltomo.replay("new.h5", "out", study="study.toml", **QUICK)
    # As fit_calibration makes it, and at another binning than the scan's.
    fitted = replace(read_calibration(lab / "calibration.h5", Ledger()), provenance=None)
    fitted = fitted.rebinned(4, (325, 335))
    result = bltomo.replay(session, "out", study="study.toml", calibration=fitted, report=False)
    assert_found(result.sources, [LOPSIDED])
    (mismatch,) = [it for it in result.warnings if bltomo.code_of(it) == "calibration"]
    assert "at binning 4, and the scan at 8" in mismatch


def test_replay_says_where_a_solver_function_goes():
    with pytest.raises(bltomo.InputError, match=r"pass it to reconstruction\.reconstruct"):
        bltomo.replay("s.h5", "out", method=lambda problem: 0)


def test_darks_come_first_and_the_rig_is_left_safe(tmp_path):
    changes = {"angles_deg": [0, 40], "exposures_s": 2, "binning": 1, "dark_count": 1}
    changes["filters"] = {3: "675-725"}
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
        ({"dark_count": 0}, "dark_count is 0"),
        ({"dark_count": np.zeros((2, 8, 8))}, "whole number"),
        ({"filters": ["625-675"]}, "band in each slot"),
        ({"exposures_s": [4, 4, 4]}, "keyed by band"),
        ({"exposures_s": -4}, "above zero"),
        ({"temperature_c": None}, "temperature_c is None"),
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
