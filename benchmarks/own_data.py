"""Meshing, named tissues and growth curves.

python -m benchmarks.own_data DIGIMOUSE.nii.gz LABELS.csv [meshing] [bands] [growth]
"""

import argparse
import math
import re
import tempfile
from pathlib import Path

import numpy as np

import bltomo
from benchmarks.accuracy import timed
from bltomo.formats.ledger import Ledger
from bltomo.study import read_study
from reconstruction import GlowingBall, Optics, SurfaceLight, Tissue, predict, reconstruct
from reconstruction.optics.band_names import edges_nm
from reconstruction.optics.tissue_library import TISSUES, library_name

STUDY = """[subject]
anatomy = "{anatomy}"
tissues = "{labels}"
stand_ins = {{ skin = "muscle", "*" = "muscle" }}
crop = {{ from_mm = [0, 32, 0], to_mm = [38, 72, 21] }}
skin_mm = 0
{size}
[spectrum]
"575-625" = 0.38
"625-675" = 0.43
"675-725" = 0.19
"""
PLACES_MM = {
    "liver": (17, 50, 9),
    "kidney": (11.5, 59, 15),
    "lung": (13, 43, 12),
    "belly": (19, 61, 6),
}
WAVELENGTHS_PER_BAND, PHOTONS_PER_WAVELENGTH, PHOTONS = 10, 30_000, 100_000
DOUBLING_DAYS = 4.5


def meshing(anatomy: Path, _: Path, folder: Path) -> None:
    time_s = timed("mesh", anatomy, "-o", folder / "a.vtu", "--size-mm", 1)
    mesh, voxels = bltomo.inspect(folder / "a.vtu"), bltomo.inspect(anatomy)
    print(
        f"{time_s:.1f} s, {mesh['nodes']} nodes, volume "
        f"{mesh['volume_mm3'] / voxels['volume_mm3'] - 1:+.2%}, dihedral angles "
        f"{np.round(mesh['dihedral_angles_deg'])}"
    )


def bands(anatomy: Path, labels: Path, folder: Path) -> None:
    """Monte Carlo at ten wavelengths in each band, on a finer mesh than the reconstruction's."""

    def study(size: str):
        paths = {"anatomy": anatomy.resolve().as_posix(), "labels": labels.resolve().as_posix()}
        (folder / "study.toml").write_text(STUDY.format(size=size, **paths))
        return read_study(folder / "study.toml", Ledger())

    fine, usual = study("size_mm = 0.8"), study("")
    spectrum = usual.settings.spectrum

    def optics_at(wavelengths_nm: dict[str, float]) -> Optics:
        def tissue(name: str) -> Tissue:
            like = TISSUES["muscle" if name == "skin" else library_name(name) or "muscle"]
            return Tissue(name, {band: like.at(nm) for band, nm in wavelengths_nm.items()})

        return Optics({label: tissue(each.name) for label, each in fine.optics.tissues.items()})

    centres = optics_at({band: np.mean(edges_nm(band)) for band in spectrum})
    print("| Source in | Across each band | At each band's centre |")
    for name, place_mm in PLACES_MM.items():
        ball, light = GlowingBall(place_mm, 0.7, 1.0), {}
        for band, share in spectrum.items():
            steps_nm = np.linspace(*edges_nm(band), 2 * WAVELENGTHS_PER_BAND + 1)[1::2]
            parts = {f"{nm:g}": nm for nm in steps_nm}
            shares = dict.fromkeys(parts, share / len(parts))
            lights = predict(
                fine.mesh,
                optics_at(parts),
                shares,
                [ball],
                model="monte-carlo",
                photons=PHOTONS_PER_WAVELENGTH,
            )
            total = sum(each.light.exitance_nw_per_mm2 for each in lights.values())
            skin = fine.mesh.surface
            light[band] = SurfaceLight(skin.centres_mm, total).subset(abs(skin.normals[:, 1]) < 0.9)
        errors = []
        for optics in usual.optics, centres:
            found = reconstruct(usual.mesh, optics, spectrum, light).sources
            gap_mm = math.dist(found[0].position_mm, place_mm)
            power = f"{found[0].power_nw - 1:+z.0%} ± {found[0].power_sd_nw:.0%}"
            errors.append(f"{gap_mm:.2f} mm, {power} ({len(found)} found)")
        tissue = fine.optics.tissues[fine.mesh.label_at(np.array(place_mm))].name
        print(f"| {name} ({tissue}) | {' | '.join(errors)} |", flush=True)


def growth(_: Path, __: Path, folder: Path) -> None:
    """A ball in a lung grows at a steady density, lit by Monte Carlo on the rig's finer mesh."""
    lab = bltomo.init(folder / "lab")
    rig, calibration = lab / "rig.toml", lab / "calibration.h5"
    bltomo.calibrate(rig, calibration, report=False)
    study, text = lab / "study.toml", rig.read_text().partition("[[simulation.sources]]")[0]
    study.write_text(re.sub(r'(?m)" = (120|60)$', '" = "auto"', study.read_text()))
    for day in range(0, 20, 2):
        size = 2 ** (day / DOUBLING_DAYS)
        rig.write_text(
            f'{text}model = "monte-carlo"\nphotons = {PHOTONS}\n[[simulation.sources]]\n'
            f"position_mm = [-5, 5, 15]\nradius_mm = {size ** (1 / 3)}\npower_nw = {0.3 * size}\n"
        )
        who = {"subject": "m1", "day": day}
        bltomo.scan(study, lab / f"day{day:02}.h5", rig=rig, calibration=calibration, **who)
    sessions = sorted(lab.glob("day*.h5"))
    for jobs in 1, 2:
        print(
            f"--jobs {jobs}: {timed('replay', *sessions, '-o', lab / 'out', '--jobs', jobs):.0f} s"
        )
    print(f"True: {DOUBLING_DAYS} days.", (lab / "out" / "growth.csv").read_text())


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (meshing, bands, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("anatomy", type=Path)
    parser.add_argument("labels", type=Path)
    parser.add_argument("parts", nargs="*", default=PARTS)
    asked = parser.parse_args()
    for part in asked.parts:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](asked.anatomy, asked.labels, Path(scratch))
