"""What an operator does at the Set up and Scan pages, in any order, loses and confuses nothing."""

import time
import tomllib
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pytest

import bltomo
from acquisition import read_session
from bltomo.console import contents
from bltomo.console.folder import Folder
from bltomo.console.setup_jobs import Calibrate
from tests.bltomo.console.test_a_study import look
from tests.consoles import CHROMIUM, browsing, serving
from tests.helpers import QUICK, edit

in_a_browser = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")


def scan_is(console, is_so):
    return console.until(lambda state: is_so(state["jobs"]["scan"]), 120)["jobs"]["scan"]


def set_speed(speed):
    edit(Path("rig.toml"), r"^\[simulation\]\n(speed = .*\n)?", f"[simulation]\nspeed = {speed}\n")


def test_a_request_for_a_frame_outlasts_a_stop(console):
    set_speed(20)
    console.command("scan", subject="m", day=1, live=False)
    scan_is(console, lambda job: job["cells"] and job["cells"][0].get("stamp"))
    console.command("pause")
    before = scan_is(console, lambda job: job["state"] == "paused")["cells"][0]["stamp"]
    console.command("retake", step=0)
    console.command("stop")
    assert console.ended("scan")["retakes"] == [0]
    set_speed(10_000)
    console.command("resume", session="m-day1.h5")
    ended = console.ended("scan")
    assert (ended["outcome"], ended["retakes"]) == ("finished", [])
    assert ended["cells"][0]["stamp"] != before


@pytest.mark.parametrize("typed_min", [0, 20])
def test_the_anaesthesias_clock_is_the_same_after_a_restart_and_a_retake(lab, typed_min):
    edit(lab / "study.toml", "load_after_darks = false", "load_after_darks = true")

    def finished(console):
        if asked := scan_is(console, lambda job: job["question"] or job["outcome"])["question"]:
            console.command("answer", number=asked["number"])
        asleep_s = console.ended("scan")["asleep_s"]
        return read_session(lab / "m-day1.h5").events[-1].time_s - asleep_s

    with serving(lab) as console:
        console.command("scan", subject="m", day=1, asleep_min=typed_min, live=False)
        began_s = finished(console)
    with serving(lab) as console:
        console.command("show_session", session="m-day1.h5")
        console.command("retake", step=5)
        assert finished(console) == pytest.approx(began_s, abs=10)


def test_a_cleared_group_stays_empty_and_a_wrong_name_can_be_corrected(console, lab):
    def visit():
        return bltomo.replay(lab / "wrong.h5", lab / "out", method="tikhonov", **QUICK).visit

    edit(lab / "study.toml", r"^\[subject\]", '[subject]\ngroup = "drug"\nday = 3')
    console.command("scan", subject="wrong", group="", day="", live=False)
    (lab / console.ended("scan")["session"]).rename(lab / "wrong.h5")
    assert (visit().group, visit().day) == (None, None)
    before = read_session(lab / "wrong.h5")
    pixels = before.pixels(5)
    assert console.command("correct_who", session="wrong.h5", subject="m2", group="", day=7) == {}
    after, found = read_session(lab / "wrong.h5"), visit()
    assert (found.subject, found.group, found.day) == ("m2", None, 7)
    assert after.attachments["visit-as-recorded.json"] == before.attachments["visit.json"]
    assert (repr(after.records), after.damaged_slots()) == (repr(before.records), [])
    assert (after.pixels(5) == pixels).all()


def test_a_second_listing_reads_no_file_again_however_many_there_are(tmp_path, monkeypatch):
    for number in range(4200):
        (tmp_path / f"{number}.csv").touch()
    read = []
    monkeypatch.setattr(contents, "_table", lambda path: read.append(path) or ("tables", {}))
    assert contents.contents(Folder(tmp_path)) == contents.contents(Folder(tmp_path))
    assert len(read) == 4200


@pytest.mark.slow
@in_a_browser
def test_the_set_up_page_keeps_what_was_typed_with_its_study(console, lab, monkeypatch):
    news = []

    def busily(job, _):
        for number in count():
            job.progress("Recording", number % 50, 50)
            if news:
                job.tell(news.pop())
            time.sleep(0.05)
            if job.wants_to_abort:
                raise KeyboardInterrupt

    monkeypatch.setattr(Calibrate, "work", busily)
    (lab / "other.toml").write_text((lab / "study.toml").read_text())
    with browsing(console.address) as page:
        page.dblclick("#check")
        page.wait_for_selector("text=✓ Ready")
        assert page.inner_text("#refusal") == ""
        page.get_by_label("Angles (degrees)", exact=True).fill("0, 0")
        page.click("#save-study")
        page.wait_for_selector("text=listed twice")

        page.click("#calibrate")
        stop = page.wait_for_selector("#calibrate >> text=Stop")
        page.wait_for_selector("text=/Recording… 1?\\d of 50/")
        page.wait_for_selector("text=/Recording… [34]\\d of 50/")
        assert stop.evaluate("button => button.isConnected")
        page.hover("#calibrate")
        page.mouse.down()
        news.append("A message redraws the card, but not while its button is pressed.")
        console.until(lambda state: state["jobs"]["calibrate"]["messages"])
        page.wait_for_timeout(300)
        page.mouse.up()
        assert console.ended("calibrate")["outcome"] == "stopped"
        page.wait_for_selector("text=The calibration was stopped")
        assert page.is_visible("text=listed twice")
        assert page.is_visible("text=There are unsaved changes")

        page.select_option("#choose-study", "other.toml")
        page.wait_for_selector("text=listed twice", state="hidden")
        page.get_by_label("Dark frames").fill("2")
        page.click("#save-study")
        page.wait_for_selector("text=✓ Saved")
        scan = tomllib.loads((lab / "other.toml").read_text())["scan"]
        assert (scan["darks"], len(scan["angles_deg"])) == (2, 4)

        set_speed(2)
        page.reload()
        page.wait_for_selector("text=○ Not checked")
        assert not page.errors


@pytest.mark.slow
@in_a_browser
def test_the_scan_page(lab):
    edit(lab / "study.toml", r"^angles_deg = \[.*\]", f"angles_deg = {[*range(0, 360, 20)]}")
    set_speed(10)
    with ExitStack() as running:
        console = running.enter_context(serving(lab))
        with browsing(f"{console.address}#scan") as page:
            page.fill("#subject", "m1")
            page.fill("#asleep", "5")
            page.dblclick("#start-scan")
            page.wait_for_selector("#live-working")
            assert page.inner_text("#refusal") == ""
            widths = page.eval_on_selector_all("#frames td", "all => all.map(it => it.offsetWidth)")
            assert (len(widths), min(widths) > 60) == (3 * 18, True)
            look(page, "eighteen-angles")
            page.click("#stop")
            page.click("#new-scan")
            page.wait_for_selector("#start-scan")
            assert (page.input_value("#subject"), page.input_value("#asleep")) == ("", "")

            page.click("nav >> text=Results")
            page.click("[id^=Rename-m1]")
            page.fill("#true-subject", "m2")
            look(page, "rename")
            page.click("#correct-go")
            page.wait_for_selector("td >> text=m2")

            rig = (lab / "rig.toml").read_text()
            edit(lab / "rig.toml", "^binning = 8", "binning = 4")
            page.click("[id^=Resume-m1]")
            page.click("#confirm")
            page.wait_for_selector("#headline >> text=could not go on")
            (lab / "rig.toml").write_text(rig)
            page.click("#resume")
            page.click("#confirm")
            page.wait_for_selector("#rig-status >> text=Scanning")
            assert not page.errors
            running.close()
            page.wait_for_selector("#rig-status >> text=does not answer")
