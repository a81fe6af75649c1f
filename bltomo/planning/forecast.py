"""The counts and the noise that a frame would have, before it is taken."""

from dataclasses import dataclass, field

import numpy as np

from acquisition.plans.plan import Step
from calibration import Calibration
from processing.pose import Pose
from processing.view import render_view
from reconstruction.geometry.surface import Surface
from reconstruction.inference.design import Design
from reconstruction.optics.fresnel import emission_factor
from reconstruction.types import Floats

_PEAK_OVER_PATCH = 1.5  # the brightest pixel outshines the mean of its patch of skin
_DARK_VARIANCE_SHARE = 1 / 3  # what subtracting the mean of three darks adds


@dataclass(frozen=True, eq=False)
class Views:
    """A subject on the stage, before a camera whose `calibration` is at the scan's binning."""

    surface: Surface
    pose: Pose
    calibration: Calibration
    refractive_index: float
    _pixels: dict[float, Floats] = field(default_factory=dict)

    def pixels(self, angle_deg: float) -> Floats:
        """(F,): how many pixels measure each triangle, each weighted as its precision is."""
        if angle_deg not in self._pixels:
            camera, shape = self.calibration.geometry, self.calibration.frame_shape
            view = render_view(self.surface, self.pose, camera, angle_deg, shape)
            factors = emission_factor(view.cos_view[view.triangle], self.refractive_index)
            weighted = np.bincount(view.triangle, factors**2, len(view.cos_view))
            self._pixels[angle_deg] = np.asarray(weighted, float)
        return self._pixels[angle_deg]


@dataclass(frozen=True, eq=False)
class Forecast:
    """In each method, `share` is the light at that time over that of the `design`'s sources."""

    design: Design
    views: Views
    _pixels: dict[tuple[str, float], Floats] = field(default_factory=dict)

    def precision(self, step: Step, share: float) -> Floats:
        """(M,): 1 over the noise variance of each of the design's readings, or 0 if unseen."""
        assert step.band is not None
        sensor = self.views.calibration.sensor
        counts_per_light = share * step.exposure_s * self._counts_per_s(step.band)
        shot = counts_per_light * self.design.light / sensor.gain_e_per_count
        variance = (1 + _DARK_VARIANCE_SHARE) * sensor.read_noise_counts**2 + shot
        return np.asarray(
            self._pooled(step.band, step.angle_deg or 0) * counts_per_light**2 / variance
        )

    def peak_counts_per_s(self, band: str, angle_deg: float, share: float) -> float:
        peak = self.design.light[self._pooled(band, angle_deg) > 0].max(initial=0)
        return float(_PEAK_OVER_PATCH * share * peak * self._counts_per_s(band)) + 1e-9

    def _counts_per_s(self, band: str) -> float:
        """Of one pixel, at 1 nW/mm²."""
        calibration = self.views.calibration
        return 1 / (calibration.lines[band].slope * calibration.exposure_s)

    def _pooled(self, band: str, angle_deg: float) -> Floats:
        if (band, angle_deg) not in self._pixels:
            self._pixels[band, angle_deg] = self.design.pooled(band, self.views.pixels(angle_deg))
        return self._pixels[band, angle_deg]
