"""Quality checks of a scan's images: registration, saturation, range and background."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from calibration.line import Line
from calibration.types import Flags
from processing import filters
from processing.types import Frame, Image, ProcessingError
from processing.view import View
from reconstruction.types import Caution

_OUTLINE_SLACK_MM = 1.0
_BRIGHT_SHARE_OF_PEAK = 0.1
_BRIGHT_SD = 6.0
_FEWEST_BRIGHT_PIXELS = 16
_STRAY_SHARE_TO_WARN = 0.03
_STRAY_SHARE_TO_REFUSE = 0.5
_DIM_SHARE_TO_WARN, _DIMMEST_LEVEL_SD = 0.05, 5.0
_OFFSET_SHARE_TO_WARN = 0.03
_SMALLEST_OFFSET_SD = 0.25
# Without and with a fitted skin, on which sound views put one spot in different places.
_DISAGREEMENT_TO_WARN = 0.3, 0.85
_SAMPLE_PIXELS = 100_000
_LONGEST_EXPOSURE_S = 3600.0
_DARKS_TOO_HIGH = "darks that are too high, or frames whose dark was already subtracted"


class ImageChecks:
    """Accumulates over all the frames, because one dim frame says little on its own."""

    def __init__(self, has_fitted_skin: bool) -> None:
        self._most_disagreement = _DISAGREEMENT_TO_WARN[has_fitted_skin]
        self._bright = self._stray = 0.0
        self._counts: dict[str, float] = defaultdict(float)
        self._counts_below_range: dict[str, float] = defaultdict(float)
        self._offset_counts: dict[str, float] = defaultdict(float)
        self._frames: list[Frame] = []
        self._saturated: list[str] = []
        self._above_range: list[str] = []

    def add(self, frame: Frame, image: Image, view: View, line: Line) -> None:
        self._frames.append(frame)
        counts = image.counts[image.usable & view.silhouette]
        self._counts[frame.band] += float(counts.sum())
        slack_px = round(_OUTLINE_SLACK_MM / view.pixel_mm) + 1
        outside = ~filters.maximum_filter(view.silhouette, 2 * slack_px + 1)
        if (outside & image.usable).any():
            self._tally_stray_light(image, outside)
            self._offset_counts[frame.band] += _offset_counts(image, outside) * counts.size
        if saturated := int((image.saturated & view.silhouette).sum()):
            self._saturated.append(f"{frame} ({saturated} pixels)")
        if line.fit:
            lowest, highest = line.fit.range_counts
            # Near the read noise, the darks anchor the line better than a dimmer level could.
            if lowest > _DIMMEST_LEVEL_SD * image.noise_counts:
                self._counts_below_range[frame.band] += float(counts[counts < lowest].sum())
            if above := int((counts > highest).sum()):
                self._above_range.append(f"{frame} ({above} pixels)")

    def warnings(self, disagreements: Iterable[tuple[Frame, float]]) -> list[Caution]:
        """Raise `ProcessingError` if most of the light is not on the subject."""
        stray_share = self._stray / (self._bright or 1)
        stray = Caution(
            "pose",
            f"{stray_share:.0%} of the bright light lies outside the mesh's outline. Check "
            "looks_at_mm, the camera's geometry, the angles, and the subject's place on the stage.",
            kind="light outside the outline",
            image=f"{', '.join(self._counts)} ({stray_share:.0%})",
        )
        if stray_share > _STRAY_SHARE_TO_REFUSE:
            raise ProcessingError(f"The images miss the subject: {stray}")
        found = [stray] if stray_share > _STRAY_SHARE_TO_WARN else []
        return [*found, *self._view_warnings(disagreements), *self._count_warnings()]

    def _view_warnings(self, disagreements: Iterable[tuple[Frame, float]]) -> Iterator[Caution]:
        angles_deg = {round(frame.angle_deg, 1) for frame in self._frames}
        if len(angles_deg) > 1 and max(map(abs, angles_deg)) <= 6.3:
            yield Caution(
                "units", "Every angle is under 6.3 degrees. If they are in radians, convert them."
            )
        if (longest_s := max(frame.exposure_s for frame in self._frames)) > _LONGEST_EXPOSURE_S:
            yield Caution(
                "units", f"An exposure is {longest_s:g} s. If that is in milliseconds, convert it."
            )
        if named := [
            f"{it} ({by:.0%})" for it, by in disagreements if by > self._most_disagreement
        ]:
            yield Caution(
                "views-disagree",
                "These frames disagree with earlier views of the same surface: "
                f"{', '.join(named)}. Check their angles, the stage's direction, the "
                "images' orientation, and that the subject neither moved nor faded.",
            )

    def _count_warnings(self) -> Iterator[Caution]:
        if frames := ", ".join(self._saturated):
            yield Caution(
                "saturated",
                f"Saturated pixels were left out of {frames}. A shorter exposure would keep them.",
                kind="saturated frames",
                image=frames,
            )
        if frames := ", ".join(self._above_range):
            yield Caution(
                "calibrated-range",
                f"Light above the calibrated range was kept in {frames}. "
                "Add a brighter sphere level, or shorten the exposure.",
                kind="frames above the range",
                image=frames,
            )
        for band, total in self._counts.items():
            offset = self._offset_counts[band]
            if abs(offset) > _OFFSET_SHARE_TO_WARN * abs(total - offset):
                cause = "stray light, or darks that are too low" if offset > 0 else _DARKS_TOO_HIGH
                yield Caution(
                    "background",
                    f"In band {band} the background around the subject is not zero, and it shifts "
                    f"the subject's light by {offset / (abs(total - offset) or 1):+.0%}. "
                    f"Look for {cause}.",
                )
            if (
                share := min(self._counts_below_range[band] / max(total, 1), 1)
            ) > _DIM_SHARE_TO_WARN:
                yield Caution(
                    "calibrated-range",
                    f"{share:.0%} of the light in band {band} is below the calibrated range, and "
                    "was kept. Add a dimmer sphere level, or lengthen the exposure.",
                )

    def _tally_stray_light(self, image: Image, outside: Flags) -> None:
        light = image.brightness_nw_per_mm2
        light = light - np.median(_subsample(light[outside & image.usable]))
        light = np.where(image.usable | image.saturated, light, 0)
        noise = np.sqrt(np.median(_subsample(image.variance.ravel())))
        smooth = filters.mean_filter(light)
        bright = smooth > max(_BRIGHT_SD * noise / 3, _BRIGHT_SHARE_OF_PEAK * smooth.max())
        if bright.sum() >= _FEWEST_BRIGHT_PIXELS:
            self._bright += float(smooth[bright].sum())
            self._stray += float(smooth[bright & outside].sum())


def _offset_counts(image: Image, outside: Flags) -> float:
    """The mean background around the subject, or zero if it is small beside the noise."""
    counts = image.counts[outside & image.usable]
    low, high = np.percentile(_subsample(counts), [16, 84])
    offset = float(np.clip(counts, low, high).mean())
    return offset if abs(offset) > _SMALLEST_OFFSET_SD * (high - low) / 2 else 0.0


def _subsample(values: np.ndarray) -> np.ndarray:
    """A subsample for percentiles. An odd stride avoids sampling only a few columns."""
    return values[:: len(values) // _SAMPLE_PIXELS | 1]
