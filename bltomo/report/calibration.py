"""The calibration's lines, their residuals, and the flat field."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from bltomo.report.drawing import new_figure
from calibration import Calibration


def draw_calibration(calibration: Calibration) -> Figure:
    """For a calibration that was fitted, not typed."""
    figure = new_figure(3.2)
    fits, residuals, flat = figure.subplots(1, 3)
    for band, line in calibration.lines.items():
        assert line.fit is not None
        counts = np.array([level.counts for level in line.fit.levels])
        readings = [level.exitance_nw_per_mm2 for level in line.fit.levels]
        (dots,) = fits.plot(counts, readings, "o", markersize=4, label=band)
        fits.plot(counts, line.exitance_nw_per_mm2(counts), color=dots.get_color(), linewidth=0.7)
        residuals.semilogx(counts, 100 * line.residual_shares(), "o-", markersize=4, linewidth=0.5)
    fits.set(xlabel="Counts above dark", ylabel="Sphere (nW/mm²)", title="Fit")
    fits.legend(frameon=False)
    residuals.axhline(0, color="black", linewidth=0.6)
    residuals.set(xlabel="Counts above dark", ylabel="Reading above line (%)", title="Residuals")
    residuals.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())

    band, image = next(iter(calibration.flats.items()))
    low, high = np.percentile(image, [0.1, 99.9])
    figure.colorbar(flat.imshow(image, vmin=low, vmax=high), ax=flat, shrink=0.85)
    flat.set(xlabel="Column", ylabel="Row", title=f"Flat field, {band}")
    return figure
