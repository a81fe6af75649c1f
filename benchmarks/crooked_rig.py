"""Calibrate, scan and replay with the axis and the subject out of place, and the source fading.

python benchmarks/crooked_rig.py

A cylinder's turn about its own axis cannot be seen, so the cube is turned and the cylinder tilted.
"""

import math
import tempfile

import bltomo
from hardware_sims.phantoms import PHANTOMS

# The subject's turn, and the half-life that takes 30% off during each phantom's scan.
CASES = {"cube": ([0, 0, 5], 238), "cylinder": ([3, -4, 0], 1900)}
TRUTH = """seed = 3
distance_mm = 133
focal_length_px = 2700
axis_offset_mm = 2
axis_tilt_deg = [0.71, -0.71]
subject_shift_mm = [1, -1, 0.5]
subject_rotation_deg = {}
half_life_s = {}"""


def row(phantom: str, scratch: str, *, corrected: bool) -> str:
    lab = bltomo.init(scratch, phantom=phantom)
    rig, study, calibration = lab / "rig.toml", lab / "study.toml", lab / "c.h5"
    rig.write_text(rig.read_text().replace("seed = 0", TRUTH.format(*CASES[phantom])))
    if corrected:
        text = study.read_text().replace("repeats = 0", "repeats = 1")
        study.write_text(text.replace("photographs = false", "photographs = true"))
    bltomo.calibrate(rig, calibration, geometry=corrected, report=False)
    session = bltomo.scan(study, lab / "s.h5", rig=rig, calibration=calibration)
    found = bltomo.replay(session.path, lab, report=False).sources

    lights = [record for record in session.records.values() if record.kind == "light"]
    lasted_s = lights[-1].started_s + lights[-1].exposure_s - lights[0].started_s
    errors = []
    for ball in PHANTOMS[phantom].sources if found else ():
        gap_mm, power_nw = min(
            (math.dist(s.position_mm, ball.position_mm), s.power_nw) for s in found
        )
        errors.append(f"{gap_mm:.2f} mm, {power_nw / ball.power_nw - 1:+z.0%}")
    faded = 1 - 0.5 ** (lasted_s / CASES[phantom][1])
    return f"| {phantom} | {faded:.0%} | {corrected} | {len(found)} | {'; '.join(errors)} |"


if __name__ == "__main__":
    print("| Phantom | Faded by | Corrected | Sources found | Error of each true source |")
    for name in CASES:
        for is_corrected in True, False:
            with tempfile.TemporaryDirectory() as folder:
                print(row(name, folder, corrected=is_corrected), flush=True)
