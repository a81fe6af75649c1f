"""Whichever write fails, and however a run ends, the earlier files stay whole."""

import errno
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path

import pytest

import bltomo
from bltomo import staging
from bltomo.report import page, segmentation
from bltomo.workflows.anatomy import segment
from bltomo.workflows.reconstructing import reconstruct
from reconstruction.inversion import Inversion
from tests.animals import other_ct, write_mice
from tests.bltomo.workflows.test_handing_on import write_dish
from tests.files import write_nifti
from tests.helpers import QUICK, ROOT, assert_refused, run

RIG = "--rig", "rig.toml", "--calibration", "calibration.h5"
FAST = "--model", "diffusion", "--method", "tikhonov"
_listeners = []
sys.addaudithook(lambda *event: [each(*event) for each in _listeners])  # it cannot be removed


@contextmanager
def disk_that_fills(folder, failing):
    """The write or move of that number in `folder` fails. A file that it opens is emptied."""
    failed, numbers = [], count()

    def listen(event, arguments):
        is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_APPEND)
        if not (is_write or event in ("os.rename", "os.link")):
            return
        path = None if isinstance(arguments[0], int) else Path(os.fsdecode(arguments[0]))
        is_ours = path and not path.is_dir() and path.resolve().is_relative_to(folder)
        is_retry = is_write and path in failed  # zipfile tries again in another mode
        if is_retry or (is_ours and not failed and next(numbers) == failing):
            failed.append(path)
            if is_write and arguments[2] & os.O_TRUNC and path.exists():
                os.truncate(path, 0)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))

    _listeners.append(listen)
    try:
        yield failed
    finally:
        _listeners.clear()


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def fail_each_write(folder, *words, grows=False):
    """A command that `grows` may keep what it finished before the failure, such as a scan."""
    before = files_in(folder)
    for failing in count():
        with disk_that_fills(folder.resolve(), failing) as failed:
            outcome = run(*words)
        if not failed:
            break
        after = files_in(folder)
        assert (outcome.exit_code, "disk is full" in outcome.stderr) == (2, True), outcome.output
        assert ".bltomo" not in outcome.stderr
        for new in after.keys() - before.keys() if grows else ():
            assert after.pop(new)
            assert not new.name.startswith(".")
            new.unlink()
        assert after == before, failed
    assert (outcome.exit_code, failing > 0) == (0, True), outcome.output
    assert not [*folder.rglob(".bltomo*")]


def remember(monkeypatch, owner, name, key=lambda *_, **__: None):
    """The same work need not be done again for each write that is to fail."""
    work, done = getattr(owner, name), {}

    def once(*arguments, **options):
        if (own := key(*arguments, **options)) not in done:
            done[own] = work(*arguments, **options)
        return done[own]

    monkeypatch.setattr(owner, name, once)


@pytest.fixture
def quick(lab, monkeypatch):
    remember(monkeypatch, reconstruct, "prepare")
    remember(monkeypatch, Inversion, "solve", lambda _, method, *__: method)
    return lab


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ("replay", "session.h5", "-o", "out", *FAST, "--no-report"),
        ("replay", "session.h5", "again.h5", "-o", "out", *FAST, "--no-report"),
        ("compare", "session.h5", "-o", "out", "--method", "tikhonov", "--no-report"),
        ("flux", "session.h5", "-o", "out", "--no-report"),
        ("replay", "session.h5", "-o", "with-report", *FAST),
        ("flux", "cage", "-o", "with-report"),
        ("mesh", "study.toml", "-o", "out.vtu"),
        ("simulate", "study.toml", "-o", "out.csv", "--source", "0,0,15,1,1"),
        ("preview", "study.toml", "-o", "out.png", *RIG),
    ],
    ids=lambda words: "-".join(words[:4]),
)
def test_a_rerun_that_fails_leaves_the_earlier_files(quick, words):
    Path("again.h5").write_bytes(Path("session.h5").read_bytes())
    write_mice("cage", [(0, 0, 1e6)], rights_mm=[0])
    assert run(*words).exit_code == 0
    fail_each_write(quick, *words)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ("init", "new"),
        ("target", "rig.toml", "-o", "target.svg"),
        ("export", "session.h5", "-o", "frames.ome.tif"),
        ("scan", "study.toml", "-o", "new.h5", *RIG),
        ("segment", "ct.nii.gz", "-o", "labels.nii.gz"),
        ("spectrum", "dish", "-o", "own.csv"),
    ],
    ids=lambda words: words[0],
)
def test_new_files_arrive_together_or_not_at_all(quick, words, monkeypatch):
    write_dish(Path("dish"), 5e9)
    if words[0] == "segment":
        hu, _, grid = other_ct()
        write_nifti(Path("ct.nii.gz"), hu[::2, ::2, ::2], grid.affine_mm * [2, 2, 2, 1])
        remember(monkeypatch, segment, "segment_file")
        monkeypatch.setattr(segmentation, "draw_segmentation", lambda *it: it[-1].write_text("png"))
    fail_each_write(quick, *words)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [("demo", "-o", "new"), ("accept", "study.toml", "-o", "new", *RIG, "--source", "4,-5,21,3")],
    ids=lambda words: words[0],
)
def test_a_chain_of_commands_keeps_only_its_finished_steps(lab, words, monkeypatch):
    remember(monkeypatch, Inversion, "solve")
    monkeypatch.setattr(page, "write_report", lambda *_: None)
    fail_each_write(lab, *words, grows=True)


@pytest.mark.slow
def test_a_calibration_keeps_its_frames_and_a_check_its_history(lab):
    fail_each_write(lab, "calibrate", "rig.toml", "-o", "new.h5", grows=True)
    assert run("verify", "rig.toml", "--calibration", "calibration.h5").exit_code == 0
    (history,) = lab.glob("*.jsonl")
    for failing in range(3):
        before = files_in(lab)
        with disk_that_fills(lab.resolve(), failing) as failed:
            outcome = run("verify", "rig.toml", "--calibration", "calibration.h5")
        after = files_in(lab)
        assert failed
        assert "disk is full" in outcome.stderr
        assert after.pop(history).startswith(before.pop(history))
        assert after == before


def test_a_report_that_fails_leaves_the_earlier_result(quick, monkeypatch):
    def full(result, *_):
        (result.directory / "report.html").write_text("<html")
        raise OSError(errno.ENOSPC, "")

    bltomo.replay("session.h5", "out", method="tikhonov", **QUICK)
    before = files_in(quick)
    monkeypatch.setattr(page, "write_report", full)
    assert_refused(run("replay", "session.h5", "-o", "out", *FAST), "out cannot be", "disk is full")
    assert files_in(quick) == before


@pytest.mark.parametrize("moves", range(6))
def test_a_run_killed_while_its_files_arrive_is_undone_by_the_next(tmp_path, moves, monkeypatch):
    for name in "a", "b", "stale":
        (tmp_path / name).write_text("earlier")
    before, move, left = files_in(tmp_path), staging._move, iter(range(moves))

    def until_killed(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        move(*arguments)

    with monkeypatch.context() as killed:
        killed.setattr(staging, "_move", until_killed)
        killed.setattr(staging, "_clear_away", lambda *_: None)
        with (
            pytest.raises(KeyboardInterrupt),
            staging.staged(tmp_path, [tmp_path / "stale"]) as new,
        ):
            [(new / name).write_text("new") for name in "abc"]
    assert len({it.read_text() for it in tmp_path.iterdir() if it.is_file()}) <= 1
    with staging.claimed(tmp_path):
        pass
    assert files_in(tmp_path) == before


def test_a_second_run_into_one_folder_is_refused(lab):
    second = []

    def meanwhile(*_):
        second.append(second or run("replay", "session.h5", "-o", "out"))

    bltomo.replay("session.h5", "out", method="tikhonov", progress=meanwhile, **QUICK)
    assert_refused(second[0], "Another bltomo run is writing to out")


def test_replacing_another_measurements_result_is_said(lab):
    replay = partial(bltomo.replay, out="out", method="tikhonov", **QUICK)
    bltomo.scan("study.toml", "other.h5", rig="rig.toml", calibration="calibration.h5")
    first = replay("session.h5")
    assert replay("session.h5").warnings == first.warnings
    other = replay("other.h5")
    assert "result of another measurement" in other.warnings[-1]
    assert other.verdict == first.verdict


def test_replacing_other_images_fluxes_is_said_but_adding_a_day_is_not(tmp_path):
    for name in "ab":
        write_mice(tmp_path / name, [(0, 0, 1e6)], (0,), after_s=600 * (name == "b"))

    def replaced(names):
        found = bltomo.flux([tmp_path / it for it in names], tmp_path / "out", report=False)
        return [it for it in found.warnings if bltomo.code_of(it) == "replaced"]

    assert replaced("a") == replaced("ab") == []
    assert "had results for a." in replaced("b")[0]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_a_scan_under_a_limit_on_a_files_size(lab):
    import resource

    before, limits = files_in(lab), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (Path("session.h5").stat().st_size // 2, limits[1]))
    try:
        outcome = run("scan", "study.toml", "-o", "new.h5", *RIG)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_refused(outcome, "new.h5", "limit on a file's size")
    assert files_in(lab) == before


def hang(member, out, progress):
    out.with_name(f"{member.name}.pid").write_text(str(os.getpid()))
    time.sleep(600)


@pytest.mark.slow
def test_killing_a_cohort_ends_its_workers(tmp_path):
    script = (
        "import sys, pathlib; from bltomo.cohort import outcome, running; from bltomo import visit;"
        f"from {__name__} import hang; out = pathlib.Path(sys.argv[1]);"
        "members = [outcome.Member(it, out, visit.UNNAMED) for it in 'ab'];"
        "[*running.outcomes(members, out, hang, 2, None)]"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=ROOT, **pipes) as cohort:
        while len([*tmp_path.glob("*.pid")]) < 2:
            assert cohort.poll() is None, cohort.stdout.read()
            time.sleep(0.1)
        cohort.kill()
        cohort.communicate(timeout=60)  # the pipe stays open for as long as any worker lives
