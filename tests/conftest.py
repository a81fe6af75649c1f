import os
import shutil
import tempfile

# The test processes share two cores, and idle BLAS threads would spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests leave the user's own cache alone, and share one with the commands that they start.
if "BLTOMO_CACHE" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    os.environ["BLTOMO_CACHE"] = _CACHE.name

import pytest
from hypothesis import settings

import bltomo
from tests.helpers import make_quick

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """A quick rig and study, with their calibration and one scan. Copy it before changing it."""
    folder = bltomo.init(tmp_path_factory.mktemp("recorded"))
    make_quick(folder)
    rig = folder / "rig.toml"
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
