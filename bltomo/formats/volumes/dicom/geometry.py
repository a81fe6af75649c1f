"""Put DICOM slices in order, and find the even grid on which they lie."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger
from bltomo.formats.volumes.dicom.slices import Slice
from bltomo.formats.volumes.stored import no_voxel_size, unplaced
from reconstruction.types import Floats

_EVEN_SHARE = 0.2  # of a slice
_UPRIGHT = 1, 0, 0, 0, 1, 0
_COPY_AGAIN = "Slices are missing, or are there twice. Copy or export the series again."


def stacked(
    slices: Sequence[Slice], path: Path, ledger: Ledger, *, is_sized: bool
) -> tuple[list[Slice], Floats]:
    """The slices in order, and the affine (4, 4) from their indices to DICOM's coordinates.

    The third axis comes from the slices' positions, which allows for a tilted gantry. If the user
    gives the voxels' size, the volume `is_sized`, and the file need not state it.
    """
    planes_mm = np.array([_plane_mm(each, path, is_sized) for each in slices])
    if len({it.shape for it in slices}) > 1 or not np.allclose(planes_mm, planes_mm[0], atol=1e-4):
        raise InputError(f"{path}: the slices differ in size or direction. Export one volume.")
    if not (length := np.linalg.norm(normal := np.cross(*planes_mm[0]))):
        raise InputError(f"{path}: its ImageOrientationPatient is no plane. Export it again.")
    if not slices[0].orientation:
        ledger.warnings.append(unplaced(path))
    normal /= length
    origins_mm = _origins_mm(slices, normal, path, ledger, is_sized)
    order = _order(slices, origins_mm @ normal)
    ordered, origins_mm = [slices[index] for index in order], origins_mm[order]
    affine_mm = np.eye(4)
    affine_mm[:3] = np.c_[
        planes_mm[0].T, _step_mm(ordered, origins_mm, normal, path), origins_mm[0]
    ]
    return ordered, affine_mm


def _plane_mm(each: Slice, path: Path, is_sized: bool) -> Floats:
    """(2, 3): the steps along a row and down a column."""
    is_stated = min(each.spacing_mm, default=0) > 0
    if not (is_stated or is_sized):
        raise no_voxel_size(path)
    spacing_mm = each.spacing_mm[::-1] if is_stated else (1.0, 1.0)
    return np.asarray(np.diag(spacing_mm) @ np.reshape(each.orientation or _UPRIGHT, (2, 3)))


def _origins_mm(
    slices: Sequence[Slice], normal: Floats, path: Path, ledger: Ledger, is_sized: bool
) -> Floats:
    """(slices, 3). Without positions they go by their locations, or else by their numbers."""
    positions_mm, locations_mm = (
        [it.position_mm for it in slices],
        [it.location_mm for it in slices],
    )
    if all(positions_mm) and len({*positions_mm}) > 1:
        return np.array(positions_mm)
    first, numbers = slices[0], [each.number for each in slices]
    if None not in locations_mm and len({*locations_mm}) > 1:
        along_mm, basis = np.array(locations_mm), "their SliceLocation"
    elif None in numbers or len({*numbers}) == 1:
        raise InputError(f"{path}: its slices have no positions or numbers. Export it again.")
    elif step_mm := abs(first.step_mm or first.thickness_mm or 0) or float(is_sized):
        along_mm = step_mm * (np.array(numbers) - np.min(np.array(numbers)))
        is_guess = not (first.step_mm or is_sized)
        basis = "their numbers" + f", {step_mm:g} mm apart as their SliceThickness is" * is_guess
    else:
        raise no_voxel_size(path)
    ledger.warn(
        "orientation",
        f"The slices of {path.name} have no positions of their own, so they were stacked by "
        f"{basis}. If they run the other way, the subject is mirrored.",
    )
    return np.asarray(np.outer(along_mm, normal) + (first.position_mm or 0))


def _order(slices: Sequence[Slice], along_mm: Floats) -> list[int]:
    """Rounding can give neighbours one position, and their numbers then decide."""
    numbers = np.array([each.number or 0 for each in slices])
    sense = np.sign((numbers - numbers.mean()) @ along_mm)
    return [*np.lexsort((sense * numbers, along_mm))]


def _step_mm(slices: Sequence[Slice], origins_mm: Floats, normal: Floats, path: Path) -> Floats:
    """(3,), from one slice to the next."""
    gaps_mm, steps = np.linalg.norm(np.diff(origins_mm, axis=0), axis=1), len(slices) - 1
    span_mm, rounding_mm = origins_mm[-1] - origins_mm[0], _rounding_mm(origins_mm)
    slack_mm = rounding_mm * abs(normal).sum()
    # A micro-CT's voxels are mostly cubes, so a pixel's size may state the step too.
    sizes_mm = filter(None, (slices[0].step_mm, slices[0].thickness_mm, *slices[0].spacing_mm))
    fitting_mm = (it for it in sizes_mm if abs(span_mm @ normal - steps * it) < 0.99 * slack_mm)
    stated_mm = next(fitting_mm, None)
    is_counted = {*np.diff([each.number or 0 for each in slices])} in ({1}, {-1})
    usual_mm = float(np.median(gaps_mm))
    # Rounding that is coarse enough to hide a lost slice is believed only if all else agrees.
    is_rounded = 2 * slack_mm <= usual_mm or (stated_mm and is_counted)
    allowed_mm = max(_EVEN_SHARE * usual_mm, 1.01 * slack_mm if is_rounded else 0)
    if (is_odd := abs(gaps_mm - usual_mm) >= allowed_mm).any():
        raise _uneven(slices, origins_mm, int(is_odd.argmax()), path)
    if not is_rounded or np.ptp(gaps_mm) < 1e-6:
        return np.asarray(span_mm / steps)
    step_mm = np.polyfit(np.arange(steps + 1), origins_mm, 1)[0]
    return np.asarray(step_mm * (stated_mm / (step_mm @ normal) if stated_mm else 1))


def _rounding_mm(origins_mm: Floats) -> float:
    """The last decimal place that the positions use, along the axes in which they vary."""
    varying_mm = origins_mm[:, np.ptp(origins_mm, axis=0) > 0]
    exact = (n for n in range(7) if np.allclose(varying_mm.round(n), varying_mm, 0, 1e-9))
    return float(10.0 ** -next(exact, 7))


def _uneven(slices: Sequence[Slice], origins_mm: Floats, index: int, path: Path) -> InputError:
    if (volumes := min(Counter(map(tuple, origins_mm)).values())) > 1:
        return InputError(
            f"{path} holds {volumes} volumes at the same positions, such as phases of the breath "
            "or copies. Export the one that you want."
        )
    gaps_mm, before = np.linalg.norm(np.diff(origins_mm, axis=0), axis=1), slices[index]
    named = f"frame {before.frame + 1}" if slices[0].file == slices[1].file else before.file.name
    return InputError(
        f"{path}: the slice after {named} is {gaps_mm[index]:.3g} mm on, where most are "
        f"{np.median(gaps_mm):.3g} mm apart. {_COPY_AGAIN}"
    )
