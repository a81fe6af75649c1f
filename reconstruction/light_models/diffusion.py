"""The diffusion approximation: −∇·(D ∇Φ) + μa Φ = Q, with exitance Φ / 2A."""

from scipy import sparse

from reconstruction.geometry.mesh import Mesh
from reconstruction.light_models.elements import Elements
from reconstruction.light_models.system import FiniteElementModel
from reconstruction.optics.coefficients import Medium
from reconstruction.optics.fresnel import boundary_factor


def diffusion(mesh: Mesh, medium: Medium) -> FiniteElementModel:
    diffusivity_mm = 1 / (3 * medium.attenuation_per_mm(1))
    escape = 1 / (2 * boundary_factor(medium.refractive_index))
    elements = Elements.of(mesh)
    operator = elements.matrix(
        elements.stiffness(diffusivity_mm)
        + elements.mass(medium.mua_per_mm)
        + escape * elements.boundary_mass
    )
    identity = sparse.eye_array(len(mesh.nodes_mm), format="csr")
    return FiniteElementModel(operator, inject=identity, extract=escape * identity)
