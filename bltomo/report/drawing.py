"""What the report's figures share."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from warnings import catch_warnings, filterwarnings

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.colors import Colormap, Normalize, PowerNorm
from matplotlib.figure import Figure

from reconstruction.mesh import Mesh

WIDTH_IN = 11.0
UNKNOWN_COLOUR = "#c9ced6"
SOURCE_COLOUR = "#d81b3c"
_BULK_COLOUR = "#e9e2d8"
_ORGAN_COLOURS = ["#b07aa1", "#76a9d8", "#c49a6c", "#7f8b96", "#76b7a2", "#e0c354", "#f1a25d"]


@contextmanager
def house_style() -> Iterator[None]:
    # Users' names are text: a dollar sign in one must not start a formula.
    with (
        matplotlib.style.context(["default", {"font.size": 9, "text.parse_math": False}]),
        catch_warnings(),
    ):
        filterwarnings("ignore", "Glyph .* missing from font")
        yield


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(WIDTH_IN, height_in), dpi=130, layout="constrained")


def data_uri(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def light_scale(peak: float) -> tuple[Colormap, Normalize]:
    """A square-root scale, which shows the dim side of a body as well as the bright one."""
    colours = mpl.colormaps["inferno"].with_extremes(bad=UNKNOWN_COLOUR)
    return colours, PowerNorm(0.5, vmin=0, vmax=peak if peak > 0 else 1)


def tissue_colours(mesh: Mesh) -> dict[int, str]:
    """By label, starting with the tissue that fills most of the body."""
    labels, index = np.unique(mesh.labels, return_inverse=True)
    bulk = int(labels[np.bincount(index, mesh.volumes_mm3).argmax()])
    organs = [label for label in labels.tolist() if label != bulk]
    return {bulk: _BULK_COLOUR} | {
        label: _ORGAN_COLOURS[i % len(_ORGAN_COLOURS)] for i, label in enumerate(organs)
    }
