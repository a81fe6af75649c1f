"""The two kinds of source, their parameters, and their priors."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from reconstruction.types import Floats

POWER, CENTRE, RADIUS, SHAPE = 0, slice(1, 4), 4, slice(5, 10)
RADIUS_SCALE_MM = 1.7  # of a Rayleigh prior: median 34 mm³, and 1 in 40 over 410 mm³
SHAPE_SD = 0.13  # the longest axis is typically 1.4 times the shortest
_STARTING_RADIUS_MM = 1.0


def _traceless_basis() -> Floats:
    """(5, 3, 3): orthonormal symmetric matrices."""
    x, y, z = np.eye(3)
    shears = [(np.outer(a, b) + np.outer(b, a)) / 2**0.5 for a, b in ((x, y), (y, z), (z, x))]
    return np.array([np.diag([1, -1, 0]) / 2**0.5, np.diag([1, 1, -2]) / 6**0.5, *shears])


_TRACELESS = _traceless_basis()


@dataclass(frozen=True, eq=False)
class OpticsPerturbation:
    """The first-order effect of a tumour's own optics on its light, as the tumour changes.

    The light model holds those optics at `centre_mm` and `radius_mm`. `slopes` (4, M) are the
    derivatives of the logarithm of the tumour's readings by x, y, z and the radius, per mm.
    """

    centre_mm: Floats
    radius_mm: float
    slopes: Floats

    def growth_mm(self, radius_mm: float) -> float:
        """The change of radius that the last slope multiplies, quadratic for small radii."""
        return (radius_mm - self.radius_mm) * (1 + min(radius_mm / self.radius_mm, 1)) / 2

    def log_factor(self, centre_mm: Floats, radius_mm: float) -> tuple[Floats, Floats]:
        """The log correction (M,), and its derivatives (4, M) by the centre and ln radius."""
        # The linearisation does not hold for a shift larger than the tumour, so that saturates.
        reach_mm, ratio = max(self.radius_mm, 1.0), min(radius_mm / self.radius_mm, 1)
        moved = np.tanh((centre_mm - self.centre_mm) / reach_mm)
        rates = np.r_[1 - moved**2, ratio * radius_mm]
        changes_mm = np.r_[reach_mm * moved, self.growth_mm(radius_mm)]
        return changes_mm @ self.slopes, rates[:, None] * self.slopes


@dataclass(frozen=True, eq=False)
class Focal:
    """A focal source: an ellipsoid that emits uniformly.

    Its ten `values` are ln power, the centre, ln of the radius of a sphere of equal volume, and the
    five components of a traceless matrix whose exponential stretches that sphere.
    """

    values: Floats
    perturbation: OpticsPerturbation | None = None

    @classmethod
    def at(cls, centre_mm: Floats, power_nw: float) -> "Focal":
        return cls(np.r_[math.log(power_nw), centre_mm, math.log(_STARTING_RADIUS_MM), np.zeros(5)])

    @classmethod
    def filling(cls, ellipsoid: TiltedEllipsoid, power_nw: float) -> "Focal":
        lengths_mm, rotation = np.linalg.eigh(ellipsoid.axes_mm)
        logarithm = rotation * np.log(lengths_mm) @ rotation.T
        shape = np.einsum("sij,ij->s", _TRACELESS, logarithm)
        return cls(np.r_[math.log(power_nw), ellipsoid.centre_mm, np.trace(logarithm) / 3, shape])

    @property
    def power_nw(self) -> float:
        return math.exp(self.values[POWER])

    @property
    def centre_mm(self) -> Floats:
        return self.values[CENTRE]

    @property
    def radius_mm(self) -> float:
        return math.exp(self.values[RADIUS])

    @cached_property
    def ellipsoid(self) -> TiltedEllipsoid:
        return TiltedEllipsoid(self.centre_mm, axes_mm(self.values))

    def axes_derivatives_mm(self) -> Floats:
        """(6, 3, 3): the derivatives of the axes by ln radius and, to second order, by shape."""
        axes = self.ellipsoid.axes_mm
        return np.concatenate([axes[None], (axes @ _TRACELESS + _TRACELESS @ axes) / 2])

    def prior(self) -> tuple[float, Floats, Floats]:
        """The cost of the size and shape, with half its gradient (10,) and curvature (10,)."""
        size, shape = self.radius_mm / RADIUS_SCALE_MM, self.values[SHAPE] / SHAPE_SD
        scale = 5 * math.log(2 * math.pi * SHAPE_SD**2)
        gradient = np.r_[np.zeros(4), size**2 - 2, shape / SHAPE_SD]
        curvature = np.r_[np.zeros(4), 2 + size**2, np.full(5, SHAPE_SD**-2)]
        return size**2 - 4 * math.log(size) + float(shape @ shape) + scale, gradient, curvature


@dataclass(frozen=True, eq=False)
class Organ:
    """A whole tissue that emits uniformly: its index among the labels, and ln power (1,)."""

    tissue: int
    values: Floats

    @classmethod
    def of(cls, tissue: int, power_nw: float) -> "Organ":
        return cls(tissue, np.log([power_nw]))

    @property
    def power_nw(self) -> float:
        return math.exp(self.values[POWER])

    def prior(self) -> tuple[float, Floats, Floats]:
        return 0.0, np.zeros(1), np.zeros(1)


Emitter = Focal | Organ
Emitters = tuple[Emitter, ...]


def axes_mm(values: Floats) -> Floats:
    """The ellipsoid's matrix (..., 3, 3) for a focal source's `values` (..., 10)."""
    stretch, rotation = np.linalg.eigh(np.einsum("...s,sij->...ij", values[..., SHAPE], _TRACELESS))
    lengths_mm = np.exp(stretch + values[..., RADIUS, None])
    return np.asarray((rotation * lengths_mm[..., None, :]) @ rotation.swapaxes(-1, -2))


def spans_of(emitters: Emitters) -> list[slice]:
    """The slice that each source's values occupy in the vector of all the parameters."""
    ends = np.cumsum([len(each.values) for each in emitters], dtype=int).tolist()
    return [slice(end - len(it.values), end) for it, end in zip(emitters, ends, strict=True)]


def moved(emitters: Emitters, step: Floats) -> Emitters:
    pairs = zip(emitters, spans_of(emitters), strict=True)
    return tuple(replace(each, values=each.values + step[span]) for each, span in pairs)


def focal_of(emitters: Emitters) -> list[Focal]:
    return [each for each in emitters if isinstance(each, Focal)]
