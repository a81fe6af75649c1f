"""What the report's figures share."""

import base64
import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from threading import RLock
from typing import Any
from warnings import catch_warnings, filterwarnings

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, MaxNLocator
from PIL import Image

from bltomo.report.png import png_of
from reconstruction.geometry.mesh import Mesh

WIDTH_IN = 11.0
_DPI = 110
_STYLE_LOCK = RLock()  # a style holds for the whole process
UNKNOWN_COLOUR = "#c9ced6"
SOURCE_COLOUR = "#d81b3c"
BULK_COLOUR = "#e9e2d8"
_ORGAN_COLOURS = [
    *("#b07aa1", "#76a9d8", "#c49a6c", "#7f8b96", "#76b7a2", "#e0c354", "#f1a25d"),
    *("#4f6db8", "#a3c76b", "#f0b6c8", "#7a5a44", "#3f8f8a", "#bfb0e6", "#8a8f3c"),
    *("#a8dde6", "#6b4a8f", "#4d8a4a", "#f6e3a1", "#b9603f", "#3d4c5c", "#c8c8c8"),
]


@contextmanager
def house_style() -> Iterator[None]:
    # Users' names are text: a dollar sign in one must not start a formula.
    with (
        _STYLE_LOCK,
        matplotlib.style.context(["default", {"font.size": 9, "text.parse_math": False}]),
        catch_warnings(),
    ):
        filterwarnings("ignore", "Glyph .* missing from font")
        yield


def noise_sd(light: np.ndarray) -> float:
    """Estimate the noise from the negative values, which cannot be light."""
    return float(np.sqrt(np.mean(light[light < 0] ** 2))) if (light < 0).any() else 0.0


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(WIDTH_IN, height_in), dpi=_DPI, layout="constrained")


def fixed_figure(height_in: float) -> Figure:
    """A figure without automatic layout, which would triple the time taken to draw it."""
    return Figure(figsize=(WIDTH_IN, height_in), dpi=_DPI)


def panels(
    figure: Figure, shape: tuple[int, int], margins_in: tuple[float, ...], gap_share: float
) -> list[list[Axes]]:
    """Rows of axes, within `margins_in` from the left, bottom, right and top."""
    left, bottom, right, top = np.divide(margins_in, np.tile(figure.get_size_inches(), 2))
    box = {"left": left, "bottom": bottom, "right": 1 - right, "top": 1 - top}
    gaps = {"wspace": gap_share, "hspace": gap_share}
    return [list(row) for row in figure.subplots(*shape, squeeze=False, gridspec_kw=box | gaps)]


def colour_bar(figure: Figure, shown: ScalarMappable, from_left_in: float, label: str) -> None:
    axes = figure.add_axes((from_left_in / WIDTH_IN, 0.2, 0.012, 0.68))
    figure.colorbar(shown, cax=axes, label=label, ticks=MaxNLocator(4))


def plain_log_ticks(axes: Axes) -> None:
    """Label a logarithmic y-axis with plain numbers, because the style turns mathtext off."""
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e4 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:,.12g}")
    axes.yaxis.set_minor_formatter("")


def fill_with(axes: Axes, picture: Image.Image, extent: tuple[float, float, float, float]) -> None:
    """Show a colour picture over the whole of the axes, as `imshow` would, but sooner."""
    axes.add_image(shown := _Picture(axes, interpolation="none", extent=extent))
    shown.set_data(np.asarray(picture))
    axes.set(xlim=extent[:2], ylim=extent[2:])


class _Picture(AxesImage):
    def make_image(self, renderer: Any, magnification: float = 1, unsampled: bool = False) -> Any:
        if unsampled:  # for a vector file, which holds the picture's own pixels
            return super().make_image(renderer, magnification, unsampled)
        left, bottom, right, top = np.rint(self.axes.bbox.extents).astype(int).tolist()
        picture = Image.fromarray(np.asarray(self.get_array())[::-1])
        picture = picture.resize((right - left, top - bottom), Image.Resampling.BILINEAR)
        return np.array(picture.convert("RGBA")), left, bottom, None


def rendered(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
    return Image.fromarray(pixels).convert("RGB")


def jpeg_of(image: Image.Image) -> bytes:
    image.save(content := io.BytesIO(), "jpeg", quality=80)
    return content.getvalue()


def as_uri(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64," + base64.b64encode(content).decode()


def data_uri(figure: Figure) -> str:
    return as_uri(png_of(rendered(figure)), "png")


def light_scale(peak: float) -> tuple[Colormap, Normalize]:
    """A square-root scale, which shows the dim side of a body as well as the bright one."""
    colours = mpl.colormaps["inferno"].with_extremes(bad=UNKNOWN_COLOUR)
    return colours, PowerNorm(0.5, vmin=0, vmax=peak if peak > 0 else 1)


def tissue_colours(mesh: Mesh) -> dict[int, str]:
    """By label, starting with the tissue that fills most of the body."""
    labels, index = np.unique(mesh.labels, return_inverse=True)
    return colours_by_label(
        dict(zip(labels.tolist(), np.bincount(index, mesh.volumes_mm3).tolist(), strict=True))
    )


def colours_by_label(volumes_mm3: Mapping[int, float]) -> dict[int, str]:
    bulk = max(volumes_mm3, key=lambda label: volumes_mm3[label])
    organs = [label for label in volumes_mm3 if label != bulk]
    return {bulk: BULK_COLOUR} | {
        label: _ORGAN_COLOURS[i % len(_ORGAN_COLOURS)] for i, label in enumerate(organs)
    }
