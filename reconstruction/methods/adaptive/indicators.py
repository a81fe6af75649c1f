"""Which tetrahedra the adaptive method refines."""

import numpy as np

from reconstruction.problem import Problem
from reconstruction.types import Flags, Floats


def flux_errors(problem: Problem, band: str, load_nw: Floats) -> Floats:
    """(T,): the energy norm of the difference between the computed and the smoothed flux.

    This is the error estimator of Zienkiewicz and Zhu. The true flux is continuous, and the
    computed one is not.
    """
    mesh = problem.mesh
    field = problem.light_model(band).exitance(load_nw)
    diffusivity_mm = 1 / (3 * problem.optics.medium(mesh.labels, band).attenuation_per_mm(1))
    gradients = np.einsum("tc,tcx->tx", field[mesh.tetrahedra], mesh.gradients_per_mm)
    flux = diffusivity_mm[:, None] * gradients
    at_nodes = np.zeros_like(mesh.nodes_mm)
    np.add.at(at_nodes, mesh.tetrahedra, (flux * mesh.volumes_mm3[:, None] / 4)[:, None])
    gaps = (at_nodes / mesh.node_volumes_mm3[:, None])[mesh.tetrahedra] - flux[:, None]
    return np.asarray(np.square(gaps).mean(axis=(1, 2)) * mesh.volumes_mm3 / diffusivity_mm)


def largest(indicators: Floats, share: float, most: int) -> Flags:
    """The fewest of `indicators` that hold `share` of their sum, and no more than `most`."""
    order = np.argsort(-indicators, kind="stable")
    before = np.cumsum(indicators[order]) - indicators[order]
    chosen = np.zeros(len(indicators), dtype=bool)
    chosen[order[before < share * indicators.sum()][:most]] = True
    return chosen
