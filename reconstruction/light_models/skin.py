"""A living animal's skin, which scatters far more than the tissue under it.

No mesh resolves a layer so thin, so it is diluted over the outer tetrahedra.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from reconstruction.cache import cached
from reconstruction.geometry.mesh import SAMPLES, Mesh
from reconstruction.optics.band_parts import wavelength_nm
from reconstruction.optics.coefficients import Medium, Optics
from reconstruction.optics.tissue_library import TISSUES
from reconstruction.parallel import cores
from reconstruction.types import Floats

_SPREAD_THICKNESSES = 3.0
_MIN_SPREAD_MM = 1.2


def node_depths_mm(mesh: Mesh) -> Floats:
    """(N,): each node's depth under the plane of the surface triangle whose centre is nearest."""

    def measure() -> Floats:
        surface = mesh.surface
        _, nearest = KDTree(surface.centres_mm).query(mesh.nodes_mm, eps=0.1, workers=cores())
        offsets_mm = surface.centres_mm[nearest] - mesh.nodes_mm
        depths_mm = abs(np.vecdot(offsets_mm, surface.normals[nearest]))
        depths_mm[surface.triangles] = 0
        return np.asarray(depths_mm)

    return cached(mesh, "depths", None, measure)


def skin_shares(mesh: Mesh, skin_mm: float) -> Floats:
    """(T,): the volume fractions of skin. They fall linearly with depth, and total `skin_mm`."""

    def dilute() -> Floats:
        spread_mm = max(_SPREAD_THICKNESSES * skin_mm, _MIN_SPREAD_MM)
        depths_mm = SAMPLES @ node_depths_mm(mesh)[mesh.tetrahedra.T]
        profile = (1 - depths_mm / spread_mm).clip(0).mean(axis=0)
        return np.asarray(2 * skin_mm / spread_mm * profile, np.float32)

    return cached(mesh, "skin", skin_mm, dilute)


def medium_of(mesh: Mesh, optics: Optics, part: str) -> Medium:
    """One part of a band in every tetrahedron, with any skin."""
    bare, nm = optics.medium(mesh.labels, part), wavelength_nm(part)
    if not (optics.skin_mm and nm):
        return bare
    skin, shares = TISSUES["skin"].at(nm), skin_shares(mesh, optics.skin_mm)
    return replace(
        bare,
        mua_per_mm=bare.mua_per_mm + shares * (skin.mua_per_mm - bare.mua_per_mm),
        musp_per_mm=bare.musp_per_mm + shares * (skin.musp_per_mm - bare.musp_per_mm),
    )
