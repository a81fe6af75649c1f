"""Whether a calibration suits a scan, planned or recorded."""

from collections.abc import Iterable

from acquisition.plan import Conditions
from bltomo.errors import InputError
from calibration import Calibration


def require_suitable(
    calibration: Calibration, source: object, conditions: Conditions, bands: Iterable[str]
) -> None:
    if missing := [band for band in bands if band not in calibration.lines]:
        raise InputError(
            f"{source} has no calibration for band {', '.join(missing)}, only for "
            f"{', '.join(calibration.lines)}. Name the bands alike, or calibrate again."
        )
    if calibration.provenance and calibration.provenance.binning != conditions.binning:
        raise InputError(
            f"{source} was calibrated at binning {calibration.provenance.binning}, and the scan's "
            f"is {conditions.binning}. Calibrate at the scan's binning."
        )
