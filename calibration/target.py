"""The geometry target: a card of dots that any office printer can make."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.spatial import KDTree

from calibration.types import CalibrationError, Counts, Floats

COLUMNS, ROWS = 5, 7
_DOT_SHARE, _MARK_SHARE = 0.2, 0.3  # radii, as shares of the pitch
_MARK = COLUMNS + 1  # the large dot, off both centre lines, shows a mirrored or upturned image
_CORNERS = [0, COLUMNS - 1, COLUMNS * (ROWS - 1), COLUMNS * ROWS - 1]


@dataclass(frozen=True)
class Target:
    pitch_mm: float

    @property
    def size_mm(self) -> tuple[float, float]:
        return (COLUMNS + 1) * self.pitch_mm, (ROWS + 1) * self.pitch_mm

    @property
    def dots_mm(self) -> Floats:
        """(K, 3): each dot's place right of and above the card's centre, and its radius."""
        row, column = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
        radius = np.where(np.arange(ROWS * COLUMNS) == _MARK, _MARK_SHARE, _DOT_SHARE)
        in_pitches = np.column_stack([column - (COLUMNS - 1) / 2, (ROWS - 1) / 2 - row, radius])
        return np.asarray(self.pitch_mm * in_pitches)

    def find_dots(self, photograph: Counts) -> Floats:
        """(K, 2): the column and row of each dot, in the order of `dots_mm`."""
        from skimage.transform import estimate_transform

        centres_px, areas = _dark_spots(photograph.astype(float), len(self.dots_mm))
        across, down = centres_px.T
        corners = [np.argmin(x * across + y * down) for y in (1, -1) for x in (1, -1)]
        grid_mm = self.dots_mm[:, :2]
        to_image = estimate_transform("projective", grid_mm[_CORNERS], centres_px[corners])
        order = KDTree(centres_px).query(np.nan_to_num(to_image(grid_mm)))[1]
        if len(set(order)) < len(order):
            raise CalibrationError(
                "the dots do not form the target's grid. Stand the card upright."
            )
        if areas[order].argmax() != _MARK:
            raise CalibrationError(
                "the large dot is not at the upper left. Either the card is upside down, or the "
                "image is mirrored or turned: see flip_rows, flip_columns and transpose."
            )
        return np.asarray(centres_px[order])


def _dark_spots(image: Floats, count: int) -> tuple[Floats, Floats]:
    """The centres (K, 2) and areas (K,) of the holes in the largest bright region."""
    from skimage.filters import threshold_otsu

    regions, _ = scipy.ndimage.label(image > threshold_otsu(scipy.ndimage.median_filter(image, 3)))
    paper = regions == np.bincount(regions.ravel(), minlength=2)[1:].argmax() + 1
    holes, found = scipy.ndimage.label(scipy.ndimage.binary_fill_holes(paper) & ~paper)
    sizes = np.bincount(holes.ravel(), minlength=found + 1)[1:]
    dots = np.flatnonzero(sizes >= 0.15 * sizes.max(initial=0)) + 1
    if len(dots) != count:
        raise CalibrationError(
            f"{len(dots)} of the target's {count} dots were found. Light the card evenly, focus "
            "on it, and keep all of it in view."
        )
    centres_px, areas = [], []
    for label, box in zip(dots, np.array(scipy.ndimage.find_objects(holes))[dots - 1], strict=True):
        # Edge pixels are partly inked, so the weighted centroid has sub-pixel accuracy.
        window = tuple(slice(max(side.start - 2, 0), side.stop + 2) for side in box)
        near = scipy.ndimage.binary_dilation(holes[window] == label, np.ones((3, 3)))
        white = np.median(image[window][paper[window] & ~near])
        ink = np.clip(1 - image[window] / white, 0, 1) * near
        row, column = scipy.ndimage.center_of_mass(ink)
        centres_px.append((window[1].start + column, window[0].start + row))
        areas.append(ink.sum())
    return np.array(centres_px), np.array(areas)
