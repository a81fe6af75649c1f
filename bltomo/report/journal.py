"""Figures at a journal's size, as PNG, SVG and PDF, with text that an editor can change."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from bltomo.report.drawing import as_uri, house_style, rendered
from bltomo.report.png import png_of

MM_PER_IN = 25.4
ONE_COLUMN_MM, TWO_COLUMNS_MM, TALLEST_MM = 89.0, 180.0, 230.0
DPI = 450
# Okabe and Ito's colours, which colour-blind readers can tell apart. The control's is first.
_COLOURS = "#333333", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
_MARKERS = "osD^vPX*"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextmanager
def journal_style() -> Iterator[None]:
    settings: dict[Any, Any] = {
        **{"font.size": 7, "axes.titlesize": 7.5, "axes.titleweight": "bold"},
        **{"axes.linewidth": 0.6, "axes.spines.top": False, "axes.spines.right": False},
        **{"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "bltomo"},
        **{"axes.titley": 1.0, "pdf.compression": 1},  # both save time
    }
    with house_style(), mpl.rc_context(settings):
        yield


def group_style(number: int) -> tuple[str, str]:
    """A group's colour and marker."""
    return _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]


def power_ticks(axis: Axis, low: float, high: float) -> None:
    """Label a logarithmic axis as 3×10⁵, without mathtext."""

    def label(value: float, _: object) -> str:
        digit, _, power = f"{value:.0e}".partition("e")
        if 0.01 <= value <= 1000:
            return f"{value:g}"
        return ("" if digit == "1" else f"{digit}×") + f"10{str(int(power)).translate(_RAISED)}"

    subs = (1,) if high > 300 * low else (1, 3) if high > 10 * low else (1, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=subs, numticks=12))
    axis.set_major_formatter(label)
    axis.set_minor_formatter("")


def file_stem(name: str, number: int, title: str) -> str:
    """The first view and reporter has the plain name."""
    return "-".join([name, str(number + 1), *re.findall(r"\w+", title)])[:80] if number else name


@dataclass(frozen=True)
class Published:
    """A figure's `files` by their suffix, and a smaller copy for a page, as a data `uri`."""

    files: dict[str, bytes]
    uri: str

    @classmethod
    def of(cls, figure: Figure) -> "Published":
        figure.set_dpi(DPI)
        files = {"png": png_of(image := rendered(figure), DPI)}
        figure.set_layout_engine("none")  # it is laid out now
        for kind, undated in {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.items():
            figure.savefig(content := io.BytesIO(), format=kind, metadata=undated)
            files[kind] = content.getvalue()
        return cls(files, as_uri(png_of(image.reduce(2)), "png"))

    def written(self, folder: Path, stem: str) -> str:
        """Write the files, and return the `uri`."""
        for kind, content in self.files.items():
            (folder / f"{stem}.{kind}").write_bytes(content)
        return self.uri
