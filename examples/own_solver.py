"""Plug in your own solver

This example reconstructs with an algorithm that bltomo does not have: non-negative least squares
with a Tikhonov penalty, in a few lines of SciPy. bltomo supplies the sensitivity matrix, the data
and their weights. It then lists the sources in the density that comes back, and checks the fit.

The light is simulated with SP3 on a fine mesh, and reconstructed with diffusion on a coarser one.
To get the same arrays without running a solver, call `reconstruction.linear_problem`.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import nnls

from reconstruction import (
    Coefficients,
    Cylinder,
    GlowingBall,
    LinearProblem,
    Optics,
    SurfaceLight,
    Tissue,
    mesh_body,
    predict,
    reconstruct,
)


def ridge_nnls(problem: LinearProblem, regularisation: float) -> np.ndarray:
    """Return the source density at each node, in nW/mm³."""
    matrix = problem.weights[:, None] * problem.sensitivity_mm
    data = problem.weights * problem.exitance_nw_per_mm2
    # Without column normalisation, the penalty would favour nodes near the surface.
    norms = np.linalg.norm(matrix, axis=0)
    stacked = np.vstack([matrix / norms, np.sqrt(regularisation) * np.eye(len(norms))])
    solution, _ = nnls(stacked, np.append(data, np.zeros(len(norms))))
    return solution / norms


body = Cylinder(centre_mm=(0, 0, 0), radius_mm=10, height_mm=16)
muscle = {"620 nm": Coefficients(0.04, 1.0), "660 nm": Coefficients(0.01, 0.9)}
optics = Optics({1: Tissue("muscle", muscle)})
spectrum = {"620 nm": 0.30, "660 nm": 0.15}
truth = [GlowingBall((4, 3, 0), 1, power_nw=5), GlowingBall((-5, -2, 0), 1, power_nw=3)]

random, measurement = np.random.default_rng(0), {}
for band, each in predict(mesh_body(body, 1.0), optics, spectrum, truth, model="sp3").items():
    noisy = each.light.exitance_nw_per_mm2 * random.normal(1, 0.05, len(each.light.points_mm))
    measurement[band] = SurfaceLight(each.light.points_mm, noisy)

mesh = mesh_body(body, size_mm=1.6)
options = {"model": "diffusion", "parameters": {"regularisation": 0.003}}
result = reconstruct(mesh, optics, spectrum, measurement, method=ridge_nnls, **options)
for source in result.sources:
    print(f"{source.power_nw:.2f} nW at {np.round(source.position_mm, 1)} mm")
for band, fit in result.fits.items():
    print(f"{band}: the relative residual is {fit.misfit_share:.0%}")
print("Warnings:", *result.warnings or ["none"])

in_slice = np.isclose(mesh.nodes_mm[:, 2], 0)
x_mm, y_mm, _ = mesh.nodes_mm[in_slice].T
figure, axes = plt.subplots(figsize=(6, 4.8), layout="constrained")
image = axes.tripcolor(x_mm, y_mm, result.density_nw_per_mm3[in_slice], shading="gouraud")
axes.plot(*np.transpose([ball.position_mm[:2] for ball in truth]), "r+", ms=12, label="truth")
axes.set(xlabel="x (mm)", ylabel="y (mm)", title=f"{result.method}, at z = 0", aspect="equal")
axes.legend()
figure.colorbar(image, label="Source density (nW/mm³)")
figure.savefig("own_solver.png", dpi=120)
