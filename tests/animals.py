"""The built-in mouse in another posture, as photographs and as a CT."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from calibration.geometry import CameraGeometry
from processing.photographs.outlines import outline_of_animal
from processing.pose import Pose
from processing.types import Frame
from processing.view import render_view
from reconstruction.anatomy.atlas.upright import Atlas
from reconstruction.anatomy.mouse.dimensions import LABELS, NAMES
from reconstruction.anatomy.mouse.drawing import Posture, draw_mouse
from tests.files import ivis_pixels_mm, write_click

POSTURE = Posture((0.92, 1.06, 0.95), bend_mm=-4, arch_mm=1.5, forelimbs_deg=15, hindlimbs_deg=6)
CAMERA, SHAPE = CameraGeometry.side_on(200, 520, (69.5, 139.5)), (280, 140)
CENTRED = Pose((0, 0, 0))
FIELD_MM, RIGHTS_MM = 160.0, (-54, -18, 18, 54)
RIGHT_MM, UP_MM = ivis_pixels_mm(4, FIELD_MM)


@cache
def other_mouse():
    return draw_mouse(POSTURE)


@cache
def other_skin():
    return Atlas(other_mouse(), NAMES).skin(1.0)


def centre_mm(volume, organ):
    return volume.grid.to_mm(np.argwhere(volume.labels == LABELS[organ]).mean(axis=0))


def lit(covered, coat=0.8, backdrop=0.15):
    """With a grainy coat, and light that falls off to one corner."""
    random, (rows, columns) = np.random.default_rng(0), np.indices(covered.shape)
    fur = 1 + 0.5 * ndimage.gaussian_filter(random.normal(size=covered.shape), 1)
    lamp = np.exp(-0.6 * rows / rows.max() - 0.3 * columns / columns.max())
    scene = ndimage.gaussian_filter(np.where(covered, coat * fur, backdrop), 0.5)
    return (random.poisson(4000 * lamp * scene.clip(0)) + 500).astype(np.uint16)


def outlines(angles_deg, pose=CENTRED, skin=None):
    masks = (
        render_view(skin or other_skin(), pose, CAMERA, it, SHAPE).silhouette for it in angles_deg
    )
    frames = (Frame("", it, 1, lit(mask).copy) for it, mask in zip(angles_deg, masks, strict=True))
    return [outline_of_animal(frame, CAMERA) for frame in frames]


def from_above(rights_mm, pixels=480, field_mm=FIELD_MM):
    """A mask of mice that lie side by side, with their heads at the top of the image."""
    mouse, at_mm = other_mouse(), (np.arange(pixels) + 0.5 - pixels / 2) * field_mm / pixels
    first_mm, voxel_mm = mouse.grid.affine_mm[:3, 3], mouse.grid.voxel_mm
    masks = [
        ndimage.map_coordinates(
            mouse.labels.any(axis=1),
            np.meshgrid(
                (right_mm - at_mm - first_mm[0]) / voxel_mm[0], (-at_mm - first_mm[2]) / voxel_mm[2]
            ),
            order=0,
        )
        for right_mm in rights_mm
    ]
    return np.any([np.zeros((pixels, pixels), bool), *masks], axis=0)


@cache
def other_ct():
    """Its Hounsfield units, its true labels and their grid. It is pressed onto a flat bed."""
    mouse = other_mouse()
    labels = np.pad(mouse.labels, 12)
    hu = np.select(
        [labels == LABELS[it] for it in ("bone", "lung")] + [labels > 0], [900, -500, 40], -1000
    )
    bed = np.s_[:, 9:15]
    hu[bed], labels[bed] = 100, 0
    noise = np.random.default_rng(0).normal(0, 30, hu.shape)
    grid = mouse.grid.part(labels.shape, np.full(3, -12), np.ones(3))
    return (ndimage.gaussian_filter(hu, 0.5) + noise).astype(np.int16), labels, grid


def write_mice(folder, spots, rights_mm=RIGHTS_MM, turns=0, **options):
    """Each spot is its place right of and above the centre, and its flux in photons/s."""
    radiance = 0 * UP_MM + sum(
        flux / (4 * np.pi * np.pi * 6 / 100) * np.exp(-((RIGHT_MM - x) ** 2 + (UP_MM - y) ** 2) / 6)
        for x, y, flux in spots
    )
    photograph = np.rot90(lit(from_above(rights_mm, 240, FIELD_MM)), turns)
    return write_click(
        Path(folder), np.rot90(radiance, turns), photograph=photograph, field_mm=FIELD_MM, **options
    )
