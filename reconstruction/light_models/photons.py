"""The Monte Carlo kernel: photon packets that travel from tetrahedron to tetrahedron.

`LANES` packets move in lockstep. Flight and scattering have no branches, so the compiler can
vectorise them. Only the packets that reach a face are then handled one by one.
"""

import math
from typing import Any

import numba
import numpy as np

from reconstruction.types import Floats, Indices

Vector = tuple[float, float, float]
Packets = Any  # one record of _PACKET_RECORD

LANES = 64
_PACKET_RECORD = np.dtype(
    [
        ("place_mm", float, (3, LANES)),
        ("direction", float, (3, LANES)),
        ("optical_depth", float, LANES),  # the path so far, in absorption lengths
        ("free_path", float, LANES),  # what is left of this flight, in scattering lengths
        ("face", np.int64, LANES),  # the one just reached
        ("element", np.int64, LANES),
        ("number", np.int64, LANES),
        ("cell", float, (18, LANES)),
    ]
)
_MUA, _MUS = 16, 17
_NONE = -1
_SHORTEST_STEP_MM = 1e-7  # so that a packet on an edge or a node always moves on
_ROULETTE_DEPTH = 9.0
_SURVIVING_SHARE = 0.2

_compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy", forceinline=True)


def new_packets() -> Packets:
    packets = np.zeros(1, _PACKET_RECORD)[0]
    packets["element"], packets["cell"][_MUS] = _NONE, 1.0
    return packets


@_compiled
def walk(
    packets: Packets,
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
        for i in range(LANES):
            element, face = packets.element[i], packets.face[i]
            if element == _NONE and launched < len(elements):
                _launch(random, packets, i, starts_mm[launched])
                element, packets.number[i], launched = elements[launched], launched, launched + 1
            elif element == _NONE or face == _NONE:
                continue
            elif packets.optical_depth[i] > _ROULETTE_DEPTH and not _survives(random, packets, i):
                element = _NONE
            elif beyond[element, face] >= 0:
                element = beyond[element, face]
            elif not _reflect(packets, i, refractive_index, random.random()):
                exits[packets.number[i], 0] = 4 * element + face
                for corner in range(4):
                    share = max(_weight(packets, i, corner), 0.0)
                    exits[packets.number[i], 1 + corner] = share * math.exp(
                        -packets.optical_depth[i]
                    )
                element = _NONE

            packets.element[i] = element
            if element == _NONE:
                ended += 1
            else:
                for row in range(18):
                    packets.cell[row, i] = cells[element, row]

        # Each packet takes its own entry from a random place in each shuffled table.
        entries = draws.shape[1] - LANES
        polar, azimuth = int(random.random() * entries), int(random.random() * entries)
        _fly(packets, draws, polar, azimuth, int(random.random() * entries))
    return exits


@_compiled
def _fly(packets: Packets, draws: Floats, polar: int, azimuth: int, flight: int) -> None:
    """Move each packet to its next face or, if that comes first, to its next scattering."""
    cos_polar, sin_polar, free_paths = draws[0, polar:], draws[1, polar:], draws[4, flight:]
    cos_azimuth, sin_azimuth = draws[2, azimuth:], draws[3, azimuth:]
    for i in range(LANES):
        old = _direction(packets, i)
        step_mm, face = packets.free_path[i] / packets.cell[_MUS, i], _NONE
        for corner in range(4):
            rate = _dot(_gradient(packets, i, corner), old)
            gap_mm = -_weight(packets, i, corner) / min(rate, -1e-30)
            is_first = (rate < 0) & (gap_mm < step_mm)
            step_mm, face = (gap_mm if is_first else step_mm), (corner if is_first else face)
        step_mm = max(step_mm, _SHORTEST_STEP_MM)

        sine = sin_polar[i]
        new = _turned(old, sine * cos_azimuth[i], sine * sin_azimuth[i], cos_polar[i])
        left, fresh = packets.free_path[i] - step_mm * packets.cell[_MUS, i], free_paths[i]
        for axis in range(3):
            packets.place_mm[axis, i] += step_mm * old[axis]
            packets.direction[axis, i] = new[axis] if face == _NONE else old[axis]
        packets.free_path[i] = fresh if face == _NONE else left
        packets.optical_depth[i] += step_mm * packets.cell[_MUA, i]
        packets.face[i] = face


@_compiled
def _turned(direction: Vector, first: float, second: float, along: float) -> Vector:
    """The vector with these components across and along `direction`, by Householder reflection."""
    x, y, z = direction
    sign, lean = math.copysign(1.0, z), first * x + second * y
    shared = along - lean / (1 + sign * z)
    return first + x * shared, second + y * shared, z * along - sign * lean


@_compiled
def _launch(random: np.random.Generator, packets: Packets, i: int, start_mm: Floats) -> None:
    z, azimuth = 2 * random.random() - 1, 2 * math.pi * random.random()
    direction = (
        math.sqrt(1 - z * z) * math.cos(azimuth),
        math.sqrt(1 - z * z) * math.sin(azimuth),
        z,
    )
    for axis in range(3):
        packets.place_mm[axis, i], packets.direction[axis, i] = start_mm[axis], direction[axis]
    packets.optical_depth[i], packets.free_path[i] = 0.0, -math.log(1 - random.random())


@_compiled
def _survives(random: np.random.Generator, packets: Packets, i: int) -> bool:
    """Russian roulette: the few faint packets that go on carry the weight of the rest."""
    packets.optical_depth[i] += math.log(_SURVIVING_SHARE)
    return random.random() < _SURVIVING_SHARE


@_compiled
def _reflect(packets: Packets, i: int, n: float, chance: float) -> bool:
    """Reflect the packet at the surface, if `chance` is under the Fresnel reflectance."""
    inward = _gradient(packets, i, packets.face[i])
    size = math.sqrt(_dot(inward, inward))
    u = -_dot(inward, _direction(packets, i)) / size
    t = math.sqrt(max(1 - n * n * (1 - u * u), 0.0))
    if chance >= (((n * u - t) / (n * u + t)) ** 2 + ((n * t - u) / (n * t + u)) ** 2) / 2:
        return False
    for axis in range(3):
        packets.direction[axis, i] += 2 * u * inward[axis] / size
    return True


@_compiled
def _weight(packets: Packets, i: int, corner: int) -> float:
    place_mm = packets.place_mm[0, i], packets.place_mm[1, i], packets.place_mm[2, i]
    return _dot(_gradient(packets, i, corner), place_mm) + float(packets.cell[4 * corner + 3, i])


@_compiled
def _gradient(packets: Packets, i: int, corner: int) -> Vector:
    return (
        packets.cell[4 * corner, i],
        packets.cell[4 * corner + 1, i],
        packets.cell[4 * corner + 2, i],
    )


@_compiled
def _direction(packets: Packets, i: int) -> Vector:
    return packets.direction[0, i], packets.direction[1, i], packets.direction[2, i]


@_compiled
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
