"""Give an atlas the bowel that many, Digimouse among them, leave unlabelled."""

import numpy as np

from reconstruction.anatomy.atlas.upright import Atlas
from reconstruction.anatomy.mouse.dimensions import LABELS
from reconstruction.anatomy.mouse.drawing import draw_mouse
from reconstruction.geometry.voxels import AIR, LabelVolume
from reconstruction.types import Floats


def with_bowel(atlas: Atlas) -> Atlas | None:
    """Label the bulk as bowel where the built-in mouse, scaled to the same abdomen, has bowel.

    It returns `None` if the atlas has a bowel already, or no kidneys by which to place one.
    """
    volume, kidneys = atlas.volume, atlas.organ("kidney")
    if atlas.organ("bowel").any() or not kidneys.any():
        return None
    ours = draw_mouse()
    middle_mm, sizes_mm = _abdomen_mm(volume, np.argwhere(kidneys))
    our_middle_mm, our_sizes_mm = _abdomen_mm(ours, np.argwhere(ours.labels == LABELS["kidney"]))
    free = np.argwhere(volume.labels == atlas.bulk)
    points_mm = (volume.grid.to_mm(free) - middle_mm) / sizes_mm * our_sizes_mm + our_middle_mm
    label, labels = max(atlas.names) + 1, volume.labels.astype(np.uint16)
    labels[tuple(free[ours.labels_at(points_mm) == LABELS["bowel"]].T)] = label
    return Atlas(LabelVolume(labels, volume.grid), {**atlas.names, label: "bowel"})


def _abdomen_mm(volume: LabelVolume, kidney_voxels: np.ndarray) -> tuple[Floats, Floats]:
    """The middle (3,) of the body's section through the kidneys, and its spread (3,)."""
    section = volume.labels[:, :, (level := round(kidney_voxels[:, 2].mean()))]
    points_mm = volume.grid.to_mm(np.insert(np.argwhere(section != AIR), 2, level, axis=1))
    return points_mm.mean(axis=0), np.r_[
        points_mm.std(axis=0)[:2], np.ptp(volume.grid.bounds_mm[:, 2])
    ]
