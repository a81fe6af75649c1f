"""The regions of interest that were drawn in Living Image."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bltomo.formats.ivis.click import Click
from bltomo.formats.ivis.header import HeaderSection, read_header
from bltomo.formats.ledger import Ledger
from bltomo.formats.table import plain_name
from calibration.types import Flags

_HEADER_NAME = "analyzedclickinfo.txt"


def read_rois(click: Click, ledger: Ledger) -> Iterator[tuple[int, str, Flags]]:
    """Each ROI's number, its label, and a mask (rows, columns) of the pixels that it holds."""
    for number, roi in _saved(click.folder, ledger):
        is_turned = "Angle" in roi and roi.numbers("Angle", 1)[0] != 0
        if is_turned or not (roi.says("Shape", "circle") or roi.says("Shape", "square")):
            ledger.warn(
                "ivis",
                f"{roi.name} was left out, because it is rotated, or is no circle or square.",
            )
        else:
            yield number, _label(roi), _pixels(roi, click)


def roi_labels(folder: Path) -> list[str]:
    return [_label(roi) for _, roi in _saved(folder, Ledger())]


def common_name(label: str) -> str:
    """`Tumour 1` and `Tumour 2` lie on different animals, and each is its animal's `Tumour`."""
    return re.sub(r"[\s_#-]*\d+$", "", label)


def _label(roi: HeaderSection) -> str:
    return plain_name(roi.entries.get("label", "")) or roi.name


def _saved(folder: Path, ledger: Ledger) -> Iterator[tuple[int, HeaderSection]]:
    for path in (each for each in folder.iterdir() if each.name.casefold() == _HEADER_NAME):
        listed = read_header(path, ledger)["ROIs"]
        for match in listed.matching(r"roi (\d{1,6})"):
            pairs = (each.partition("=") for each in listed.entries[match[0]].split(";"))
            entries = {key.casefold(): value for key, _, value in pairs}
            yield int(match[1]), HeaderSection(path, match[0].upper(), entries)


def _pixels(roi: HeaderSection, click: Click) -> Flags:
    """The ROI's mask. The header gives its position and size in unbinned pixels."""
    row, column = (np.indices(click.counts.shape) + 0.5) * click.binning
    across = 2 * abs(column - roi.numbers("Xc", 1)[0]) / roi.positive("Width")
    down = 2 * abs(row - roi.numbers("Yc", 1)[0]) / roi.positive("Height")
    return np.asarray((np.hypot if roi.says("Shape", "circle") else np.maximum)(across, down) <= 1)
