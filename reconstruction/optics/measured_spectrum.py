"""A reporter's whole spectrum, from its power in a few bands."""

import numpy as np
import scipy

from reconstruction.optics.reporters import REPORTERS, Reporter
from reconstruction.optics.spectra import SpectralCurve
from reconstruction.types import Floats

_USUAL = REPORTERS["firefly"]
_WIDTH_SD, _PEAK_SD_NM, _SHAPE_SD = 0.25, 100.0, 0.05
_PASSES = 60
_FAINTEST_SHARE = 1e-4  # of the peak; the table ends there


def fit_spectrum(edges_nm: Floats, powers: Floats, sds: Floats) -> tuple[SpectralCurve, Reporter]:
    """The power per nm that has these `powers` (B,) within the `edges_nm` (B, 2), and its model.

    The model is one emission band. It supplies the shape within each band and beyond them all, and
    a smooth factor on it then makes every band's power the measured one.
    """
    logs, weights = np.log(powers), 1 / np.hypot(sds / powers, _SHAPE_SD)

    def misfit(values: Floats) -> Floats:
        peak_nm, ln_width = values
        model = Reporter(peak_nm, _USUAL.width_nm * np.exp(ln_width)).power()
        gaps = logs - np.log(band_powers(model, edges_nm) + 1e-300)
        gaps -= np.average(gaps, weights=weights**2)
        priors = (peak_nm - _USUAL.peak_nm) / _PEAK_SD_NM, ln_width / _WIDTH_SD
        return np.concatenate([weights * gaps, priors])

    middles_nm = edges_nm.mean(axis=1)
    start = middles_nm[np.argmax(powers / np.ptp(edges_nm, axis=1))], 0.0
    bounds = (350, -1.5), (950, 1.0)
    peak_nm, ln_width = scipy.optimize.least_squares(misfit, start, bounds=bounds).x
    reporter = Reporter(float(peak_nm), float(_USUAL.width_nm * np.exp(ln_width)))
    curve, order = reporter.power(), np.argsort(middles_nm)
    for _ in range(_PASSES):
        gaps = logs - np.log(band_powers(curve, edges_nm))
        factors = np.exp(np.interp(curve.wavelengths_nm, middles_nm[order], gaps[order]))
        curve = SpectralCurve(curve.wavelengths_nm, curve.values * factors)
    is_lit = curve.values > _FAINTEST_SHARE * curve.values.max()
    ends_nm = np.r_[curve.wavelengths_nm[is_lit], edges_nm.min() - 20, edges_nm.max() + 20]
    kept = (ends_nm.min() <= curve.wavelengths_nm) & (curve.wavelengths_nm <= ends_nm.max())
    return SpectralCurve(curve.wavelengths_nm[kept], curve.values[kept]), reporter


def band_powers(curve: SpectralCurve, edges_nm: Floats) -> Floats:
    """(B,): the integral of the curve over each band (B, 2)."""
    at_nm = np.linspace(edges_nm[:, 0], edges_nm[:, 1], 101, axis=1)
    return np.asarray(np.trapezoid(np.interp(at_nm, curve.wavelengths_nm, curve.values), at_nm))
