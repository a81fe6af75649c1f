"""Meshes, tissue optics, light models and solvers: from light on the surface to its sources."""

from reconstruction.inversion import reconstruct
from reconstruction.measurement import SurfaceLight
from reconstruction.mesh import Mesh
from reconstruction.optics import Coefficients, Optics, Tissue
from reconstruction.result import Reconstruction, Source
from reconstruction.types import ReconstructionError

__all__ = [
    "Coefficients",
    "Mesh",
    "Optics",
    "Reconstruction",
    "ReconstructionError",
    "Source",
    "SurfaceLight",
    "Tissue",
    "reconstruct",
]
