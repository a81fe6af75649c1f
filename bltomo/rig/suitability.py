"""Whether a calibration suits a scan: planned, under way or recorded."""

from collections.abc import Iterable, Iterator

import numpy as np

from acquisition.camera_properties import differences, unmatched_properties
from acquisition.exposure.frame_levels import background_counts, excess_peak_counts, peak_counts
from acquisition.plans.plan import Conditions, Kind, Step
from acquisition.sessions.records import Identity
from acquisition.sessions.watcher import Advisor
from acquisition.types import Pixels
from bltomo.errors import InputError
from calibration import Calibration
from reconstruction.types import Caution

_OLDEST_DAYS = 180
_WIDEST_GAP_C = 2.0


def require_bands(calibration: Calibration, source: object, bands: Iterable[str]) -> None:
    if missing := [band for band in bands if band not in calibration.lines]:
        raise InputError(
            f"{source} has no calibration for band {', '.join(missing)}, only for "
            f"{', '.join(calibration.lines)}. Name the bands alike, or calibrate again."
        )


def mismatches(
    calibration: Calibration,
    conditions: Conditions,
    when_s: float,
    identity: Identity | None = None,
) -> Iterator[Caution]:
    """The camera's own settings are known only from `identity`, once it has been connected.

    Of a calibration without a provenance, only the binning and the frames' shape can be compared.
    """
    made, binning = calibration.provenance, calibration.binning
    if binning is None:
        return
    if binning != conditions.binning:
        yield Caution(
            "calibration",
            f"The calibration is at binning {binning}, and the scan at {conditions.binning}. "
            "Slopes are scaled by the pixels' area, which a real camera follows only roughly.",
        )
    if made and conditions.off_setpoint_c(made.temperature_c) > _WIDEST_GAP_C:
        yield Caution(
            "calibration",
            f"The calibration was made at {made.temperature_c:g} °C, and the scan is at "
            f"{conditions.temperature_c:g} °C. A CCD's response to red light changes with that.",
        )
    if made and (days := abs(when_s - made.recorded_s) / 86400) > _OLDEST_DAYS:
        yield Caution(
            "calibration",
            f"The calibration is {days:.0f} days apart from the scan. Calibrate again.",
        )
    if identity is None:
        return
    camera = identity.devices["camera"]
    if made and camera != made.devices["camera"]:
        yield Caution(
            "calibration",
            f"The scan's camera is {camera}, but the calibration is of {made.devices['camera']}.",
        )
    factor = calibration.pixel_ratio(conditions.binning)
    expected = np.divide(calibration.frame_shape, factor)
    if np.abs(expected - identity.frame_shape).max() >= max(1, 1 / factor):
        yield Caution(
            "calibration",
            f"The camera's frames have {identity.frame_shape} rows and columns, which this "
            "calibration does not fit. Replay will need one that does.",
        )
    if made is None:
        return
    records = made.camera_settings, identity.camera_settings, conditions.harmless_properties
    for name, (then, value) in differences(*records).items():
        yield Caution(
            "calibration",
            f"The camera's {name} is {value}, but was {then} in the calibration. The result "
            "may be far off: calibrate at the scan's settings.",
        )
    if camera == made.devices["camera"] and (names := unmatched_properties(*records)):
        yield Caution(
            "calibration",
            f"The camera's {', '.join(names)} cannot be compared with the calibration's, because "
            "only one of the two recorded them. Make sure that they were the same.",
        )


class CalibrationAdvisor(Advisor):
    """Warns of a mismatch with the calibration during the scan, while there is time to act."""

    def __init__(
        self, calibration: Calibration, conditions: Conditions, *, expects_light: bool = True
    ) -> None:
        """A scan that looks for further sources takes frames that may well show no light."""
        self._calibration, self._conditions = calibration, conditions
        self._expects_light = expects_light

    def on_connecting(self, identity: Identity, now_s: float) -> Iterable[str]:
        return mismatches(self._calibration, self._conditions, now_s, identity)

    def on_frame(self, step: Step, pixels: Pixels) -> Iterator[Caution]:
        if step.kind is not Kind.LIGHT or not (fit := self._calibration.lines[step.band or ""].fit):
            return
        if (peak := peak_counts(pixels)) >= self._calibration.sensor.saturation_counts:
            yield Caution("saturated", f"The frame of {step} is saturated.")
        elif peak - background_counts(pixels) > fit.range_counts[1]:
            yield Caution("calibrated-range", f"The frame of {step} is above the calibrated range.")
        elif self._expects_light and excess_peak_counts(pixels) <= 0:
            yield Caution(
                "shutter", f"The frame of {step} shows no light. If it should, check the shutter."
            )
