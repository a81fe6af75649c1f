"""The calibration's lines, their residuals, and the flat field."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter, NullLocator

from bltomo.report.drawing import colour_bar, fixed_figure, new_figure, panels
from calibration import Calibration


def draw_calibration(calibration: Calibration) -> Figure:
    """Draw a calibration that was fitted to the sphere. A typed one has no readings to show."""
    figure = fixed_figure(3.2)
    ((fits, residuals, flat),) = panels(figure, (1, 3), (0.75, 0.5, 0.9, 0.3), 0.3)
    for band, line in calibration.lines.items():
        assert line.fit is not None
        counts = np.array([level.counts for level in line.fit.levels])
        readings = [level.exitance_nw_per_mm2 for level in line.fit.levels]
        (dots,) = fits.plot(counts, readings, "o", markersize=4, label=band)
        fits.plot(counts, line.exitance_nw_per_mm2(counts), color=dots.get_color(), linewidth=0.7)
        residuals.semilogx(counts, 100 * line.residual_shares(), "o-", markersize=4, linewidth=0.5)
    fits.set(xlabel="Counts above dark", ylabel="Sphere's exitance (nW/mm²)", title="Fit")
    fits.legend(frameon=False)
    residuals.axhline(0, color="black", linewidth=0.6)
    residuals.set(xlabel="Counts above dark", ylabel="Reading minus line (%)", title="Residuals")
    residuals.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_locator=NullLocator())

    band, image = next(iter(calibration.flats.items()))
    (rows, columns), sample = image.shape, image[:: len(image) // 400 + 1, :: len(image) // 400 + 1]
    low, high = np.percentile(sample, [0.1, 99.9])
    shown = flat.imshow(sample, vmin=low, vmax=high, extent=(0, columns, rows, 0))
    colour_bar(figure, shown, 10.2, "")
    flat.set(xlabel="Column", ylabel="Row", title=f"Flat field, {band}")
    return figure


def draw_sensor(calibration: Calibration) -> Figure:
    """Photon transfer and, if the geometry was measured, how well the target's dots fit it."""
    figure, sensor = new_figure(3.0), calibration.sensor
    transfer, *others = figure.subplots(1, 2 if calibration.geometry_fit else 1, squeeze=False)[0]
    means = []
    for band, line in calibration.lines.items():
        assert line.fit is not None
        means += [level.mean_counts for level in line.fit.levels]
        variances = [level.variance_counts2 for level in line.fit.levels]
        transfer.loglog(means[-len(variances) :], variances, "o", markersize=4, label=band)
    counts = np.geomspace(max(min(means), 1), max(means))
    expected = sensor.read_noise_counts**2 + counts / sensor.gain_e_per_count
    transfer.loglog(counts, expected, color="black", linewidth=0.7, label="read and shot noise")
    transfer.set(xlabel="Counts above dark", ylabel="Variance (counts²)", title="Photon transfer")
    transfer.legend(frameon=False)
    for axis in transfer.xaxis, transfer.yaxis:
        axis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    if fit := calibration.geometry_fit:
        others[0].plot(fit.angles_deg, 1000 * np.array(fit.misses_mm), "o")
        others[0].set(
            xlabel="Angle (degrees)",
            ylabel="RMS error of the dots (µm)",
            title="Geometry target",
            ylim=0,
        )
    return figure
