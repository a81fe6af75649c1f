"""Which voxels of a segmentation are the air around the body. Not every program gives them 0."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.table import letters_of
from reconstruction.geometry.runs import slabs

_AIR_NAMES = {
    *("air", "background", "bg", "backgroundair", "airbackground", "outside", "outsideair"),
    *("exterior", "clearlabel", "empty", "void", "none", "unlabeled", "unlabelled", "unknown"),
}
_LEAST_NAMED_SHARE, _LEAST_UNNAMED_SHARE = 0.5, 0.75  # of the volume's six faces
_LEAST_BODY_SHARE = 0.05  # of its voxels; anything smaller is an inclusion in a block


@dataclass(frozen=True)
class AirClues:
    """What a study says: the air's `label`, the labels' `names`, and those that have `optics`."""

    label: int | None = None
    names: Mapping[int, str] = field(default_factory=dict)
    optics: Collection[int] = ()


def is_air(name: str) -> bool:
    return letters_of(name) in _AIR_NAMES


def with_air_as_zero(
    values: np.ndarray, clues: AirClues, path: Path, warnings: list[str]
) -> np.ndarray:
    """A mask whose value is no label, such as 0.5 or −1, becomes label 1."""
    faces = np.concatenate([values.swapaxes(0, axis)[[0, -1]].ravel() for axis in range(3)])
    found, counts = np.unique(np.nan_to_num(faces), return_counts=True)
    outer, share = found[counts.argmax()].item(), counts.max() / faces.size
    air = clues.label
    if air is None:
        air = (
            outer
            if abs(outer) >= 0.5 and _is_air(values, outer, share, clues, path, warnings)
            else 0
        )
    elif air and not any((_equal(values[it], air)).any() for it in slabs(values)):
        raise InputError(f"{path} has no label {air}, which was given as the air.")
    body = _only_other_value(values, air)
    is_bare_mask = body is not None and (body < 0.5 or abs(body - round(body)) > 0.01)
    if not (air or is_bare_mask):
        return values
    if not is_bare_mask and not is_air(name := clues.names.get(0) or "air"):
        raise InputError(
            f"{path} has {name} as label 0, and air as {air:g}. In bltomo 0 is always air. Give "
            f"{name} another label."
        )
    if air and not is_bare_mask and any((values[window] == 0).any() for window in slabs(values)):
        warnings.append(
            f"{path.name} also has voxels of 0, which are air too. If they are a tissue, give them "
            "another label."
        )
    cleared = np.empty_like(values, np.uint8 if is_bare_mask else None)
    for window in slabs(values):
        slab = np.nan_to_num(values[window])
        cleared[window] = np.where(_equal(slab, air), 0, 1 if is_bare_mask else slab)
    return cleared


def _is_air(
    values: np.ndarray, outer: float, share: float, clues: AirClues, path: Path, warnings: list[str]
) -> bool:
    """Whether the value that covers this `share` of the volume's faces is air, or a tissue."""
    label = round(outer) if abs(outer) < 2**63 else 0
    if label in clues.optics:
        return False
    if label in clues.names:
        return is_air(clues.names[label]) and share >= _LEAST_NAMED_SHARE
    if share < _LEAST_UNNAMED_SHARE:
        return False
    inside = sum(np.count_nonzero(values[window] != outer) for window in slabs(values))
    if inside and (outer < 0 or clues.names or inside >= _LEAST_BODY_SHARE * values.size):
        warnings.append(
            f"Label {outer:g} of {path.name} surrounds all the others, and was taken to be the "
            "air. If it is a tissue, write air = 0 under [subject], or give --air 0."
        )
        return True
    warnings += bool(inside) * [
        f"Label {outer:g} of {path.name} reaches every face of the volume, and was taken to be a "
        f"tissue. If it is the air, write air = {outer:g} under [subject], or give --air {outer:g}."
    ]
    return False


def _equal(voxels: np.ndarray, value: float) -> np.ndarray:
    """A label that was stored scaled is a little off its whole number."""
    is_whole = voxels.dtype.kind != "f" or not value
    return np.asarray(voxels == value if is_whole else abs(voxels - value) < 0.25)


def _only_other_value(values: np.ndarray, air: float) -> float | None:
    """That of every voxel that is not air, if they all have the same."""
    found = None
    for window in slabs(values):
        slab = np.nan_to_num(values[window], copy=values.dtype.kind == "f")
        if not (is_body := ~_equal(slab, air)).any():
            continue
        found = slab[is_body][0] if found is None else found
        if (is_body & (slab != found)).any():
            return None
    return None if found is None or not np.isfinite(found) else float(found)
