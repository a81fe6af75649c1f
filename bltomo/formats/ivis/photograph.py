"""The photograph that comes with each click, and the animals in it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, blame
from bltomo.formats.images import read_image
from bltomo.formats.ivis.header import LIGHT, Header
from bltomo.formats.ledger import Ledger
from processing.photographs.animals import Silhouette, find_animals
from reconstruction.geometry.filters import blurred

_SECTION = "photographic image"
_USUAL_HEIGHT_MM = 15.0
_DETAIL_MM, _SAME_SCENE = (0.5, 3.0), 0.85


@dataclass(frozen=True, eq=False)
class Photograph:
    """`counts` (rows, columns) show the same field as the light does.

    The camera was focused `height_mm` above the shelf.
    """

    path: Path
    counts: np.ndarray
    pixel_mm: float
    height_mm: float

    @cached_property
    def animals(self) -> list[Silhouette]:
        """The animals' silhouettes, from the left."""
        with blame(self.path):
            return find_animals(self.counts, self.pixel_mm)

    def shows_the_same_as(self, other: "Photograph") -> bool:
        """Whether their fine detail agrees, as it does if nothing has moved."""
        if other.counts.shape != self.counts.shape:
            return False
        return bool(np.corrcoef(self._detail(), other._detail())[0, 1] > _SAME_SCENE)

    def in_greys(self) -> "Photograph":
        """A small copy to draw, in 256 levels from its darkest to its lightest part."""
        low, high = np.percentile(self.counts, [1, 99.5])
        greys = (255 * (self.counts - low) / max(high - low, 1)).clip(0, 255).astype(np.uint8)
        return Photograph(self.path, greys, self.pixel_mm, self.height_mm)

    def _detail(self) -> np.ndarray:
        """The band-passed image. Glints are clipped, since they stay when the animal is changed."""
        image = self.counts.astype(np.float32).clip(max=np.percentile(self.counts, 99))
        fine, coarse = (blurred(image, it / self.pixel_mm) for it in _DETAIL_MM)
        return np.ravel(fine - coarse)


def read_photograph(header: Header, ledger: Ledger) -> Photograph | None:
    """The click's photograph, or `None` if its folder has none."""
    if (path := header.image(_SECTION)) is None:
        return None
    ledger.enter(path)
    section, light = header[_SECTION], header[LIGHT]
    field_cm = light.positive("Field of View")
    if "Field of View" in section and section.positive("Field of View") != field_cm:
        raise InputError(f"{path} has another field of view than the light. Take both alike.")
    counts = read_image(path)
    size_cm = light.numbers("Subject size", 1)[0] if "Subject size" in light else 0
    return Photograph(
        path, counts, 10 * field_cm / counts.shape[1], 10 * size_cm or _USUAL_HEIGHT_MM
    )


def require_photograph(header: Header, ledger: Ledger) -> Photograph:
    if (photograph := read_photograph(header, ledger)) is None:
        raise InputError(
            f"{header.path.parent} has no photograph in which to find the animals. Copy the whole "
            "folder, and keep Photograph ticked when you acquire."
        )
    return photograph
