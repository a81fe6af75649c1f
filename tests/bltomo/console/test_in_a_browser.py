"""From an empty folder to a result, as an operator would click through it."""

import pytest

from acquisition import read_session
from tests.consoles import CHROMIUM, browsing, serving
from tests.helpers import LOPSIDED, make_quick

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")

NAME = "<script>alert(1)</script><img src=x>"
FAULT = '\n[[simulation.faults]]\nkind = "light-leak"\nafter_frame = 4\nlasts_s = 15\n'


def set_up(page, folder):
    page.wait_for_selector("#start-mouse")
    page.click("#start-phantom")
    page.wait_for_selector("text=✓ Ready")
    make_quick(folder)
    page.reload()
    page.click("#edit-rig")
    text = page.input_value("textarea")
    page.fill("textarea", text + "[nonsense]")
    page.click("#save-text")
    page.wait_for_selector("dialog >> text=Unknown key nonsense")
    page.fill("textarea", text.replace("speed = 30", "speed = 15"))
    page.click("#save-text")
    page.click("#calibrate")
    page.wait_for_selector("text=✓ Made today")
    page.click("#picture-switch")
    page.wait_for_selector("text=Best so far")

    darks = page.get_by_label("Dark frames")
    darks.fill("0")
    darks.press("Enter")
    page.wait_for_selector("[id='scan/darks-error'] >> text=greater than or equal to 1")
    darks.fill("2")
    darks.press("Enter")
    page.wait_for_selector("text=✓ Saved")
    assert "darks = 2                       # how many dark" in (folder / "study.toml").read_text()
    page.click("#picture-switch")
    page.wait_for_selector("text=This is the last picture")


def scan(page, folder):
    rig = (folder / "rig.toml").read_text()
    (folder / "rig.toml").write_text(rig + FAULT)
    page.click("nav >> text=Scan")
    page.fill("#subject", NAME)
    page.press("#subject", "Enter")
    page.wait_for_selector("#scan-messages a[href='manual/reference/warnings.md#fault']")
    page.click("#pause")
    page.wait_for_selector("#headline >> text=Paused")
    page.reload()
    page.wait_for_selector("#headline >> text=Paused")
    assert NAME in page.inner_text("#scan-status")
    page.wait_for_selector("#live-headline")

    watcher = page.context.new_page()
    watcher.goto(page.url)
    watcher.wait_for_selector("#take-control")
    assert watcher.is_disabled("#pause")
    watcher.close()

    page.click("#frames table .taken >> nth=0")
    page.click("#retake")
    page.wait_for_selector("text=To be retaken")
    page.click("#pause")
    page.wait_for_selector("text=To be retaken", state="detached")
    page.click("#stop")
    page.wait_for_selector("#scan-messages >> text=The rig is safe")
    (folder / "rig.toml").write_text(rig.replace("speed = 15", "speed = 100"))
    page.click("#resume")
    page.click("#confirm")
    page.wait_for_selector("#headline >> text=Finished")
    page.wait_for_selector("#live-headline >> text=from 12 of 12 frames: 1 source")
    widths = page.eval_on_selector_all("#frames img", "all => all.map(it => it.naturalWidth)")
    assert widths == [167] * 12


@pytest.mark.slow
def test_from_an_empty_folder_to_a_result(tmp_path):
    with serving(tmp_path) as console, browsing(console.address) as page:
        set_up(page, tmp_path)
        scan(page, tmp_path)
        page.click("#reconstruct")
        page.click("#open-result")
        page.wait_for_selector("#scene canvas")
        assert NAME in page.inner_text("#result")
        cells = page.locator("#result tbody td").all_inner_texts()
        assert [float(it.split()[0]) for it in cells[1:4]] == pytest.approx(
            LOPSIDED.position_mm, abs=0.5
        )
        label = page.inner_text("label[for=slice-z]")
        page.press("#slice-z", "PageUp")
        assert page.inner_text("label[for=slice-z]") != label
        with page.expect_download() as download:
            page.click("text=sources.csv")
        assert "power_nw" in download.value.path().read_text("utf-8")
        with page.context.expect_page() as opened:
            page.click("#report")
        assert NAME in opened.value.inner_text("body")
        page.click("nav >> text=Results")
        page.click("button:text-is('Show')")
        page.click("#frames table .taken >> nth=0")
        page.click("#retake")
        assert "still in the box" in page.inner_text("dialog")
        assert page.locator("main script, main img[src=x]").count() == 0
        assert page.errors == []

    (session,) = (read_session(path) for path in tmp_path.glob("script*.h5"))
    assert session.missing_steps() == []
    assert any("asked for the frame" in event.message for event in session.events)
