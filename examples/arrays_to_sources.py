"""From arrays to sources

NumPy arrays of raw counts go through calibration, mapping onto a mesh, and reconstruction, with no
rig file and no study. The simulated rig supplies the arrays here. Replace the first part with your
own camera's frames.
"""

import matplotlib.pyplot as plt
import numpy as np

from calibration import CameraGeometry, fit_calibration
from hardware_sims import SimulatedRig
from processing import map_frames, to_radiance
from reconstruction import GlowingBall, reconstruct

BAND, BINNING, EXPOSURE_S, ANGLES_DEG = "625-675", 8, 4.0, [0, 90, 180, 270]
truth = GlowingBall(position_mm=(7, -4, 18), radius_mm=1, power_nw=8)

# 1. Take raw frames: dark ones, the integrating sphere at five levels, and the subject.
with SimulatedRig("thorax", sources=[truth], mesh_size_mm=1.3) as rig:

    def expose(count, open_shutter=True):
        rig.settle()
        return [rig.camera.expose(EXPOSURE_S, open_shutter=open_shutter) for _ in range(count)]

    rig.camera.set_binning(BINNING)
    rig.camera.cool_to(-110)
    darks, sphere, levels, views = expose(3, open_shutter=False), [], [], []
    for level in 1, 2, 4, 5, 6:
        rig.sphere.set_level(level)
        sphere.append(expose(2))
        levels.append(rig.sphere.exitance_nw_per_mm2(BAND))
    rig.sphere.switch_off()
    for angle_deg in ANGLES_DEG:
        rig.stage.turn_to(angle_deg)
        views += expose(1)

# 2. Calibrate. The geometry must be in the pixels of the frames, which are binned.
geometry = CameraGeometry.side_on(rig.distance_mm, rig.focal_length_px, rig.principal_point_px)
calibration = fit_calibration(
    {BAND: sphere},
    darks,
    {BAND: levels},
    exposure_s=EXPOSURE_S,
    binning=BINNING,
    geometry=geometry.binned(BINNING),
)

# 3. Map the frames onto a mesh, which is not the one that the light was simulated on.
mesh = rig.mesh(size_mm=2.0)
mapped = map_frames(
    {BAND: views},
    darks,
    calibration,
    mesh,
    angles_deg=ANGLES_DEG,
    exposures_s=EXPOSURE_S,
    refractive_index=rig.optics.refractive_index,
    looks_at_mm=rig.centre_mm,
)

# 4. Reconstruct.
result = reconstruct(mesh, rig.optics, rig.spectrum, mapped.measurement, model="diffusion")
print(f"True:  {truth.power_nw:.2f} nW at {truth.position_mm} mm")
for source in result.sources:
    place = np.round(source.position_mm, 2)
    print(f"Found: {source.power_nw:.2f} ± {source.power_sd_nw:.2f} nW at {place} mm")
for warning in (*mapped.warnings, *result.warnings):
    print("Warning:", warning)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
radiance = to_radiance(views[0], darks, calibration, band=BAND, exposure_s=EXPOSURE_S)
figure.colorbar(left.imshow(radiance, cmap="magma"), label="Radiance (nW/mm²/sr)")
left.set(title="The frame at 0° (masked: white)", xlabel="Column", ylabel="Row")
light = mapped.measurement[BAND]
order = np.argsort(light.exitance_nw_per_mm2)  # the brightest points go on top
dots = right.scatter(
    *light.points_mm[order, :2].T, c=light.exitance_nw_per_mm2[order], cmap="magma"
)
figure.colorbar(dots, label="Exitance (nW/mm²)")
right.plot(*truth.position_mm[:2], "ko", fillstyle="none", markersize=12, label="True source")
right.plot(*np.array([s.position_mm[:2] for s in result.sources]).T, "r+", label="Reconstructed")
right.set(title="The mapped light, from above", xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
figure.legend(loc="outside lower right", ncols=2)
figure.savefig("arrays_to_sources.png", dpi=100)
