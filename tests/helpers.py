"""Small subjects and rigs that several test files share."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
from typer.testing import CliRunner

from acquisition.plan import Conditions
from bltomo.cli.commands import app
from hardware_sims.glow import Glow
from hardware_sims.phantoms import CYLINDER, GlowingBall
from hardware_sims.render import Lens
from hardware_sims.rig import simulated_rig
from hardware_sims.sensor import Sensor
from reconstruction import SurfaceLight
from reconstruction.optics import Medium

FILTERS = {1: "575-625", 2: "625-675", 3: "675-725"}
CONDITIONS = Conditions(FILTERS, binning=1, temperature_c=-110)
SMALL_SENSOR = Sensor(shape=(60, 64), hot_share=2e-3, cosmic_rays_per_s=0.02)
SMALL_LENS = Lens(130, 180, (31.5, 29.5))
# Off every axis and plane of symmetry, so that a mirror or a wrong turn shows.
LOPSIDED = GlowingBall((4.0, -5.0, 21.0), 1.0, 3.0)


@cache
def glow_of(*sources, size_mm=1.1):
    return Glow(replace(CYLINDER, sources=sources), size_mm)


def small_rig(*, sphere=False, sensor=SMALL_SENSOR):
    return simulated_rig(sensor, SMALL_LENS, FILTERS, None if sphere else glow_of(LOPSIDED))


def side_light(glow, noise_share=0.0, floor_nw_per_mm2=1e-6, seed=0):
    """Exitance around the cylinder's wall, with noise."""
    surface, random = glow.mesh.surface, np.random.default_rng(seed)
    wall = np.abs(surface.normals[:, 2]) < 0.5
    measurement = {}
    for band in glow.phantom.spectrum:
        clean = glow.exitance_nw_per_mm2(band)[surface.triangles[wall]].mean(axis=1)
        noisy = random.normal(clean, np.hypot(noise_share * clean, floor_nw_per_mm2))
        measurement[band] = SurfaceLight(surface.centres_mm[wall], noisy)
    return measurement


def uniform_medium(mesh, mua_per_mm, musp_per_mm=1.0, n=1.37):
    ones = np.ones(len(mesh.tetrahedra))
    return Medium(mua_per_mm * ones, musp_per_mm * ones, n, 0.9)


def assert_found(sources, balls, mm=0.5, share=0.1):
    assert len(sources) == len(balls)
    for ball in balls:
        gaps_mm = [np.linalg.norm(np.subtract(s.position_mm, ball.position_mm)) for s in sources]
        assert min(gaps_mm) <= mm
        assert abs(sources[np.argmin(gaps_mm)].power_nw / ball.power_nw - 1) <= share


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def assert_refused(outcome, *causes):
    assert outcome.exit_code == 2, outcome.output
    assert not outcome.stdout
    for cause in causes:
        assert cause in outcome.stderr


def edit(path, pattern, replacement):
    text, changes = re.subn(pattern, replacement, path.read_text("utf-8"), flags=re.MULTILINE)
    assert changes, f"{pattern} is not in {path}"
    path.write_text(text, "utf-8")
