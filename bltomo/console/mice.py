"""The animals in an IVIS image, for a page on which they are clicked and drawn on."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from skimage.measure import approximate_polygon, find_contours
from skimage.transform import resize

from bltomo.console import pictures
from bltomo.errors import InputError
from bltomo.fluxes.drawn import DrawnRegion
from bltomo.formats.ivis.click import is_fluorescence, read_click, require_headers
from bltomo.formats.ivis.header import read_header
from bltomo.formats.ivis.photograph import require_photograph
from bltomo.formats.ledger import Ledger
from bltomo.inspection import Facts
from bltomo.report.drawing import noise_sd
from processing.photographs.body_frame import BodyFrame
from processing.photographs.regions import nearest_animal, regions_of
from reconstruction.types import Floats

_SIDE_PX, _FAINTEST_SD = 450, 3.0
_FARTHEST_SHARE = 0.3  # of the body's length, from its midline


@dataclass(frozen=True, eq=False)
class Mice:
    """The image's `size_mm` (2,), and each animal's frame and outline (K, 2), down and right."""

    size_mm: Floats
    frames: list[BodyFrame]
    outlines_mm: list[Floats]
    png: bytes

    def facts(self) -> Facts:
        """Points are right and down, as a page draws them."""
        return {
            "size_mm": self.size_mm[::-1].tolist(),
            "mice": [
                {
                    "outline_mm": outline_mm[:, ::-1].round(1).tolist(),
                    "middle_mm": frame.points_mm(np.array([0.6, 0]))[::-1].tolist(),
                }
                for frame, outline_mm in zip(self.frames, self.outlines_mm, strict=True)
            ],
        }

    def region(self, name: str, corners_mm: Floats) -> DrawnRegion:
        """The ellipse in a box with these corners (2, 2), on the animal that it was drawn on."""
        places = np.array([each.places(corners_mm.mean(axis=0)) for each in self.frames])
        gaps = np.hypot(places[:, 1], places[:, 0] - places[:, 0].clip(0, 1))
        if gaps.min() > _FARTHEST_SHARE:
            raise InputError("The region lies on no animal. Draw it on one, so that it can follow.")
        frame = self.frames[gaps.argmin()]
        sizes = np.linalg.norm(frame.axes * np.ptp(corners_mm, axis=0), axis=1) / frame.length_mm
        if sizes.min() < 0.02:
            raise InputError("The region is too small. Drag from one of its corners to the other.")
        return DrawnRegion(name, *(100 * np.r_[places[gaps.argmin()], sizes]).round(1).tolist())


def mice_in(folder: Path) -> Mice:
    """Those of the folder's first bioluminescence image."""
    for path in require_headers(folder):
        if not is_fluorescence(read_header(path, Ledger())):
            return _read(path, path.stat().st_mtime_ns)
    raise InputError(f"{folder} holds only fluorescence images.")


@lru_cache(512)
def _read(path: Path, _changed_ns: int) -> Mice:
    header = read_header(path, Ledger())
    click, photograph = read_click(header, Ledger()), require_photograph(header, Ledger())
    animals, pixel_mm = photograph.animals, photograph.pixel_mm
    regions = regions_of(animals, *nearest_animal(animals, click.counts.shape))
    edges = (max(find_contours(np.pad(each.mask, 1), 0.5), key=len) for each in animals)
    size_mm = pixel_mm * np.array(photograph.counts.shape)
    shape = (_SIDE_PX * size_mm / size_mm.max()).astype(int)
    light, lit = (
        resize(it.astype(float), shape) for it in (click.radiance, photograph.in_greys().counts)
    )
    return Mice(
        size_mm,
        [BodyFrame.of(a.trunk, it.nose, pixel_mm) for a, it in zip(animals, regions, strict=True)],
        [(approximate_polygon(each, 1) - 0.5) * pixel_mm for each in edges],
        pictures.glow(light, _FAINTEST_SD * noise_sd(click.radiance), np.inf, lit),
    )
