"""The light over the photograph, with each animal's regions."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator
from scipy import ndimage

from bltomo.fluxes import AnimalFlux
from bltomo.fluxes.measuring import MeasuredImage
from bltomo.report.drawing import WIDTH_IN, fixed_figure, house_style, noise_sd, panels
from processing.photographs.regions import WHOLE
from reconstruction.geometry import morphology

_MARGIN_MM, _TALLEST_IN = 10.0, 8.0
_FAINTEST_SHARE, _FAINTEST_SD = 0.003, 3.0


def flux_picture(measured: MeasuredImage, animals: Sequence[AnimalFlux]) -> bytes:
    """As PNG. Light that is within the noise is left transparent."""
    click, photograph = measured.click, measured.photograph.counts
    covered = np.any([each.masks[WHOLE] for each in measured.regions], axis=0)
    radiance = ndimage.gaussian_filter(click.radiance, 0.7)
    floor = max(_FAINTEST_SD * noise_sd(radiance), _FAINTEST_SHARE * radiance.max(), 1e-9)
    rows, columns = morphology.window_around(covered, _MARGIN_MM, click.pixel_mm)
    with house_style():
        figure = fixed_figure(
            min((WIDTH_IN - 1.5) * np.divide(*covered[rows, columns].shape), _TALLEST_IN)
        )
        ((axes,),) = panels(figure, (1, 1), (0.05, 0.05, 1.4, 0.05), 0)
        height, width = radiance.shape
        low, high = np.percentile(photograph, [1, 99.5])
        axes.imshow(
            photograph, "gray", vmin=low, vmax=high, extent=(-0.5, width - 0.5, height - 0.5, -0.5)
        )
        scale = LogNorm(floor, max(radiance.max(), 10 * floor))
        opacity = (radiance / floor - 1).clip(0, 0.85)
        shown = axes.imshow(
            radiance.clip(floor), "turbo", scale, alpha=opacity, interpolation="bilinear"
        )
        for animal, regions in zip(animals, measured.regions, strict=True):
            for name, mask in regions.masks.items():
                if name != WHOLE and mask.any():
                    axes.contour(mask, [0.5], colors="#19d3f3", linewidths=0.5)
            if measured.is_one_region:
                continue
            pixels = np.argwhere(regions.masks[WHOLE])
            ahead = np.max(pixels @ regions.nose) - pixels.mean(axis=0) @ regions.nose
            row, column = pixels.mean(axis=0) + (ahead + 4 / click.pixel_mm) * regions.nose
            label = f"{animal.animal}" + (
                f": {animal.visit.subject}" if animal.visit.subject else ""
            )
            backing = {"fc": "white", "lw": 0}
            axes.text(column, row, label, ha="center", va="center", fontsize=12, bbox=backing)
        axes.set(
            xlim=(columns.start, min(columns.stop, width) - 1),
            ylim=(min(rows.stop, height) - 1, rows.start),
        )
        axes.set_axis_off()
        bar = figure.add_axes((9.8 / WIDTH_IN, 0.15, 0.014, 0.7))
        ticks = LogLocator(subs=(1, 3))
        figure.colorbar(shown, bar, label="Radiance (photons/s/cm²/sr)", ticks=ticks, format="%.0e")
        bar.minorticks_off()
        figure.savefig(png := io.BytesIO(), format="png", metadata={"Software": None})
    return png.getvalue()
