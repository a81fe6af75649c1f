"""One acquisition, which Living Image calls a click."""

from dataclasses import dataclass
from pathlib import Path

from bltomo.errors import InputError
from bltomo.formats.images import read_image
from bltomo.formats.ivis.dark import choose_dark
from bltomo.formats.ivis.header import LIGHT, Header, HeaderSection, is_number
from bltomo.formats.ledger import Ledger
from calibration.record import Sensor
from processing.ivis import Filter, IvisExposure, flat_field
from processing.sensor_estimate import estimate_gain_e_per_count

HEADER_NAME = "clickinfo.txt"
CAMERA = "Camera System Info"
_FILTER_NAMES = "GFP", "DsRed", "Cy5.5", "ICG"  # the vendor's; no other text is ever quoted
_DEEPEST = 4  # such as study, day, sequence and click
_SECONDS_1904_TO_1970 = 2_082_844_800


@dataclass(frozen=True, eq=False)
class Click(IvisExposure):
    header: Header


def find_headers(folder: Path) -> list[Path]:
    """The header of the click in `folder`, or else those of all the clicks beneath it."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Name an IVIS click or sequence.")
    found: list[Path] = []
    for depth in range(_DEEPEST + 1):
        files = folder.glob("*/" * depth + "*")
        found += (it for it in files if it.name.casefold() == HEADER_NAME and _is_seen(it, folder))
        if found and not depth:
            break
    return sorted(found)


def _is_seen(path: Path, folder: Path) -> bool:
    """Hidden folders hold deleted files and old versions."""
    return not any(
        name.startswith((".", "$", "__MACOSX")) for name in path.relative_to(folder).parts
    )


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
    flat_numbers = camera.numbers(f"Shelf Position {shelf} FF5 f/{f_number:g} Coefs", 7)
    distance = f"Shelf Position {shelf} Galvo Distance"
    return Click(
        path.parent,
        counts,
        dark,
        flat_field(flat_numbers, counts, pixel_cm),
        sensor,
        _coefficient(camera, field_cm, f_number) / (exposure_s * binning**2),
        exposure_s,
        binning,
        10 * pixel_cm,
        filter_of(header),
        recorded_s(header),
        camera.positive(distance) if distance in camera else None,
        header,
    )


def recorded_s(header: Header) -> float:
    """When the click was taken, as Unix time."""
    return header[LIGHT].positive("Acquisition Seconds") - _SECONDS_1904_TO_1970


def _shelf(camera: HeaderSection, field_cm: float) -> str:
    for match in camera.matching("shelf position ([a-z]) fov"):
        if is_number(camera.entries[match[0]], field_cm):
            return match[1].upper()
    raise InputError(f"{camera.path} has no shelf position for its field of view, {field_cm:g} cm.")


def _coefficient(camera: HeaderSection, field_cm: float, f_number: float) -> float:
    for match in camera.matching(r"coef c-ccd at fov ([\d.]+), ?f/?([\d.]+)"):
        if is_number(match[1], field_cm) and is_number(match[2], f_number):
            return camera.positive(match[0])
    raise InputError(
        f"{camera.path} has no calibration for a field of view of {field_cm:g} cm at "
        f"f/{f_number:g}. It may be cut short."
    )


def has_a_named_filter(header: Header) -> bool:
    name = header[LIGHT].entries.get("emission filter", "")
    return name[:1].isalpha() and name.casefold() != "open"


def filter_of(header: Header) -> Filter | None:
    """The click's emission filter, or None if it was open."""
    light, camera = header[LIGHT], header[CAMERA]
    if light.says("Emission filter", "open"):
        return None
    if has_a_named_filter(header):
        name = next(
            (it for it in _FILTER_NAMES if light.says("Emission filter", it.casefold())), ""
        )
        raise InputError(
            f"The emission filter of {header.path.parent} has a name{f' ({name})' * bool(name)} "
            "and no wavelength, so its light cannot be calibrated. Leave that click out, and use "
            "the open filter or a numbered one."
        )
    nominal_nm = light.positive("Emission filter")
    key = f"Spectral Imaging Filter {nominal_nm:g}"
    if min(values := camera.numbers(key, 4)) <= 0:
        raise InputError(f"{camera.path}: {key} has a value that is not above zero.")
    centre_nm, width_nm, transmission, response = values
    return Filter(nominal_nm, centre_nm, width_nm, transmission * response)
