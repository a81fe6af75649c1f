"""Image files, and IVIS folders."""

from pathlib import Path

import numpy as np

from bltomo.formats.images import open_images
from bltomo.formats.ivis.click import Click, has_a_named_filter, is_fluorescence, read_click
from bltomo.formats.ivis.header import read_header
from bltomo.formats.ivis.rois import read_rois
from bltomo.formats.ledger import Ledger
from bltomo.inspection import Facts, iso_time
from calibration.types import Flags


def describe_images(path: Path, ledger: Ledger) -> Facts:
    """Describe an image file. Every frame is read, so that damage is noticed."""
    stack = open_images(path)
    ledger.warnings += stack.warnings
    exposures_s = [*map(stack.exposure_s, range(stack.frames))]
    frames = (part.read(i) for part in stack.regions or [stack] for i in range(stack.frames))
    ranges = np.array([(it.min(), it.max()) for it in frames])
    regions = [{"region": n, "shape": [*it.shape]} for n, it in enumerate(stack.regions, start=1)]
    return {
        "kind": "images",
        "format": stack.format,
        "frames": stack.frames,
        "shape": list(stack.shape),
        "exposure_s": exposures_s if len(set(exposures_s)) > 1 else exposures_s[0],
        "counts": [ranges.min().item(), ranges.max().item()],
        **({"exposures_summed": stack.summed} if stack.summed > 1 else {}),
        **({"regions": regions} if regions else {}),
    }


def describe_clicks(headers: list[Path], ledger: Ledger) -> Facts:
    if len(headers) == 1:
        return _click(read_click(read_header(headers[0], ledger), ledger), ledger)
    clicks: list[Facts] = []
    for path in headers:
        if is_fluorescence(header := read_header(path, ledger)):
            ledger.warn(
                "ivis",
                f"{path.parent.name} is fluorescence, and was left out.",
                kind="fluorescence",
                image=path.parent.name,
            )
        elif has_a_named_filter(header):
            ledger.warn(
                "ivis", f"{path.parent.name} has a filter with no wavelength, and was left out."
            )
        else:
            clicks.append({"folder": path.parent.name} | _click(read_click(header, ledger), ledger))
    rois = [{"folder": each["folder"]} | roi for each in clicks for roi in each["rois"]]
    keys = "folder", "filter_nm", "exposure_s", "binning", "shape", "recorded"
    listed = [{key: each[key] for key in keys} for each in clicks]
    return {"kind": "IVIS sequence", "frames": len(clicks), "clicks": listed, "rois": rois}


def _click(click: Click, ledger: Ledger) -> Facts:
    peak = np.unravel_index(click.radiance.argmax(), click.counts.shape)
    if saturated := int(click.saturated.sum()):
        ledger.warn(
            "saturated",
            f"{saturated} pixels of {click.folder.name} are saturated. Their light reads too low.",
            kind="saturated click",
            image=f"{click.folder.name} ({saturated} pixels)",
        )
    return {
        "kind": "IVIS click",
        "frames": 1,
        "shape": list(click.counts.shape),
        "exposure_s": click.exposure_s,
        "binning": click.binning,
        "pixel_mm": click.pixel_mm,
        "filter_nm": click.filter and click.filter.nominal_nm,
        "recorded": iso_time(click.recorded_s),
        "peak_pixel": [int(place) for place in peak],
        "peak_photons_per_s_per_cm2_per_sr": float(click.radiance[peak]),
        "cosmic_ray_pixels": np.argwhere(click.cosmic_rays).tolist(),
        "rois": [
            {
                "roi": number,
                "flux_photons_per_s": click.flux_photons_per_s(pixels),
                "offset_mm": _offset_mm(click, pixels),
            }
            for number, _, pixels in read_rois(click, ledger)
        ],
    }


def _offset_mm(click: Click, pixels: Flags) -> list[float] | None:
    """How far the centre of `pixels` is to the right of, and above, the image's centre."""
    if not pixels.any():
        return None
    down, right = np.argwhere(pixels).mean(axis=0) - (np.array(pixels.shape) - 1) / 2
    return [round(right * click.pixel_mm, 1), round(-down * click.pixel_mm, 1)]
