"""Predict the light on a phantom

This example solves the forward problem: given a source inside a body, how much light leaves each
part of the surface? The body is a cylinder of muscle-like tissue, and the source is 5 mm deep.

Tissue absorbs yellow light far more than red, so the yellow spot is fainter and narrower. That
difference tells a multispectral reconstruction the depth. The example also compares two
light models. Diffusion agrees with SP3 in the red, but predicts less light where absorption is
strong.
"""

import matplotlib.pyplot as plt
import numpy as np

from reconstruction import Coefficients, Cylinder, GlowingBall, Optics, Tissue, mesh_body, predict

# Every tetrahedron of this mesh has the tissue label 1.
mesh = mesh_body(Cylinder(centre_mm=(0, 0, 0), radius_mm=10, height_mm=24), size_mm=0.8)
muscle = {
    "580 nm": Coefficients(mua_per_mm=0.25, musp_per_mm=0.9),
    "620 nm": Coefficients(mua_per_mm=0.06, musp_per_mm=0.8),
    "660 nm": Coefficients(mua_per_mm=0.015, musp_per_mm=0.7),
}
optics = Optics({1: Tissue("muscle", muscle)}, refractive_index=1.37)

# The spectrum gives the fraction of the source's power that falls in each band.
spectrum = {"580 nm": 0.25, "620 nm": 0.30, "660 nm": 0.15}
source = GlowingBall(position_mm=(5, 0, 0), radius_mm=1, power_nw=10)

figure, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
colours = {"580 nm": "goldenrod", "620 nm": "orangered", "660 nm": "darkred"}
for model, line in ("sp3", "-"), ("diffusion", "--"):
    for band, prediction in predict(mesh, optics, spectrum, [source], model=model).items():
        print(f"{model:>9}, {band}: {prediction.escaped_share:.1%} of the light escapes")

        # Follow the ring of surface nodes around the cylinder, at the height of the source.
        x_mm, y_mm, z_mm = mesh.nodes_mm.T
        ring = np.flatnonzero(np.isclose(z_mm, 0) & np.isclose(np.hypot(x_mm, y_mm), 10))
        angles_deg = np.degrees(np.arctan2(y_mm[ring], x_mm[ring]))
        exitance = prediction.emitted_nw @ prediction.at_nodes_per_mm2[:, ring]
        order = np.argsort(angles_deg)
        label = f"{band}, {model}"
        axes.semilogy(angles_deg[order], exitance[order], line, color=colours[band], label=label)

axes.set(xlabel="Angle around the cylinder (degrees)", ylabel="Exitance (nW/mm²)")
axes.set_title("A 10 nW source, 5 mm under the surface")
axes.legend(ncols=2, loc="lower center", fontsize="small")
figure.savefig("forward_model.png", dpi=130)
