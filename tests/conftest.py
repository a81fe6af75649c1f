import os
import shutil

# Two test processes share two cores, and idle BLAS threads would spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

import bltomo
from bltomo.formats.anatomy.vtu import write_mesh
from hardware_sims.phantoms import CYLINDER
from tests.helpers import LOPSIDED, edit

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """A quick rig and study, with their calibration and one scan. Copy it before changing it."""
    folder = bltomo.init(tmp_path_factory.mktemp("recorded"))
    write_mesh(folder / "anatomy.vtu", CYLINDER.mesh(2.0))
    rig = folder / "rig.toml"
    edit(rig, "^binning = 4", "binning = 8")
    edit(rig, "^exposure_s = 15", "exposure_s = 4")
    edit(
        rig,
        r"^\[\[simulation.sources\]\][\s\S]*",
        f"mesh_size_mm = 1.1\n[[simulation.sources]]\nposition_mm = {list(LOPSIDED.position_mm)}\n"
        f"radius_mm = {LOPSIDED.radius_mm}\npower_nw = {LOPSIDED.power_nw}\n",
    )
    edit(folder / "study.toml", '" = (120|60)$', '" = 10')
    calibration = folder / "calibration.h5"
    bltomo.calibrate(rig, calibration, report=False)
    bltomo.scan(folder / "study.toml", folder / "session.h5", rig=rig, calibration=calibration)
    return folder


@pytest.fixture
def lab(recorded, tmp_path, monkeypatch):
    """A private copy of `recorded`, as the working folder."""
    folder = shutil.copytree(recorded, tmp_path / "lab")
    monkeypatch.chdir(folder)
    return folder
