"""The approximation error: how the light model, on its mesh, departs from true transport.

Its mean and covariance are measured against Monte Carlo light, at the true sources and optics, by
`benchmarks/animals/model_error.py`. All are errors of the logarithm of a reading.
"""

from dataclasses import dataclass, replace

import numpy as np

from reconstruction.inference.readings import Readings
from reconstruction.inference.responses import SourceDerivatives
from reconstruction.optics.tissue_library import SKIN_MM
from reconstruction.types import Floats

_DIMMEST = 1e-4  # of a band's peak
_ATLAS_FACTOR = 2.0


@dataclass(frozen=True)
class ModelError:
    """The mean and covariance of the error. Standard deviations are at a band's peak.

    Attributes
    ----------
    gain, gain_sd, band_sd
        The mean error of an animal's total light, its standard deviation, and that of each band's
        total.
    refinement, refinement_sd
        The remaining error, as a fraction of the change that refining the mesh and the model made.
    border, border_sd
        A further such fraction for a glowing organ, whose border the mesh blurs.
    white_sd, near_sd, far_sd
        The independent error of each reading, and the errors with the correlation lengths `near_mm`
        and `far_mm`.
    shared
        The correlation of the last two between bands.
    growth
        The fraction by which those three grow for each factor of e below the peak.
    attenuation_sd
        The relative error of the effective attenuation: the error for each factor of e below the
        peak.
    shape_sd_mm2, power_sd, shift_sd_mm, size_sd, size_sd_mm2
        Errors that cannot be told from a change of a source: of its shape times its squared radius,
        its power, its position, the logarithm of its radius, and its squared radius. They come
        mostly from the surrogate's derivatives, which residuals at the true source cannot show.
        These five were therefore set so that the error bars hold on the tuning mice.
    size_tempering
        The surrogate's own error changes with the radius, which gives spurious evidence on it. The
        radius's likelihood is raised to the reciprocal of this number, which was set so that the
        volume ranges hold on the tuning mice.
    further_source_cost
        −2 ln of the prior odds of each further focal source, which the errors could imitate.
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
    attenuation_sd: float = 0.018
    shape_sd_mm2: float = 0.4
    power_sd: float = 0.07
    shift_sd_mm: float = 0.06
    size_sd: float = 0.12
    size_sd_mm2: float = 0.9
    size_tempering: float = 3.5
    further_source_cost: float = 0.0

    def mean(
        self, refinement: Floats, source_derivatives: SourceDerivatives, skin_mm: float
    ) -> Floats:
        """(M,): what to add to the logarithm of the surrogate's readings.

        The gain comes from diluting the skin over the outer tetrahedra.
        """
        left = self.refinement + self.border * source_derivatives.organs.sum(axis=0)
        return np.asarray((1 + left) * refinement + self.gain * skin_mm / SKIN_MM)

    def covariances(self, readings: Readings, light: Floats) -> tuple[Floats, Floats]:
        """The white variance (M,) and the smooth covariance (M, M), for this `light` (M,).

        The smooth errors redistribute light but conserve each band's total, which has its own
        error.
        """
        log_attenuation = -np.log((light / readings.peaks(light)).clip(_DIMMEST, 1)).astype(
            np.float32
        )
        sizes, in_band = 1 + self.growth * log_attenuation, readings.in_band.astype(np.float32)
        gaps_mm = readings.gaps_mm
        smooth = self.near_sd**2 * _matern(gaps_mm / self.near_mm)
        smooth += self.far_sd**2 * _matern(gaps_mm / self.far_mm)
        smooth *= self.shared + (1 - self.shared) * (in_band @ in_band.T)
        smooth = smooth * np.outer(sizes, sizes) + self.attenuation_sd**2 * np.outer(
            log_attenuation, log_attenuation
        )

        shares = readings.shares(light)
        with_totals = smooth @ shares
        with_totals -= readings.in_band @ (shares.T @ with_totals) / 2
        kept = np.hstack([with_totals, in_band]) @ np.hstack([in_band, with_totals]).T
        return (self.white_sd * sizes) ** 2, smooth - kept


MEASURED = ModelError()


def with_atlas_errors(error: ModelError) -> ModelError:
    """Enlarge the errors for an atlas, whose organs are wrong by more than a linear term covers.

    The sizes were set on the tuning mice.
    """
    return replace(
        error,
        near_sd=_ATLAS_FACTOR * error.near_sd,
        far_sd=_ATLAS_FACTOR * error.far_sd,
        attenuation_sd=_ATLAS_FACTOR * error.attenuation_sd,
        power_sd=0.12,
        shift_sd_mm=0.12,
        size_tempering=1.5,  # the larger errors above do the rest
        further_source_cost=60.0,
    )


def _matern(gaps: Floats) -> Floats:
    return (1 + gaps) * np.exp(-np.minimum(gaps, 30))
