"""The approximation error: how the light model, on its mesh, departs from true transport.

Its mean and covariance are measured against Monte Carlo light, at the true sources and optics, by
`benchmarks/animals/model_error.py`. All are errors of the logarithm of a reading.
"""

from dataclasses import dataclass, replace

import numpy as np

from reconstruction.inference.readings import Readings
from reconstruction.inference.responses import Mimics
from reconstruction.optics.tissue_library import SKIN_MM
from reconstruction.types import Floats

_DIMMEST = 1e-4  # of a band's peak
_ATLAS_TIMES = 2.0


@dataclass(frozen=True)
class ModelError:
    """Standard deviations are those at a band's brightest reading.

    Attributes
    ----------
    gain, gain_sd, band_sd
        The mean error of all the light in an animal, its spread, and that of each band's.
    refinement, refinement_sd
        The error that is left, as a share of what refining the mesh and the model changed.
    border, border_sd
        The same again for the light of a glowing organ, whose border the mesh blurs.
    white_sd, near_sd, far_sd
        Errors of each reading alone, and those that are alike over `near_mm` and over `far_mm`.
    shared
        The correlation of the last two between bands.
    growth
        What each of the three gains, as a share, where the light is dimmer by a factor of e.
    fading_sd
        The error of the light's decay, for each factor of e by which it is dimmer than the peak.
    shape_sd_mm2, power_sd, shift_sd_mm, size_sd, size_sd_mm2
        Errors that look just like a change of a source: of its shape times its radius squared, its
        power, its place, the logarithm of its radius, and that radius squared. They come mostly
        from the surrogate's derivatives, which residuals at the truth cannot show. So these five
        were set for the error bars to hold on the tuning mice.
    size_tempering
        The surrogate's own error changes with the radius, and so feigns evidence on it. The
        radius's likelihood is raised to one over this power, set for the tuning mice's ranges.
    further_source_cost
        −2 ln of the odds against each further focal source, since the errors can feign one.
    """

    gain: float = -0.051
    gain_sd: float = 0.024
    band_sd: float = 0.034
    refinement: float = -0.17
    refinement_sd: float = 0.13
    border: float = 0.17
    border_sd: float = 0.15
    white_sd: float = 0.018
    near_sd: float = 0.037
    near_mm: float = 1.0
    far_sd: float = 0.034
    far_mm: float = 9.2
    shared: float = 0.83
    growth: float = 0.2
    fading_sd: float = 0.018
    shape_sd_mm2: float = 0.4
    power_sd: float = 0.07
    shift_sd_mm: float = 0.06
    size_sd: float = 0.12
    size_sd_mm2: float = 0.9
    size_tempering: float = 3.5
    further_source_cost: float = 0.0

    def mean(self, refinement: Floats, mimics: Mimics, skin_mm: float) -> Floats:
        """(M,): what to add to the logarithm of the surrogate's readings.

        The gain comes from diluting the skin over the outer tetrahedra.
        """
        left = self.refinement + self.border * mimics.organs.sum(axis=0)
        return np.asarray((1 + left) * refinement + self.gain * skin_mm / SKIN_MM)

    def covariances(self, readings: Readings, light: Floats) -> tuple[Floats, Floats]:
        """The white variance (M,) and the smooth covariance (M, M), for this `light` (M,).

        Smooth errors move light about and keep each band's total, whose error is the gain's.
        """
        dimness = -np.log((light / readings.peaks(light)).clip(_DIMMEST, 1)).astype(np.float32)
        sizes, in_band = 1 + self.growth * dimness, readings.in_band.astype(np.float32)
        gaps_mm = readings.gaps_mm
        smooth = self.near_sd**2 * _matern(gaps_mm / self.near_mm)
        smooth += self.far_sd**2 * _matern(gaps_mm / self.far_mm)
        smooth *= self.shared + (1 - self.shared) * (in_band @ in_band.T)
        smooth = smooth * np.outer(sizes, sizes) + self.fading_sd**2 * np.outer(dimness, dimness)

        shares = readings.shares(light)
        with_totals = smooth @ shares
        with_totals -= readings.in_band @ (shares.T @ with_totals) / 2
        kept = np.hstack([with_totals, in_band]) @ np.hstack([in_band, with_totals]).T
        return (self.white_sd * sizes) ** 2, smooth - kept


MEASURED = ModelError()


def allowing_for_an_atlas(error: ModelError) -> ModelError:
    """An atlas's organs are wrong by more than a first derivative can follow.

    What is left over was sized on the tuning mice.
    """
    return replace(
        error,
        near_sd=_ATLAS_TIMES * error.near_sd,
        far_sd=_ATLAS_TIMES * error.far_sd,
        fading_sd=_ATLAS_TIMES * error.fading_sd,
        power_sd=0.12,
        shift_sd_mm=0.12,
        size_tempering=1.5,  # the larger errors above do the rest
        further_source_cost=60.0,
    )


def _matern(gaps: Floats) -> Floats:
    return (1 + gaps) * np.exp(-np.minimum(gaps, 30))
