"""A morning check and three mice in a row, as an operator would click through them."""

import os

import pytest

import bltomo
from acquisition import read_session
from acquisition.plans.plan import Kind
from tests.bltomo.workflows.test_handing_on import write_dish
from tests.consoles import CHROMIUM, browsing, serving
from tests.helpers import edit

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")


def look(page, name):
    if folder := os.getenv("BLTOMO_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def scan(page, name):
    page.fill("#subject", name)
    page.uncheck("#estimate")
    page.click("#start-scan")
    page.wait_for_selector("#question >> text=Load the subject")
    page.click("#injected")
    page.wait_for_selector("text=The injection's time is noted")
    page.click("#answer")
    page.wait_for_selector("#headline >> text=Finished", timeout=600_000)
    page.wait_for_selector("#curve circle")
    look(page, name)


def cooling_s(session):
    events = session.events
    index = [event.state for event in events].index("cooling")
    return events[index + 1].time_s - events[index].time_s


def test_a_dish_that_was_imaged_filter_by_filter_gives_a_spectrum(tmp_path):
    write_dish(tmp_path / "dish", 5e9)
    with serving(tmp_path) as console, browsing(console.address) as page:
        page.click("button >> text=Spectrum")
        page.check("#whole-folder")
        look(page, "spectrum-asked")
        page.click("#spectrum-go")
        page.wait_for_selector("text=These filters see only")
        look(page, "spectrum")
    assert "wavelength_nm" in (tmp_path / "dish-spectrum.csv").read_text()


@pytest.mark.slow
def test_a_morning_check_and_three_mice_with_the_camera_cooled_once(tmp_path):
    rig, study = (bltomo.init(tmp_path, phantom="mouse") / "rig.toml"), tmp_path / "study.toml"
    edit(rig, "^mesh_size_mm = 1.0", 'mesh_size_mm = 1.6\nmodel = "diffusion"\npeak_min = 6')
    edit(rig, "^binning = 4", "binning = 8")
    edit(rig, "^exposure_s = 15", "exposure_s = 4")
    edit(study, '^atlas = "mouse"', 'size_mm = 2.0\natlas = "mouse"')
    edit(study, "^photograph_angles_deg.*", "photograph_angles_deg = [0, 90, 180, 270]")
    bltomo.calibrate(rig, tmp_path / "calibration.h5", report=False)

    with serving(tmp_path) as console, browsing(console.address) as page:
        page.click("#verify")
        page.wait_for_selector("#verdict >> text=The rig still matches")
        page.wait_for_selector("#release")
        look(page, "setup")
        with page.context.expect_page() as opened:
            page.click("text=See the control chart")
        opened.value.wait_for_selector("text=Control chart")
        look(opened.value, "chart")
        opened.value.close()

        page.click("nav >> text=Scan")
        look(page, "start")
        scan(page, "first")
        assert "A quick look at each side" in page.inner_text("#choices")
        assert "could have been missed" in page.inner_text("#ending")

        page.click("nav >> text=Set up")
        page.get_by_label("Plan", exact=True).select_option("fixed")
        page.click("#save-study")
        page.wait_for_selector("text=✓ Saved")
        page.click("nav >> text=Scan")
        for name in "second", "third":
            page.click("#new-scan")
            assert page.input_value("#subject") == ""
            scan(page, name)

        page.click("nav >> text=Results")
        page.click("button:text-is('More') >> nth=0")
        look(page, "more")
        page.click("#session-export")
        page.wait_for_selector("#download")
        look(page, "results")
        assert page.errors == []

    sessions = [read_session(*tmp_path.glob(f"{it}-*.h5")) for it in ("first", "second", "third")]
    darks_s = [
        sorted(it.started_s for it in each.records.values() if it.kind == Kind.DARK)
        for each in sessions
    ]
    assert darks_s[0] == darks_s[1] == darks_s[2]
    for session in sessions:
        assert session.is_complete
        assert session.injected_s is not None
        assert cooling_s(session) < 70  # the minute in which it is seen to be stable
    assert sessions[0].animal_minutes <= 10
