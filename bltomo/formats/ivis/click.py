"""One acquisition, which Living Image calls a click.

radiance = (counts − dark) × C / (exposure × binning² × flat field), in photons/s/cm²/sr
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy

from bltomo.errors import InputError
from bltomo.formats.images import read_image
from bltomo.formats.ivis.dark import choose_dark
from bltomo.formats.ivis.header import LIGHT, Header, Section, is_number
from bltomo.formats.ledger import Ledger
from calibration.dark import Dark
from calibration.record import LEAST_FLAT, Sensor
from calibration.types import Counts, Flags, Floats
from processing.cosmic_rays import find_cosmic_rays
from processing.sensor_estimate import estimate_gain_e_per_count

HEADER_NAME = "clickinfo.txt"
CAMERA = "Camera System Info"
_BRIGHT_SD = 6.0
_SECONDS_1904_TO_1970 = 2_082_844_800


@dataclass(frozen=True)
class Filter:
    """`efficiency` is its transmission times the camera's response, which is 1 at 640 nm."""

    nominal_nm: float
    centre_nm: float
    width_nm: float
    efficiency: float


@dataclass(frozen=True, eq=False)
class Click:
    """Arrays are (rows, columns). `filter` is `None` for the open one.

    `radiance_per_count` is at a flat field of 1, and before any filter's efficiency.
    """

    header: Header
    counts: Counts
    dark: Dark
    flat: Floats
    sensor: Sensor
    radiance_per_count: float
    exposure_s: float
    binning: float
    pixel_mm: float
    filter: Filter | None
    recorded_s: float
    galvo_distance_mm: float | None

    @property
    def folder(self) -> Path:
        return self.header.path.parent

    @property
    def filter_name(self) -> str:
        return f"filter {self.filter.nominal_nm:g}" if self.filter else "open filter"

    @cached_property
    def signal(self) -> Floats:
        """Counts above the dark."""
        return np.asarray(self.counts - self.dark.counts)

    @cached_property
    def cosmic_rays(self) -> Flags:
        return find_cosmic_rays(self.signal, self.dark.noise_counts, self.sensor.gain_e_per_count)

    @property
    def bright(self) -> Flags:
        """The pixels whose light stands well above the noise."""
        return np.asarray((self.signal > _BRIGHT_SD * self.dark.noise_counts) & ~self.cosmic_rays)

    @property
    def saturated(self) -> Flags:
        return np.asarray((self.counts >= self.sensor.saturation_counts) & ~self.cosmic_rays)

    @cached_property
    def radiance(self) -> Floats:
        """The radiance in photons/s/cm²/sr, with cosmic rays replaced by the local median."""
        around = scipy.ndimage.median_filter(self.signal, 5)
        signal = np.where(self.cosmic_rays, around, self.signal)
        return np.asarray(signal * self._radiance_per_count)

    def flux_photons_per_s(self, within: Flags) -> float:
        """Living Image's total flux, which assumes the same radiance in every direction."""
        return float(4 * np.pi * self.radiance[within].sum() * (self.pixel_mm / 10) ** 2)

    def flux_sd_photons_per_s(self, within: Flags) -> float:
        """The standard deviation of the flux, from read noise and shot noise."""
        counts = (self.radiance / self._radiance_per_count)[within].clip(0)
        variances = self.dark.noise_counts**2 + counts / self.sensor.gain_e_per_count
        sd = np.sqrt(variances @ self._radiance_per_count[within] ** 2)
        return float(4 * np.pi * sd * (self.pixel_mm / 10) ** 2)

    @cached_property
    def _radiance_per_count(self) -> Floats:
        efficiency = self.filter.efficiency if self.filter else 1
        return self.radiance_per_count / (efficiency * np.maximum(self.flat, LEAST_FLAT))


def find_headers(folder: Path) -> list[Path]:
    """The header of the click in `folder`, or the headers of the clicks in its subfolders."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Name an IVIS click or sequence.")
    for pattern in "*", "*/*":
        if found := sorted(it for it in folder.glob(pattern) if it.name.casefold() == HEADER_NAME):
            return found
    return []


def require_headers(folder: Path) -> list[Path]:
    """As `find_headers`, but a folder without a click is refused."""
    if not (headers := find_headers(folder)):
        raise InputError(f"{folder} has no ClickInfo.txt, nor has any folder in it.")
    return headers


def is_fluorescence(header: Header) -> bool:
    light = header[LIGHT]
    is_lit = "Excitation filter" in light and not light.says("Excitation filter", "block")
    return is_lit or light.says("Image Subtype", "fluorescent")


def read_click(header: Header, ledger: Ledger) -> Click:
    path, light, camera = header.path, header[LIGHT], header[CAMERA]
    if is_fluorescence(header):
        raise InputError(
            f"{path.parent} is a fluorescence image, not bioluminescence. Leave it out."
        )
    if (image := header.image(LIGHT)) is None:
        raise InputError(f"{path.parent} lacks its luminescent image. Copy the whole folder.")
    for step in "Background Corrected", "Flat Field Corrected":
        if light.says(step, "1"):
            raise InputError(f"{path} says that its image is {step}. Give the raw acquisition.")
    ledger.enter(image)
    counts = read_image(image)
    exposure_s, binning = map(light.positive, ("Luminescent Exposure (Seconds)", "Binning Factor"))
    field_cm, f_number = map(light.positive, ("Field of View", "f Number"))
    shelf, pixel_cm = _shelf(camera, field_cm), field_cm / counts.shape[1]
    dark = choose_dark(header, counts, ledger)
    sensor = Sensor(
        estimate_gain_e_per_count([(counts, dark)]),
        dark.noise_counts,
        camera.positive("CCD Saturation Level"),
    )
    distance = f"Shelf Position {shelf} Galvo Distance"
    return Click(
        header,
        counts,
        dark,
        _flat(
            camera.numbers(f"Shelf Position {shelf} FF5 f/{f_number:g} Coefs", 7), counts, pixel_cm
        ),
        sensor,
        _coefficient(camera, field_cm, f_number) / (exposure_s * binning**2),
        exposure_s,
        binning,
        10 * pixel_cm,
        _filter(light, camera),
        light.positive("Acquisition Seconds") - _SECONDS_1904_TO_1970,
        camera.positive(distance) if distance in camera else None,
    )


def _shelf(camera: Section, field_cm: float) -> str:
    for match in camera.matching("shelf position ([a-z]) fov"):
        if is_number(camera.entries[match[0]], field_cm):
            return match[1].upper()
    raise InputError(f"{camera.path} has no shelf position for its field of view, {field_cm:g} cm.")


def _coefficient(camera: Section, field_cm: float, f_number: float) -> float:
    for match in camera.matching(r"coef c-ccd at fov ([\d.]+), ?f/?([\d.]+)"):
        if is_number(match[1], field_cm) and is_number(match[2], f_number):
            return camera.positive(match[0])
    raise InputError(
        f"{camera.path} has no calibration for a field of view of {field_cm:g} cm at "
        f"f/{f_number:g}. It may be cut short."
    )


def _flat(numbers: list[float], counts: Counts, pixel_cm: float) -> Floats:
    """The flat field: a quartic in the distance from the lens's axis, which is off centre."""
    *quartic, right_cm, down_cm = numbers
    row_cm, column_cm = ((np.arange(n) + 0.5 - n / 2) * pixel_cm for n in counts.shape)
    radius_cm = np.hypot(column_cm - right_cm, row_cm[:, None] - down_cm)
    return np.asarray(np.polynomial.polynomial.polyval(radius_cm, quartic))


def _filter(light: Section, camera: Section) -> Filter | None:
    if light.says("Emission filter", "open"):
        return None
    nominal_nm = light.positive("Emission filter")
    key = f"Spectral Imaging Filter {nominal_nm:g}"
    if min(values := camera.numbers(key, 4)) <= 0:
        raise InputError(f"{camera.path}: {key} has a value that is not above zero.")
    centre_nm, width_nm, transmission, response = values
    return Filter(nominal_nm, centre_nm, width_nm, transmission * response)
