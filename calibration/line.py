"""The linear response from counts to exitance in one band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.types import CalibrationError, Floats

FEWEST_LEVELS = 3
# A meter's error is proportional to its reading. This sets only the relative weights of the
# levels: the size of the uncertainties comes from the residuals.
_METER_RELATIVE_SD = 0.003


@dataclass(frozen=True)
class Level:
    """One sphere level: the meter's reading, and the flat-fielded counts above dark.

    `mean_counts` and `variance_counts2` are of one pixel in one frame, for photon transfer.
    """

    exitance_nw_per_mm2: float
    counts: float
    counts_sd: float
    mean_counts: float = 0.0
    variance_counts2: float = 0.0

    def scaled(self, factor: float) -> "Level":
        return replace(self, counts=self.counts * factor, counts_sd=self.counts_sd * factor)


@dataclass(frozen=True)
class LineFit:
    """The data and standard errors of a fitted line, without the meter's own absolute error."""

    levels: tuple[Level, ...]
    saturated_nw_per_mm2: tuple[float, ...]
    slope_sd: float
    intercept_sd: float

    @property
    def range_counts(self) -> tuple[float, float]:
        counts = [level.counts for level in self.levels]
        return min(counts), max(counts)

    @property
    def nonlinearity_share(self) -> float:
        """The largest gap between a quadratic fit and its chord, relative to the levels' span."""
        exitance = np.array([level.exitance_nw_per_mm2 for level in self.levels])
        counts = np.array([level.counts for level in self.levels])
        curvature = np.polyfit(counts / np.ptp(counts), exitance, 2, w=exitance**-0.5)[0]
        return float(abs(curvature) / 4 / np.ptp(exitance))


@dataclass(frozen=True)
class Line:
    """Exitance in nW/mm² = `slope` × counts + `intercept`, at the calibration's exposure.

    A line that was typed in has no `fit`.
    """

    slope: float
    intercept: float
    fit: LineFit | None = None

    def exitance_nw_per_mm2(self, counts: Floats) -> Floats:
        return self.slope * counts + self.intercept

    def scaled(self, factor: float) -> "Line":
        """For pixels that gather `factor` times the light. The valid range stays, in counts."""
        fit = self.fit and replace(
            self.fit,
            levels=tuple(
                replace(level, exitance_nw_per_mm2=level.exitance_nw_per_mm2 / factor)
                for level in self.fit.levels
            ),
            slope_sd=self.fit.slope_sd / factor,
            intercept_sd=self.fit.intercept_sd / factor,
        )
        return Line(self.slope / factor, self.intercept / factor, fit)

    def residual_shares(self) -> Floats:
        """(levels,): each reading's residual from the line, relative to the reading."""
        levels = self.fit.levels if self.fit else ()
        on_line = self.exitance_nw_per_mm2(np.array([level.counts for level in levels]))
        return np.asarray(1 - on_line / [level.exitance_nw_per_mm2 for level in levels])


def fit_line(levels: Sequence[Level], saturated_nw_per_mm2: Sequence[float] = ()) -> Line:
    """Weighted least squares through at least three unsaturated `levels`."""
    exitance = np.array([level.exitance_nw_per_mm2 for level in levels])
    counts = np.array([level.counts for level in levels])
    counts_sd = np.array([level.counts_sd for level in levels])
    if not np.ptp(counts) > 20 * counts_sd.max() or np.corrcoef(counts, exitance)[0, 1] < 0.9:
        raise CalibrationError(
            "the counts do not follow the sphere's level. Check that the shutter opens and that "
            "the sphere's port fills the view."
        )
    sd = np.hypot(_METER_RELATIVE_SD * exitance, counts_sd * np.ptp(exitance) / np.ptp(counts))
    (slope, intercept), covariance = np.polyfit(counts, exitance, 1, w=1 / sd, cov=True)
    slope_sd, intercept_sd = np.sqrt(covariance.diagonal()).tolist()
    fit = LineFit(tuple(levels), tuple(saturated_nw_per_mm2), slope_sd, intercept_sd)
    return Line(float(slope), float(intercept), fit)
