"""The disk cache saves work, is never stale, and may be damaged or deleted at any time."""

import hashlib
import os
import pickle
import shutil

import numpy as np
import pytest

from reconstruction import disk_cache
from reconstruction.anatomy.atlas.upright import Atlas
from reconstruction.anatomy.mouse.dimensions import NAMES
from reconstruction.anatomy.mouse.drawing import draw_mouse
from reconstruction.disk_cache import checksum, on_disk
from reconstruction.geometry.voxels import Grid, LabelVolume

GRID = Grid((2, 3, 4), np.eye(4))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BLTOMO_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def was_made(*inputs):
    made = []

    def make():
        made.append(True)
        return LabelVolume(np.arange(24).reshape(GRID.shape), GRID)

    assert on_disk(make, *inputs).labels[1, 2, 3] == 23
    return bool(made)


def test_a_value_is_made_once_for_its_inputs_and_the_code(monkeypatch):
    assert [was_made("a"), was_made("a"), was_made("b")] == [True, False, True]
    monkeypatch.setattr(disk_cache, "_code", lambda: "of a later release")
    assert was_made("a")


def test_any_change_of_content_changes_the_checksum():
    large = np.zeros((100, 100))
    (changed := large.copy())[50, 51] = 1e-12
    inputs = [large, changed, changed.T, large.ravel(), large.astype(int), "1", 1, [1], [[1]]]
    inputs += [{"a": large}, {"a": changed}, {"b": large}, GRID, Grid(GRID.shape, 2 * np.eye(4))]
    assert len({*map(checksum, inputs)}) == len(inputs)
    with pytest.raises(TypeError, match="no checksum"):
        checksum(object())


@pytest.mark.parametrize("kept", [0, 10, 200, -1])
def test_an_entry_that_is_cut_short_or_deleted_is_made_again(folder, kept):
    was_made()
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:kept])
    assert [was_made(), was_made()] == [True, False]
    shutil.rmtree(folder)
    assert was_made()


def test_an_entry_that_holds_anything_but_data_is_made_again(folder):
    was_made()
    (entry,) = folder.iterdir()
    content = pickle.dumps(os.getcwd)
    entry.write_bytes(hashlib.sha256(content).digest() + content)
    assert was_made()


def test_a_folder_that_cannot_be_made_costs_only_time(folder):
    folder.write_text("A file is in the way.")
    assert [was_made(), was_made()] == [True, True]


def test_the_longest_unused_entries_make_room_and_other_files_stay(folder, monkeypatch):
    for name in "a", "b":
        was_made(name)
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    monkeypatch.setattr(disk_cache, "_MOST_BYTES", 2.5 * entry.stat().st_size)
    (folder / "notes.txt").write_text("mine" * 1000)
    assert [was_made(name) for name in "acab"] == [False, True, False, True]
    assert (folder / "notes.txt").exists()


def test_an_atlas_is_read_back_as_it_was_worked_out(monkeypatch):
    def parts():
        atlas = Atlas(draw_mouse().thinned(0.6), NAMES)
        mesh, skin = atlas.mesh(3.0), atlas.skin(2.0)
        return checksum(mesh, skin, atlas.trunk(2.0), atlas.limbs, atlas.limb_shares)

    first = parts()
    monkeypatch.setattr(disk_cache, "_write", lambda *_: pytest.fail("It was made again."))
    assert parts() == first
