"""Reconstruct a source with error bars

This example runs the default method on arrays, and compares its estimate with the truth. The
method is Bayesian: it fits the optical coefficients together with the source, and its error bars
include the noise, the uncertainty of the optics and the error of the light model.

The light is simulated with SP3 on a fine mesh, in tissue that absorbs 20% more than we assume. It
is reconstructed with diffusion on a coarser mesh. The picture shows how the error bars narrow as
the noise falls, until the other uncertainties dominate.
"""

import matplotlib.pyplot as plt
import numpy as np

from reconstruction import (
    Coefficients,
    Cylinder,
    GlowingBall,
    Optics,
    SurfaceLight,
    Tissue,
    Uncertainty,
    mesh_body,
    predict,
    reconstruct,
)

body = Cylinder(centre_mm=(0, 0, 0), radius_mm=10, height_mm=24)
muscle = {"620 nm": Coefficients(0.04, 1.0), "660 nm": Coefficients(0.01, 0.9)}
optics = Optics({1: Tissue("muscle", muscle)})
spectrum = {"620 nm": 0.30, "660 nm": 0.15}
truth = GlowingBall(position_mm=(4, 0, 1), radius_mm=1, power_nw=5)  # 6 mm deep

true_optics = optics.scaled(absorption=1.2, scattering=1.0)
clean = predict(mesh_body(body, size_mm=1.0), true_optics, spectrum, [truth], model="sp3")

mesh, random = mesh_body(body, size_mm=1.5), np.random.default_rng(0)
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
for noise in 1e-3, 3e-4, 1e-4, 3e-5:  # the standard deviation at each point, in nW/mm²
    measurement = {
        band: SurfaceLight(
            each.light.points_mm, random.normal(each.light.exitance_nw_per_mm2, noise)
        )
        for band, each in clean.items()
    }
    # We admit that the coefficients may be wrong by about 20%.
    uncertainty = Uncertainty(optics_share=0.2)
    result = reconstruct(
        mesh, optics, spectrum, measurement, model="diffusion", uncertainty=uncertainty
    )
    source = result.sources[0]
    print(
        f"Noise {noise:.0e} nW/mm²: {source.power_nw:.2f} ± {source.power_sd_nw:.2f} nW, "
        f"{source.depth_mm:.2f} ± {source.depth_sd_mm:.2f} mm deep",
        *result.warnings,
    )
    left.errorbar(noise, source.power_nw, 2 * source.power_sd_nw, fmt="oC0", capsize=4)
    right.errorbar(noise, source.depth_mm, 2 * source.depth_sd_mm, fmt="oC0", capsize=4)

for axes, true_value, label in (left, truth.power_nw, "Power (nW)"), (right, 6, "Depth (mm)"):
    axes.axhline(true_value, color="black", linestyle="--", label="truth")
    axes.set(xscale="log", xlabel="Noise at each point (nW/mm²)", ylabel=label)
    axes.legend()
figure.suptitle("Estimates ± 2 standard deviations")
figure.savefig("error_bars.png", dpi=120)
