"""Small subjects and rigs that several test files share."""

import re
from dataclasses import replace
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from acquisition import Operator
from acquisition.devices import Rig
from acquisition.plans.plan import Conditions
from bltomo.cli.commands import app
from bltomo.formats.anatomy.vtu import write_mesh
from hardware_sims.camera import Sightline, SimulatedCamera
from hardware_sims.clock import SimulatedClock
from hardware_sims.emission import Emission
from hardware_sims.faults import Faults
from hardware_sims.lens import Lens
from hardware_sims.lights import SimulatedLamp, SimulatedSphere
from hardware_sims.motion import SimulatedStage, SimulatedWheel
from hardware_sims.phantoms import CYLINDER
from hardware_sims.scenes import PhantomScene, SphereScene
from hardware_sims.sensor import CCD
from reconstruction import GlowingBall, SurfaceLight
from reconstruction.optics.coefficients import Medium

ROOT = Path(__file__).resolve().parents[1]
FILTERS = {1: "575-625", 2: "625-675", 3: "675-725"}
CONDITIONS = Conditions(FILTERS, binning=1, temperature_c=-110)
NEARLY_ROOM = replace(CONDITIONS, temperature_c=0, stable_for_s=4)
SMALL_SENSOR = CCD(shape=(60, 64), hot_share=2e-3, cosmic_rays_per_s=0.02)
SMALL_LENS = Lens((60, 64), 130, 180, (31.5, 29.5))
# Off every axis and plane of symmetry, so that a mirror or a wrong turn shows.
LOPSIDED = GlowingBall((4.0, -5.0, 21.0), 1.0, 3.0)
SCAN = (
    "scan",
    "study.toml",
    "--rig",
    "rig.toml",
    "--calibration",
    "calibration.h5",
    "-o",
    "new.h5",
)
QUICK = {"report": False, "model": "diffusion"}


@cache
def glow_of(*sources, size_mm=1.1):
    return Emission(replace(CYLINDER, sources=sources), size_mm)


def small_rig(*, sphere=False, levels=(0.1, 0.2), sensor=SMALL_SENSOR, faults=None, scene=None):
    faults, random = faults or Faults(SimulatedClock()), np.random.default_rng(0)
    wheel, stage, lamp = SimulatedWheel(faults, 3), SimulatedStage(faults), SimulatedLamp(faults)
    port = SimulatedSphere(faults, levels, random) if sphere else None
    if port:
        scene = SphereScene(lambda _: port.true_nw_per_mm2)
    scene = scene or PhantomScene(glow_of(LOPSIDED), SMALL_LENS, is_lit=lambda: lamp.level)
    sightline = Sightline(FILTERS, wheel.position, stage.position)
    return Rig(SimulatedCamera(faults, sensor, scene, sightline, random), wheel, stage, port, lamp)


def tiny_rig(faults=None):
    """Sees a plain bright spot, and is quick enough for hundreds of runs."""
    sensor = CCD(shape=(16, 16), hot_share=0, cosmic_rays_per_s=0)
    spot = np.pad(np.full((6, 6), 0.5), 5)
    return small_rig(sensor=sensor, faults=faults, scene=SphereScene(lambda _: spot))


class Scripted(Operator):
    """Gives `answers` in turn and then presses Enter, and keeps all that was said."""

    def __init__(self, *answers):
        self.answers, self.heard = list(answers), []

    def tell(self, message):
        self.heard.append(message)

    def ask(self, question):
        self.heard.append(question)
        return self.answers.pop(0) if self.answers else ""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.addresses, self.figures, self.text = [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        named = dict(attributes)
        self.addresses += [named[key] for key in ("src", "href") if key in named]
        self.figures += [named.get("alt")] * (tag == "img")

    def handle_data(self, data):
        self.text += data * (self.cdata_elem is None)


def before_call(device, method, number, act):
    """Run `act` just before that call of the device's method."""
    original, calls = getattr(device, method), iter(range(1, 10**6))

    def patched(*args, **options):
        if next(calls) == number:
            act()
        return original(*args, **options)

    setattr(device, method, patched)


def fail(error):
    def act(*_, **__):
        raise error

    return act


def assert_safe(rig):
    assert not rig.camera.shutter_open
    assert rig.stage.position(np.inf) == rig.stage.position()
    assert not rig.lamp.level
    assert not any(device.connected for device in rig.devices().values())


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


def edit(path, pattern, replacement, encoding="utf-8"):
    text, changes = re.subn(pattern, replacement, path.read_text(encoding), flags=re.MULTILINE)
    assert changes, f"{pattern} is not in {path}"
    path.write_text(text, encoding)


def set_table(path, name, body):
    """Replace one table of a TOML file."""
    edit(path, rf"^\[{name}\].*\n(?:(?!\[).*\n)*", lambda _: f"[{name}]\n{body}\n\n")


def append(path, text):
    path.write_text(path.read_text("utf-8") + f"\n{text}\n", "utf-8")


def make_quick(folder):
    """Coarsen what `init` wrote, and leave one lopsided source."""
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
