"""Planning a scan before the animal is anaesthetised.

How long will the scan take, and will a tumour be bright enough to see? `bltomo.dry_run` answers the
first question without touching the rig. For the second, `bltomo.simulate` predicts the light on the
skin, and the calibration converts that to the counts that the camera would record in each band.
"""

import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bltomo

POWER_NW = 1  # about 3 × 10⁹ photons/s
DEPTHS_MM = [2, 4, 6, 8, 10]

# The simulated rig, with a cylindrical phantom of radius 12 mm. Use your own files in their place.
bltomo.init(".")
calibration = bltomo.calibrate("rig.toml", "calibration.h5", report=False)
exposures_s = tomllib.loads(Path("study.toml").read_text("utf-8"))["scan"]["exposure_s"]

plan = bltomo.dry_run("study.toml", rig="rig.toml", calibration="calibration.h5")
print(f"The scan has {len(plan.frames)} frames, and takes {plan.duration_s / 60:.0f} minutes.")

peak_counts = {band: [] for band in exposures_s}
for depth_mm in DEPTHS_MM:
    tumour = bltomo.GlowingBall(position_mm=(12 - depth_mm, 0, 15), radius_mm=1, power_nw=POWER_NW)
    bltomo.simulate("study.toml", "light.csv", sources=[tumour], model="diffusion")
    exitance = np.genfromtxt("light.csv", delimiter=",", names=True, deletechars="")
    for band, exposure_s in exposures_s.items():
        # A slope is the exitance, in nW/mm², that gives one count in the calibration's exposure.
        counts_per_s = exitance[band].max() / calibration.lines[band].slope / calibration.exposure_s
        peak_counts[band].append(counts_per_s * exposure_s)

figure, axes = plt.subplots(figsize=(7.6, 4.8), layout="constrained")
for band, counts in peak_counts.items():
    print(f"Band {band} peaks at {counts[-1]:.0f} counts for a tumour {DEPTHS_MM[-1]} mm deep.")
    axes.semilogy(DEPTHS_MM, counts, "o-", label=f"{band} nm, exposed for {exposures_s[band]} s")
sensor = calibration.sensor
axes.axhline(sensor.saturation_counts, color="black", linestyle="--", label="saturation")
axes.axhline(3 * sensor.read_noise_counts, color="black", linestyle=":", label="3 × read noise")
axes.set(
    xlabel="Depth of the tumour (mm)",
    ylabel="Brightest pixel (counts above dark)",
    title=f"Expected signal from a tumour of {POWER_NW} nW",
)
figure.legend(loc="outside lower center", ncols=3, frameon=False)
figure.savefig("plan_a_scan.png", dpi=130)
