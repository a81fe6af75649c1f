"""A small mouse-like animal with named tissues, as files and as light."""

from dataclasses import replace

import numpy as np

from bltomo.formats.ledger import Ledger
from bltomo.study import read_study
from hardware_sims.animal import Animal, with_factors
from hardware_sims.emission import Emission
from reconstruction import SurfaceLight, Uncertainty, reconstruct
from tests.files import write_nifti

MUSCLE, LIVER, LUNG, KIDNEY = 1, 2, 3, 4
_SHAPES_MM = {
    MUSCLE: ((0, 0, 0), (9, 7.5, 15)),
    LIVER: ((0.5, -1, 0), (6, 4, 3.5)),
    LUNG: ((-1, 0.5, 7), (4, 3, 3)),
    KIDNEY: ((3, 2, -7), (2, 1.8, 3)),
}
STUDY = """
[subject]
anatomy = "mouse.nii.gz"
size_mm = 1.5
tissues = { 1 = "muscle", 2 = "liver", 3 = "lungs", 4 = "kidney" }

[emission]
spectrum = "light.csv"
bands = ["600-620", "620-640", "650-670"]

[pose]
looks_at_mm = [0, 0, 0]
"""


def write_mouse(folder):
    first_mm = np.array([-10, -9, -16])
    at_mm = np.moveaxis(np.indices((81, 73, 129)), 0, -1) / 4 + first_mm
    labels = np.zeros(at_mm.shape[:3], np.uint8)
    for label, (centre_mm, axes_mm) in _SHAPES_MM.items():
        labels[np.linalg.norm((at_mm - centre_mm) / axes_mm, axis=-1) < 1] = label
    affine_mm = np.diag([0.25, 0.25, 0.25, 1])
    affine_mm[:3, 3] = first_mm
    write_nifti(folder / "mouse.nii.gz", labels, affine_mm)
    rows = (f"{nm},{np.exp(-(((nm - 610) / 55) ** 2)):.5f}\n" for nm in range(480, 790, 10))
    (folder / "light.csv").write_text("wavelength_nm,power\n" + "".join(rows))
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


class Mouse:
    """Its light comes from a finer mesh, with a skin of whole tetrahedra and other optics."""

    def __init__(self, study):
        self.fine = read_study(study, Ledger(), size_mm=0.7)
        self.study = read_study(study, Ledger())
        self.spectrum = self.study.settings.spectrum

    def light(self, *sources, factors=None):
        animal = Animal(self.fine.mesh, self.fine.optics, self.spectrum, sources, (0, 0, 0)).alive()
        glow = Emission(replace(animal, optics=with_factors(animal.optics, factors or {})), 0.7)
        surface, random, light = glow.mesh.surface, np.random.default_rng(0), {}
        for band in self.spectrum:
            clean = glow.exitance_nw_per_mm2(band)[surface.triangles].mean(axis=1)
            variance = 2e-6**2 + 1e-6 * clean.clip(0)
            light[band] = SurfaceLight(
                surface.centres_mm, random.normal(clean, np.sqrt(variance)), variance
            )
        return light

    def solve(self, light, optics_share=None):
        uncertainty = Uncertainty(optics_share, 0, self.study.spectral_slopes_per_nm)
        mesh, optics = self.study.mesh, self.study.optics
        return reconstruct(mesh, optics, self.spectrum, light, uncertainty=uncertainty)


def assert_within_bars(source, position_mm, power_nw, times=2.5):
    assert abs(source.power_nw - power_nw) < times * source.power_sd_nw
    misses_mm = abs(np.subtract(source.position_mm, position_mm))
    assert (misses_mm < times * np.array(source.position_sd_mm)).all()
