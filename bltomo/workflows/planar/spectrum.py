"""Measure a reporter's spectrum from a dish of cells."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, blame
from bltomo.formats.ivis.click import is_fluorescence, read_click, require_headers
from bltomo.formats.ivis.header import read_header
from bltomo.formats.ledger import Ledger
from bltomo.formats.session_exposures import CalibratedSession, is_session
from bltomo.formats.written_tables import csv_text
from bltomo.outputs import PathLike, require_new, write_new
from processing.dish import dish_fluxes
from processing.ivis import IvisExposure
from reconstruction.measurement import is_same_view
from reconstruction.optics.measured_spectrum import fit_spectrum
from reconstruction.optics.spectra import photons_per_nj
from reconstruction.types import Caution

_LEAST_SEEN_SHARE, _FEWEST_BANDS = 0.5, 2
_LONGEST_UNCHECKED_S = 300.0


@dataclass(frozen=True)
class MeasuredSpectrum:
    """A reporter's spectrum, as `bltomo.spectrum` measured it.

    Attributes
    ----------
    file
        The table of power against wavelength, for `spectrum` under a study's `[emission]`.
    shares
        Each band's fraction of the whole power, and its standard deviation from noise.
    peak_nm, width_nm
        The peak and the full width at half height of the emission band that fits best.
    photons_per_s
        The dish's light over the whole spectrum.
    photons_per_s_per_cell
        That of one cell, if their number was given.
    warnings
        Warnings about the images, and about how much of the spectrum they cover.
    """

    file: Path
    shares: Mapping[str, tuple[float, float]]
    peak_nm: float
    width_nm: float
    photons_per_s: float
    photons_per_s_per_cell: float | None
    warnings: tuple[str, ...]

    def sentences(self) -> list[str]:
        """Describe the spectrum, and how a study uses it.

        Returns
        -------
        list[str]
            Whole sentences.
        """
        seen = min(sum(share for share, _ in self.shares.values()), 1)
        per_cell = self.photons_per_s_per_cell
        return [
            f"The spectrum peaks near {self.peak_nm:.0f} nm, and is about {self.width_nm:.0f} nm "
            f"wide. The bands hold {seen:.0%} of its power, and the rest follows from a model of "
            "its shape.",
            f"The dish gives {self.photons_per_s:.3g} photons/s"
            + (f", which is {per_cell:.3g} for each cell." if per_cell else "."),
            f'To use it, write spectrum = "{self.file.name}"'
            + (f" and photons_per_s_per_cell = {per_cell:.3g}" if per_cell else "")
            + " under a study's [emission].",
        ]


def spectrum(images: PathLike, out: PathLike, *, cells: float | None = None) -> MeasuredSpectrum:
    """Measure a reporter's spectrum from images of a dish of cells, through two filters or more.

    Each band's light is measured. The spectrum within and beyond the bands comes from a model of
    one emission band, which is then adjusted so that every band has its measured power.

    Parameters
    ----------
    images
        A session, or the folder of an IVIS sequence. Everything that glows in them counts as the
        dish. If a filter is used twice, the light's fading is corrected.
    out
        The CSV file to write, with the columns `wavelength_nm` and `power`. It must not exist yet.
    cells
        The number of cells in the dish.

    Returns
    -------
    MeasuredSpectrum
        It has each band's share of the power in `shares`, the `peak_nm`, the dish's
        `photons_per_s`, the `photons_per_s_per_cell`, and `warnings`.

    Raises
    ------
    InputError
        If there are too few filters, an image is saturated or shows no light, or `out` exists.
    """
    source, path, ledger = Path(images), Path(out), Ledger()
    if cells is not None and not 1 <= cells < math.inf:
        raise InputError(f"The number of cells is {cells:g}. Give a number, 1 or more.")
    if path.suffix.casefold() != ".csv":
        raise InputError(f"{path} must end in .csv.")
    read = _of_session(source, ledger) if is_session(source) else _of_sequence(source, ledger)
    exposures = [each for each in read if each.filter and each.filter.width_nm > 0]
    if len({each.filter for each in exposures}) < _FEWEST_BANDS:
        raise InputError(
            f"{source} needs images through {_FEWEST_BANDS} filters or more, besides the open one."
        )
    require_new(path)
    with blame(source):
        fluxes, change_per_min = dish_fluxes(exposures)
    centres_nm, widths_nm = np.transpose(
        [(it.filter.centre_nm, it.filter.width_nm) for it in fluxes]
    )
    powers_nw, sds_nw = np.transpose([(it.photons_per_s, it.sd_photons_per_s) for it in fluxes]) / [
        photons_per_nj(it) for it in centres_nm
    ]
    edges_nm = centres_nm[:, None] + widths_nm[:, None] * [-0.5, 0.5]
    curve, model = fit_spectrum(edges_nm, powers_nw, sds_nw)
    total_nw = float(np.trapezoid(curve.values, curve.wavelengths_nm))
    pairs = zip(curve.wavelengths_nm, curve.values / total_nw, strict=True)
    rows = [("wavelength_nm", "power"), *((f"{nm:g}", f"{share:.6g}") for nm, share in pairs)]
    write_new(path, csv_text(rows).encode())

    warnings = [*dict.fromkeys(ledger.warnings), *_coverage(powers_nw.sum() / total_nw)]
    warnings += _fading(exposures) if change_per_min is None else ()
    shares = {
        f"{low:g}-{high:g}": (float(power / total_nw), float(sd / total_nw))
        for (low, high), power, sd in zip(edges_nm.round(1), powers_nw, sds_nw, strict=True)
    }
    photons_per_s = total_nw * photons_per_nj(curve.mean_nm)
    per_cell = photons_per_s / cells if cells else None
    return MeasuredSpectrum(
        path, shares, model.peak_nm, model.width_nm, photons_per_s, per_cell, (*warnings,)
    )


def _coverage(seen_share: float) -> Iterator[Caution]:
    if seen_share < _LEAST_SEEN_SHARE:
        yield Caution(
            "spectrum",
            f"These filters see only {seen_share:.0%} of the light. The ratios of their bands are "
            "measured, but the whole power, and so the light of one cell, rests on the model. Add "
            "bluer or redder filters.",
        )


def _fading(exposures: Sequence[IvisExposure]) -> Iterator[Caution]:
    if (span_s := np.ptp([each.recorded_s for each in exposures])) > _LONGEST_UNCHECKED_S:
        yield Caution(
            "decay",
            f"The images span {span_s / 60:.0f} minutes, and any fading in that time has distorted "
            "the spectrum. To correct it, take the first filter again at the end.",
        )


def _of_session(path: Path, ledger: Ledger) -> list[IvisExposure]:
    """The frames of the one view that has the most bands and then the most light."""
    read = CalibratedSession.read(path, ledger)
    frames = sorted({*read.recording.lights, *read.recording.repeats}, key=lambda it: it.started_s)
    exposures = {frame: read.exposure(frame) for frame in frames}
    views = [
        [exposures[it] for it in frames if is_same_view(it.angle_deg, frame.angle_deg)]
        for frame in frames
    ]
    return max(
        views,
        key=lambda own: (
            len({it.filter for it in own}),
            np.mean([it.radiance.sum() for it in own]),
        ),
    )


def _of_sequence(folder: Path, ledger: Ledger) -> list[IvisExposure]:
    headers = (read_header(path, ledger) for path in require_headers(folder))
    return [read_click(header, ledger) for header in headers if not is_fluorescence(header)]
