"""The best dark that an IVIS folder still holds."""

import numpy as np
import scipy

from bltomo.errors import InputError
from bltomo.formats.images import read_image
from bltomo.formats.ivis.header import LIGHT, Header
from bltomo.formats.ledger import Ledger
from calibration.dark import Dark
from calibration.types import Counts, Floats
from processing.ivis import dark_of

_DARK, _BIAS, _OWN_BIAS = "darkcharge image", "readbias image", "readbiasonly image"
_TRIMMED_SHARE = 0.05
_LEVEL, _DARK_EXPOSURE = "Read Bias Level", "Background Exposure (Seconds)"
_FARTHEST_FROM_BIAS_SHARE = 0.5
_MOST_SCALING = 2.0
_FRAMES_AVERAGED = 4  # a stored dark is a mean of several; the folder does not say of how many


def choose_dark(header: Header, light: Counts, ledger: Ledger) -> Dark:
    """The dark frame, or else a bias frame, or else a constant level, corrected for bias drift.

    The dark and its bias were taken hours before the click, which may have a bias frame of its own.
    """
    level = header[LIGHT].positive(_LEVEL)
    stored, fault = _frame(header, _DARK, light, level, ledger)
    bias, own_bias = (_frame(header, it, light, level, ledger)[0] for it in (_BIAS, _OWN_BIAS))
    if stored is not None and (share := _exposure_share(header)) != 1:
        # Only the charge above the bias grows with time.
        stated = header[_DARK].positive(_LEVEL) if _LEVEL in header[_DARK] else level
        base = stated if bias is None else bias
        stored = base + share * (stored - base)
        if share > _MOST_SCALING:  # its noise would be magnified
            stored, fault = None, "of a much shorter exposure"
    if bias is not None and own_bias is not None:
        drift = float(scipy.stats.trim_mean(own_bias - bias, _TRIMMED_SHARE, axis=None))
    else:
        drift = level - header[_DARK].positive(_LEVEL) if _LEVEL in header[_DARK] else 0
    stored, frames = bias if stored is None else stored, _FRAMES_AVERAGED
    if stored is None and own_bias is not None:
        stored, drift, frames = own_bias, 0, 1
    counts = np.full(light.shape, level, np.float32) if stored is None else stored + drift
    dark, charge_counts = dark_of(light, counts, frames, is_bias=bool(fault))
    if fault:
        name, bias_used = header.path.parent.name, "level" if stored is None else "frame"
        ledger.warn(
            "ivis",
            f"The dark frame of {name} (background.TIF) is {fault}. The read "
            f"bias {bias_used} was used instead, with "
            f"{charge_counts:.1f} counts of dark charge estimated from the dimmest parts of the "
            "image. That makes dim regions less certain.",
            kind=f"dark frame {fault}, {bias_used}",
            image=f"{name} ({charge_counts:.1f} counts)",
        )
    return dark


def _exposure_share(header: Header) -> float:
    """The light's exposure time over the dark's, or 1 if the header does not state that."""
    if _DARK_EXPOSURE not in header[_DARK]:
        return 1
    dark_s = header[_DARK].numbers(_DARK_EXPOSURE, 1)[0]
    light_s = header[LIGHT].positive("Luminescent Exposure (Seconds)")
    return light_s / dark_s if dark_s > 0 else 1


def _frame(
    header: Header, section: str, light: Counts, level: float, ledger: Ledger
) -> tuple[Floats | None, str]:
    """The counts of a section's frame, or `None` and the reason why it is unusable."""
    if (path := header.image(section)) is None:
        return None, "missing"
    ledger.enter(path)
    try:
        counts = read_image(path).astype(np.float32) / header[section].positive("Data Multiplier")
    except InputError:
        return None, "corrupt"
    if counts.shape != light.shape:
        return None, "of another size"
    if abs(np.median(counts) / level - 1) > _FARTHEST_FROM_BIAS_SHARE:
        return None, "corrupt"
    return counts, ""
