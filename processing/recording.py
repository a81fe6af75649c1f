"""The one value that every reader of images returns: frames, their times and their calibration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.dark import Dark
from calibration.geometry import CameraGeometry
from calibration.record import Calibration
from calibration.validation import SAME_EXPOSURE_SHARE
from processing.decay import Decay
from processing.ivis import IvisExposure
from processing.photographs.animals import Silhouette
from processing.photographs.outlines import Outline
from processing.types import Frame, ProcessingError

DarksByExposure = Mapping[float, Dark]


@dataclass(frozen=True, eq=False)
class WideField:
    """An IVIS's field of view, which is much wider than the subject and may hold other animals.

    `exposures` are those behind each band's frame, and `repeats` are two or more of one filter, or
    none. `offset_mm` and `distance_mm` place the camera. `outline` is the subject's, which is one
    of the photograph's `animals` and is about `height_mm` high. `failure` says why none was found.
    """

    exposures: Mapping[str, IvisExposure]
    repeats: Sequence[IvisExposure]
    offset_mm: tuple[float, float]
    distance_mm: float | None
    outline: Outline | None = None
    animals: Sequence[Silhouette] = ()
    height_mm: float = 0.0
    failure: str | None = None

    @property
    def started_s(self) -> float:
        return min(each.recorded_s for each in self.exposures.values())

    def camera(self, exposure: IvisExposure) -> CameraGeometry:
        return exposure.camera(self.offset_mm, self.distance_mm, exposure.counts.shape)


@dataclass(frozen=True, eq=False)
class Recording:
    """The `lights` of one measurement, with the `darks` and `calibrations` of each band.

    `repeats` begins with the frame that they repeat. The `unused` frames are not mapped, but still
    show where the camera clips. `injected_s` is the time of the injection on the frames' clock.
    `monitored` has the light's change in each series of quick frames that followed it.
    """

    lights: Sequence[Frame]
    darks: Mapping[str, DarksByExposure]
    calibrations: Mapping[str, Calibration]
    repeats: Sequence[Frame] = ()
    photographs: Sequence[Frame] = ()
    unused: Sequence[Frame] = ()
    wide_field: WideField | None = None
    injected_s: float | None = None
    monitored: Sequence[Decay] = ()

    @classmethod
    def of(
        cls,
        lights: Sequence[Frame],
        darks: DarksByExposure,
        calibration: Calibration,
        repeats: Sequence[Frame] = (),
        photographs: Sequence[Frame] = (),
    ) -> "Recording":
        """A recording whose bands all have the same darks and calibration."""
        bands = [*(frame.band for frame in (*lights, *repeats)), *calibration.lines]
        shared = dict.fromkeys(bands, darks), dict.fromkeys(bands, calibration)
        return cls(lights, *shared, repeats, photographs)

    @property
    def calibration(self) -> Calibration:
        """The first band's calibration, which also has every other band's line."""
        return next(iter(self.calibrations.values()))

    @classmethod
    def across(cls, field: WideField) -> "Recording":
        """The frames of a wide field, each with a dark and a calibration of its own."""
        lines = {band: each.line(band) for band, each in field.exposures.items()}
        lights, darks, calibrations = [], {}, {}
        for band, each in field.exposures.items():
            started_s = each.recorded_s - field.started_s
            lights.append(Frame(band, 0.0, each.exposure_s, each.counts.copy, started_s))
            darks[band] = {each.exposure_s: each.dark}
            flats = {band: each.flat}
            calibrations[band] = Calibration(1.0, lines, flats, each.sensor, field.camera(each))
        return cls(lights, darks, calibrations, wide_field=field)

    @property
    def is_photographed_with_each_view(self) -> bool:
        """A session times its photographs, and takes them in another turn of the stage."""
        angles_deg = [it.angle_deg for it in self.photographs if math.isnan(it.started_s)]
        return all(any(it.shows(it.band, angle) for angle in angles_deg) for it in self.lights)

    @property
    def black_counts(self) -> float:
        """A photograph's reading with no light. An IVIS's is unknown, since it is binned less."""
        if self.wide_field:
            return 0.0
        darks = self.darks[self.lights[0].band]
        return float(np.median(darks[min(darks)].counts))

    def without(self, frames: Sequence[Frame]) -> "Recording":
        return replace(
            self,
            lights=[each for each in self.lights if each not in frames],
            repeats=[each for each in self.repeats if each not in frames],
            unused=[*self.unused, *frames],
        )

    def counts(self, band: str) -> np.ndarray:
        """(frames, rows, columns): all the frames of a band, used or not."""
        return np.stack([it.read() for it in (*self.lights, *self.unused) if it.band == band])


def dark_for(frame: Frame, darks: DarksByExposure) -> Dark:
    for exposure_s, dark in darks.items():
        if math.isclose(exposure_s, frame.exposure_s, rel_tol=SAME_EXPOSURE_SHARE):
            return dark
    have = ", ".join(f"{exposure_s:g} s" for exposure_s in darks)
    raise ProcessingError(
        f"The frame of {frame} was exposed for {frame.exposure_s:g} s, but no dark frame was"
        + (f" (the darks are of {have})" if darks else "")
        + ". Add darks of that exposure."
    )
