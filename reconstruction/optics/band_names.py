"""Band names, which must come out the same however they are typed."""

import re

OPEN = "open"  # an image with no filter
WAVELENGTHS_NM = 100.0, 20_000.0
_WAVELENGTH = r"(\d+(?:\.\d+)?)\s*(?:nm)?"
_BAND = re.compile(rf"{_WAVELENGTH}(?:\s*(?:[-_\u2010-\u2015\u2212]|to)\s*{_WAVELENGTH})?")


def band_name(typed: str) -> str:
    """`600 – 650 nm` becomes `600-650`. Any other name only loses its case and extra spaces."""
    name = " ".join(typed.casefold().split())
    if match := _BAND.fullmatch(name):
        return "-".join(f"{float(edge):g}" for edge in match.groups() if edge)
    return name


def is_wavelengths(band: str) -> bool:
    return _BAND.fullmatch(band) is not None


def edges_nm(band: str) -> tuple[float, float] | None:
    """The lower and upper wavelength in a band's name, if any. A single one serves as both."""
    if not (match := _BAND.fullmatch(band)):
        return None
    low_nm, high_nm = sorted([float(match[1]), float(match[2] or match[1])])
    return (
        (low_nm, high_nm) if WAVELENGTHS_NM[0] <= low_nm <= high_nm <= WAVELENGTHS_NM[1] else None
    )
