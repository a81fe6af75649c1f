"""Judge a scan's images: is the light on the subject, and could the camera measure it?"""

from collections import Counter

import numpy as np
from scipy import ndimage

from calibration.line import Line
from processing.types import Frame, Image, ProcessingError
from processing.view import View

_OUTLINE_SLACK_MM = 1.0
_BRIGHT_SHARE_OF_PEAK = 0.1
_BRIGHT_SD = 6.0
_FEWEST_BRIGHT_PIXELS = 16
_STRAY_SHARE_TO_WARN = 0.03
_STRAY_SHARE_TO_REFUSE = 0.5
_DIM_SHARE_TO_WARN = 0.05


class ImageChecks:
    """Tallies every frame, because one dim frame says little on its own."""

    def __init__(self) -> None:
        self._bright = self._stray = 0.0
        self._counts: Counter[str] = Counter()
        self._counts_below_range: Counter[str] = Counter()
        self._saturated: list[str] = []
        self._above_range: list[str] = []

    def add(self, frame: Frame, image: Image, view: View, line: Line) -> None:
        self._tally_stray_light(image, view)
        if saturated := int((image.saturated & view.silhouette).sum()):
            self._saturated.append(f"{frame} ({saturated} pixels)")
        if line.fit:
            lowest, highest = line.fit.range_counts
            counts = image.counts[image.usable & view.silhouette]
            self._counts[frame.band] += int(counts.sum())
            self._counts_below_range[frame.band] += int(counts[counts < lowest].sum())
            if above := int((counts > highest).sum()):
                self._above_range.append(f"{frame} ({above} pixels)")

    def warnings(self) -> list[str]:
        """Raises `ProcessingError` if most of the light is not on the subject."""
        stray_share = self._stray / (self._bright or 1)
        stray = (
            f"{stray_share:.0%} of the bright light lies outside the mesh's outline. Check "
            "looks_at_mm, the camera's geometry, the angles, and the subject's place on the stage."
        )
        if stray_share > _STRAY_SHARE_TO_REFUSE:
            raise ProcessingError(f"The images miss the subject: {stray}")
        found = [stray] if stray_share > _STRAY_SHARE_TO_WARN else []
        if self._saturated:
            found.append(
                f"Saturated pixels were left out of {', '.join(self._saturated)}. "
                "A shorter exposure would keep them."
            )
        if self._above_range:
            found.append(
                f"Light above the calibrated range was kept in {', '.join(self._above_range)}. "
                "Add a brighter sphere level, or shorten the exposure."
            )
        for band, below in self._counts_below_range.items():
            if (share := min(below / max(self._counts[band], 1), 1)) > _DIM_SHARE_TO_WARN:
                found.append(
                    f"{share:.0%} of the light in band {band} is below the calibrated range, and "
                    "was kept. Add a dimmer sphere level, or lengthen the exposure."
                )
        return found

    def _tally_stray_light(self, image: Image, view: View) -> None:
        slack_px = round(_OUTLINE_SLACK_MM / view.pixel_mm) + 1
        outside = ~ndimage.maximum_filter(view.silhouette, 2 * slack_px + 1)
        if not (outside & image.usable).any():
            return
        light = image.brightness_nw_per_mm2
        light = light - np.median(light[outside & image.usable])
        light = np.where(image.usable | image.saturated, light, 0)
        noise = np.sqrt(np.median(image.variance))
        smooth = ndimage.uniform_filter(light, size=3)
        bright = smooth > max(_BRIGHT_SD * noise / 3, _BRIGHT_SHARE_OF_PEAK * smooth.max())
        if bright.sum() >= _FEWEST_BRIGHT_PIXELS:
            self._bright += float(smooth[bright].sum())
            self._stray += float(smooth[bright & outside].sum())
