"""The picture for placing and focusing a subject."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from bltomo.report.drawing import WIDTH_IN, house_style, new_figure
from processing.types import Frame
from processing.view import View

_MOST_COLUMNS = 2


def draw_preview(
    photographs: Sequence[Frame], views: Sequence[View], saturation_counts: float, path: Path
) -> None:
    rows = -(-len(photographs) // _MOST_COLUMNS)
    with house_style():
        figure = new_figure(rows * WIDTH_IN / _MOST_COLUMNS + 0.3)
        for number, (frame, view) in enumerate(zip(photographs, views, strict=True), start=1):
            axes = figure.add_subplot(rows, min(len(views), _MOST_COLUMNS), number)
            counts = despeckled(frame.read())
            low, high = np.percentile(counts, [0.1, 99.9])
            axes.imshow(counts, cmap="gray", vmin=low, vmax=high)
            if not view.silhouette.all():
                axes.contour(view.silhouette, [0.5], colors="#ff9d00", linewidths=1)
            axes.set_title(
                f"{frame.angle_deg:g}°: sharpness {sharpness(counts):.2f}, "
                f"brightest {high / saturation_counts:.0%} of saturation"
            )
        figure.suptitle(
            "Move the subject into the mesh's outline. Focus for the highest sharpness."
        )
        figure.savefig(path, format="png")


def despeckled(pixels: np.ndarray) -> np.ndarray:
    """Median-filter hot pixels and cosmic rays, which would dominate contrast and sharpness."""
    return np.asarray(ndimage.median_filter(pixels.astype(np.float32), 3))


def sharpness(image: np.ndarray) -> float:
    """A focus measure: the gradient at the steepest edges, relative to the picture's contrast."""
    contrast = np.ptp(np.percentile(image, [0.1, 99.9]))
    return float(2 * np.percentile(np.hypot(*np.gradient(image)), 99.8) / (contrast or 1))
