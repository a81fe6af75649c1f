"""The daily check, the comparison of calibrations, and the acceptance test."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import bltomo
from bltomo.formats.calibration_file import encode_calibration, read_calibration
from bltomo.formats.ledger import Ledger
from tests.helpers import LOPSIDED, Page, Scripted, append, edit, run

VERIFY = "verify", "rig.toml", "--calibration", "calibration.h5"
LEAK = '[[simulation.faults]]\nkind = "light-leak"'


def drift(lab, text):
    edit(lab / "rig.toml", "^seed = 0", f"seed = 0\n{text}")


def verify(**options):
    return bltomo.verify("rig.toml", "calibration.h5", report=False, **options)


def failed():
    return [check.name for check in verify().checks if check.problem]


def test_a_sound_rig_passes_and_each_morning_joins_the_chart(lab):
    assert verify().checks != verify().checks
    with (lab / "verifications.jsonl").open("a") as file:
        file.write('{"recorded_s": 17')
    outcome = run(*VERIFY)
    assert (outcome.exit_code, "still matches" in outcome.stdout) == (0, True)
    assert "Line 3 of verifications.jsonl is damaged" in outcome.stderr
    assert len((lab / "verifications.jsonl").read_text().splitlines()) == 4
    assert Page(lab / "verifications.html").figures == ["Each quantity against the date"]


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_a_band_that_is_five_percent_off_is_named(lab, factor):
    drift(lab, f'response_factors = {{ "625-675" = {factor} }}')
    assert failed() == ["response of 625-675"]
    outcome = run(*VERIFY, "--no-report")
    assert (outcome.exit_code, "failed: Band 625-675" in outcome.stderr) == (3, True)


def test_a_warm_sensor_is_named_even_if_its_thermometer_hides_it(lab):
    drift(lab, "sensor_warmer_by_c = 7")
    assert failed() == ["dark current"]
    assert "probably warm" in verify().problems[0]
    edit(lab / "rig.toml", "^sensor_warmer_by_c = 7", "")
    edit(lab / "rig.toml", "^temperature_c = -110", "temperature_c = -100")
    assert "The sensor is warm" in verify().problems[0]


def test_a_leak_is_named(lab):
    append(lab / "rig.toml", LEAK)
    assert failed()[0] == "light leak"


def test_an_older_calibration_takes_its_darks_from_the_first_check(lab):
    old = replace(read_calibration(lab / "calibration.h5", Ledger()), dark_levels=None)
    (lab / "calibration.h5").write_bytes(encode_calibration(old))
    assert verify(operator=(operator := Scripted())).has_passed
    assert "compared with today's" in operator.heard[0]
    drift(lab, "sensor_warmer_by_c = 7")
    assert failed() == ["dark current"]


def test_a_new_calibration_is_compared_with_the_last(lab):
    edit(lab / "rig.toml", "^exposure_s = 4", "exposure_s = 2")
    drift(lab, 'response_factors = { "575-625" = 0.82 }')
    bltomo.calibrate("rig.toml", "new.h5", report=False, operator=(operator := Scripted()))
    (warning,) = operator.heard
    assert "Since calibration.h5" in warning
    assert "changed by -18% in 575-625. " in warning


def test_the_acceptance_test_reports_the_errors(lab):
    x, y, z = LOPSIDED.position_mm
    words = "accept", "study.toml", "--rig", "rig.toml", "--calibration", "calibration.h5"
    outcome = run(*words, "--source", f"{x + 2},{y},{z},3", "-o", "test", "--no-report")
    stored = json.loads(Path("test/acceptance.json").read_text())
    assert (outcome.exit_code, stored["has_passed"], len(stored["problems"])) == (3, False, 1)
    assert stored["position_error_mm"] == pytest.approx(2, abs=0.4)
    assert abs(stored["power_error_share"]) < 0.1
