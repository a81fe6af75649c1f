"""Third-order simplified spherical harmonics (Klose and Larsen 2006), with Fresnel boundaries.

Two coupled diffusion equations in φ1 and φ2; the fluence rate is φ1 − 2 φ2 / 3.
"""

import numpy as np
from scipy import sparse

from reconstruction.geometry.mesh import Mesh
from reconstruction.light_models.elements import Elements
from reconstruction.light_models.system import FiniteElementModel
from reconstruction.optics.coefficients import Medium
from reconstruction.optics.fresnel import reflectance_moment
from reconstruction.types import Floats

_FLUENCE = np.array([[1.0], [-2 / 3]])


def sp3(mesh: Mesh, medium: Medium) -> FiniteElementModel:
    mu_1, mu_2, mu_3 = (medium.attenuation_per_mm(order) for order in (1, 2, 3))
    escape = escape_matrix(medium.refractive_index)
    elements = Elements.of(mesh)
    absorption, coupling = elements.mass(medium.mua_per_mm), _FLUENCE @ _FLUENCE.T
    blocks = [
        absorbed * absorption + escaped * elements.boundary_mass
        for absorbed, escaped in zip(coupling.flat, escape.flat, strict=True)
    ]
    blocks[0] += elements.stiffness(1 / (3 * mu_1))
    blocks[3] += elements.stiffness(1 / (7 * mu_3)) + elements.mass(5 / 9 * mu_2)
    identity = sparse.eye_array(len(mesh.nodes_mm), format="csr")
    return FiniteElementModel(
        operator=elements.coupled(blocks),
        inject=sparse.vstack([share * identity for share in _FLUENCE.flat], "csr"),
        extract=sparse.hstack([share * identity for share in escape[0]], "csr"),
    )


def escape_matrix(n: float) -> Floats:
    """(2, 2): turns (φ1, φ2) into their outward fluxes, of which the first is the exitance."""
    r1, r2, r3, r4, r5, r6 = (reflectance_moment(order, n) for order in range(1, 7))
    a2 = -9 / 4 * r1 + 15 / 2 * r3 - 25 / 4 * r5
    b2 = 63 / 4 * r2 - 105 / 2 * r4 + 175 / 4 * r6
    c = -3 / 2 * r1 + 5 / 2 * r3
    d = 3 / 2 * r2 - 5 / 2 * r4
    flux_terms = [[1 + 3 * r2, -7 * d], [-3 * d, 1 + b2]]
    field_terms = [[1 / 2 - r1, -1 / 8 - c], [-1 / 8 - c, 7 / 24 + a2]]
    return np.linalg.solve(flux_terms, field_terms)
