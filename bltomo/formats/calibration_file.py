"""The calibration file: HDF5 with one JSON record and a flat field for each band."""

import io
import json
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within
from calibration.dark import DarkLevels
from calibration.geometry import CameraGeometry
from calibration.geometry_fit import FittedValue, GeometryFit
from calibration.line import Level, Line, LineFit
from calibration.record import Calibration, Provenance, Sensor

FORMAT = "bltomo calibration"
FORMAT_VERSION = 1


def is_calibration(file: h5py.File) -> bool:
    return np.array_equal(file.attrs.get("format"), FORMAT.encode())


def encode_calibration(calibration: Calibration) -> bytes:
    assert calibration.provenance is not None
    record = {
        "exposure_s": calibration.exposure_s,
        "bands": [{"band": band} | asdict(line) for band, line in calibration.lines.items()],
        "sensor": asdict(calibration.sensor),
        "geometry": asdict(calibration.geometry),
        "geometry_fit": calibration.geometry_fit and asdict(calibration.geometry_fit),
        "provenance": asdict(calibration.provenance),
    }
    if calibration.dark_levels:
        record["dark_levels"] = asdict(calibration.dark_levels)
    text = json.dumps(record, indent=1).encode()
    flats = np.stack([calibration.flats[band] for band in calibration.lines]).astype("<f4")
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["crc32"] = np.uint32(_checksum(text, flats))
        file["record"] = np.frombuffer(text, np.uint8)
        file["flats"] = flats
    return buffer.getvalue()


def decode_calibration(content: bytes, source: object) -> Calibration:
    try:
        with h5py.File(io.BytesIO(content), "r") as file:
            if not is_calibration(file):
                raise InputError(f"{source} is not a calibration. Make one with bltomo calibrate.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{source} has format version {version}; this bltomo reads up to "
                    f"{FORMAT_VERSION}. Upgrade bltomo."
                )
            require_within(source, file["record"].size, "bytes of text")
            require_within(source, file["flats"].nbytes, "bytes in a calibration")
            text, flats = file["record"][:].tobytes(), file["flats"][:]
            if _checksum(text, flats) != file.attrs["crc32"]:
                raise InputError(f"{source} fails its checksum. Use another copy.")
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{source} is not a calibration file, or is damaged: {error}") from error

    record = json.loads(text)
    lines = {stored["band"]: _line(stored) for stored in record["bands"]}
    return Calibration(
        record["exposure_s"],
        lines,
        dict(zip(lines, flats, strict=True)),
        Sensor(**record["sensor"]),
        CameraGeometry(**{key: _tuples(value) for key, value in record["geometry"].items()}),
        Provenance(**record["provenance"]),
        record["geometry_fit"] and _geometry_fit(record["geometry_fit"]),
        dark_levels=DarkLevels(**record["dark_levels"]) if "dark_levels" in record else None,
    )


def read_calibration(path: Path, ledger: Ledger) -> Calibration:
    ledger.enter(path, "bytes in a calibration")
    return decode_calibration(path.read_bytes(), path)


def _checksum(text: bytes, flats: np.ndarray) -> int:
    return zlib.crc32(flats.tobytes(), zlib.crc32(text))


def _line(stored: dict[str, Any]) -> Line:
    fit = stored["fit"]
    levels = tuple(Level(**level) for level in fit["levels"])
    saturated = tuple(fit["saturated_nw_per_mm2"])
    evidence = LineFit(levels, saturated, fit["slope_sd"], fit["intercept_sd"])
    return Line(stored["slope"], stored["intercept"], evidence)


def _geometry_fit(stored: dict[str, Any]) -> GeometryFit:
    values: dict[str, Any] = {
        key: FittedValue(**value) if isinstance(value, dict) else tuple(value)
        for key, value in stored.items()
    }
    return GeometryFit(**values)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
