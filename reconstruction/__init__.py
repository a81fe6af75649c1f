"""Meshes, tissue optics, light models and solvers: from light on the surface to its sources."""

from reconstruction.balls import GlowingBall
from reconstruction.inversion import reconstruct
from reconstruction.measurement import SurfaceLight
from reconstruction.mesh import Mesh
from reconstruction.optics import Coefficients, Optics, Tissue
from reconstruction.prediction import predict
from reconstruction.problem import Uncertainty
from reconstruction.regions import Region
from reconstruction.result import Reconstruction, Source
from reconstruction.shapes import Box, Ellipsoid, Shell
from reconstruction.types import ReconstructionError

__all__ = [
    "Box",
    "Coefficients",
    "Ellipsoid",
    "GlowingBall",
    "Mesh",
    "Optics",
    "Reconstruction",
    "ReconstructionError",
    "Region",
    "Shell",
    "Source",
    "SurfaceLight",
    "Tissue",
    "Uncertainty",
    "predict",
    "reconstruct",
]
