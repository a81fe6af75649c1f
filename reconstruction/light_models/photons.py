"""The Monte Carlo kernel: photon packets that walk from tetrahedron to tetrahedron.

A flock of packets moves in step. Flight and scattering have no branches, so the compiler does
several packets per instruction; only those that reach a face are then seen to singly.
"""

import math
from typing import Any

import numba
import numpy as np

from reconstruction.types import Floats, Indices

Vector = tuple[float, float, float]
Flock = Any  # one record of _FLOCK

PACKETS = 64
_FLOCK = np.dtype(
    [
        ("place_mm", float, (3, PACKETS)),
        ("heading", float, (3, PACKETS)),
        ("depth", float, PACKETS),  # the path so far, in absorption lengths
        ("free", float, PACKETS),  # what is left of this flight, in scattering lengths
        ("face", np.int64, PACKETS),  # the one just reached
        ("element", np.int64, PACKETS),
        ("number", np.int64, PACKETS),
        ("cell", float, (18, PACKETS)),
    ]
)
_MUA, _MUS = 16, 17
_NONE = -1
_SHORTEST_STEP_MM = 1e-7  # so that a packet on an edge or a node always moves on
_ROULETTE_DEPTH = 9.0
_SURVIVING_SHARE = 0.2

_compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy", forceinline=True)


def new_flock() -> Flock:
    flock = np.zeros(1, _FLOCK)[0]
    flock["element"], flock["cell"][_MUS] = _NONE, 1.0
    return flock


@_compiled
def walk(
    flock: Flock,
    random: np.random.Generator,
    starts_mm: Floats,
    elements: Indices,
    cells: Floats,
    beyond: Indices,
    draws: Floats,
    refractive_index: float,
) -> Floats:
    """(P, 5): where each packet left, as tetrahedron × 4 + face, then its weight by corner.

    Packets start at `starts_mm` (P, 3) in `elements` (P,). `cells` (T, 18) has four planes that
    turn (x, y, z, 1) into barycentric weights, then μa and μs. `beyond` (T, 4) is
    `Mesh.neighbours`, and `draws` is from `monte_carlo.scattering_draws`.
    """
    exits = np.zeros((len(elements), 5))
    launched = ended = 0
    while ended < len(elements):
        for i in range(PACKETS):
            element, face = flock.element[i], flock.face[i]
            if element == _NONE and launched < len(elements):
                _launch(random, flock, i, starts_mm[launched])
                element, flock.number[i], launched = elements[launched], launched, launched + 1
            elif element == _NONE or face == _NONE:
                continue
            elif flock.depth[i] > _ROULETTE_DEPTH and not _survives(random, flock, i):
                element = _NONE
            elif beyond[element, face] >= 0:
                element = beyond[element, face]
            elif not _reflect(flock, i, refractive_index, random.random()):
                exits[flock.number[i], 0] = 4 * element + face
                for corner in range(4):
                    share = max(_weight(flock, i, corner), 0.0)
                    exits[flock.number[i], 1 + corner] = share * math.exp(-flock.depth[i])
                element = _NONE

            flock.element[i] = element
            if element == _NONE:
                ended += 1
            else:
                for row in range(18):
                    flock.cell[row, i] = cells[element, row]

        # Each packet takes its own entry from a random place in each shuffled table.
        entries = draws.shape[1] - PACKETS
        polar, azimuth = int(random.random() * entries), int(random.random() * entries)
        _fly(flock, draws, polar, azimuth, int(random.random() * entries))
    return exits


@_compiled
def _fly(flock: Flock, draws: Floats, polar: int, azimuth: int, flight: int) -> None:
    """Move each packet to its next face or, if that comes first, to its next scattering."""
    cos_polar, sin_polar, free_paths = draws[0, polar:], draws[1, polar:], draws[4, flight:]
    cos_azimuth, sin_azimuth = draws[2, azimuth:], draws[3, azimuth:]
    for i in range(PACKETS):
        old = _heading(flock, i)
        step_mm, face = flock.free[i] / flock.cell[_MUS, i], _NONE
        for corner in range(4):
            rate = _dot(_gradient(flock, i, corner), old)
            gap_mm = -_weight(flock, i, corner) / min(rate, -1e-30)
            is_first = (rate < 0) & (gap_mm < step_mm)
            step_mm, face = (gap_mm if is_first else step_mm), (corner if is_first else face)
        step_mm = max(step_mm, _SHORTEST_STEP_MM)

        sine = sin_polar[i]
        new = _turned(old, sine * cos_azimuth[i], sine * sin_azimuth[i], cos_polar[i])
        left, fresh = flock.free[i] - step_mm * flock.cell[_MUS, i], free_paths[i]
        for axis in range(3):
            flock.place_mm[axis, i] += step_mm * old[axis]
            flock.heading[axis, i] = new[axis] if face == _NONE else old[axis]
        flock.free[i] = fresh if face == _NONE else left
        flock.depth[i] += step_mm * flock.cell[_MUA, i]
        flock.face[i] = face


@_compiled
def _turned(heading: Vector, first: float, second: float, along: float) -> Vector:
    """The vector with these parts across and along `heading`: a mirror takes ±z to `heading`."""
    x, y, z = heading
    sign, lean = math.copysign(1.0, z), first * x + second * y
    shared = along - lean / (1 + sign * z)
    return first + x * shared, second + y * shared, z * along - sign * lean


@_compiled
def _launch(random: np.random.Generator, flock: Flock, i: int, start_mm: Floats) -> None:
    z, azimuth = 2 * random.random() - 1, 2 * math.pi * random.random()
    heading = math.sqrt(1 - z * z) * math.cos(azimuth), math.sqrt(1 - z * z) * math.sin(azimuth), z
    for axis in range(3):
        flock.place_mm[axis, i], flock.heading[axis, i] = start_mm[axis], heading[axis]
    flock.depth[i], flock.free[i] = 0.0, -math.log(1 - random.random())


@_compiled
def _survives(random: np.random.Generator, flock: Flock, i: int) -> bool:
    """Russian roulette: the few faint packets that go on carry the weight of the rest."""
    flock.depth[i] += math.log(_SURVIVING_SHARE)
    return random.random() < _SURVIVING_SHARE


@_compiled
def _reflect(flock: Flock, i: int, n: float, chance: float) -> bool:
    """Mirror the heading in the skin, if `chance` is under Fresnel's reflectance."""
    inward = _gradient(flock, i, flock.face[i])
    size = math.sqrt(_dot(inward, inward))
    u = -_dot(inward, _heading(flock, i)) / size
    t = math.sqrt(max(1 - n * n * (1 - u * u), 0.0))
    if chance >= (((n * u - t) / (n * u + t)) ** 2 + ((n * t - u) / (n * t + u)) ** 2) / 2:
        return False
    for axis in range(3):
        flock.heading[axis, i] += 2 * u * inward[axis] / size
    return True


@_compiled
def _weight(flock: Flock, i: int, corner: int) -> float:
    place_mm = flock.place_mm[0, i], flock.place_mm[1, i], flock.place_mm[2, i]
    return _dot(_gradient(flock, i, corner), place_mm) + float(flock.cell[4 * corner + 3, i])


@_compiled
def _gradient(flock: Flock, i: int, corner: int) -> Vector:
    return flock.cell[4 * corner, i], flock.cell[4 * corner + 1, i], flock.cell[4 * corner + 2, i]


@_compiled
def _heading(flock: Flock, i: int) -> Vector:
    return flock.heading[0, i], flock.heading[1, i], flock.heading[2, i]


@_compiled
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
