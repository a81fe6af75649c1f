"""The nuisance parameters: everything besides the sources that affects the readings."""

from collections.abc import Iterator

import numpy as np

from reconstruction.inference.forward import Experiment, ForwardModel, Linearisation
from reconstruction.inference.likelihood import Nuisance
from reconstruction.inference.model_error import ModelError
from reconstruction.inference.optics_prior import SKIN
from reconstruction.inference.responses import SourceDerivatives
from reconstruction.types import Floats

SPECTRUM, CALIBRATION, IMAGE, MODEL = "the spectrum", "the calibration", "the image", "the model"
ANATOMY = "the anatomy"
_SHIFT_SD_NM = 5.0
_BAND_CALIBRATION_SD, _TYPED_SHARE_SD = 0.02, 0.03
_BLUR_MM2, _BLUR_SD_MM2 = 0.15, 0.3  # the variance that lens and fur add
# Diffusion and SP3 blur the light under a bare surface too much, with a variance of this fraction
# of the squared transport length.
_EXCESS_BLUR, _EXCESS_BLUR_SD, _LONGEST_TRANSPORT_MM = 0.3, 0.1, 2.5
_DIFFUSED_MM = 1.5  # the least depth from which light counts as diffuse
_BACKGROUND_SD = 0.5  # of a dim reading's noise


def camera_nuisances(experiment: Experiment, error: ModelError) -> Iterator[Nuisance]:
    """The calibration and background of each band, and the gain, which need no source estimate."""
    readings = experiment.readings
    is_typed = not experiment.problem.uncertainty.spectral_slopes_per_nm
    band_sd = np.linalg.norm([_BAND_CALIBRATION_SD, is_typed * _TYPED_SHARE_SD, error.band_sd])
    for (band, span), own in zip(readings.spans.items(), readings.in_band.T, strict=True):
        yield Nuisance(CALIBRATION, f"band {band}", band_sd * own)
        background = _BACKGROUND_SD * np.sqrt(np.quantile(readings.variance[span], 0.25))
        yield Nuisance(IMAGE, f"background in band {band}", background * own, is_additive=True)
    yield Nuisance(MODEL, "gain", np.full(len(readings.variance), error.gain_sd))


def subject_nuisances(forward: ForwardModel, linearisation: Linearisation) -> Iterator[Nuisance]:
    """The optics, the spectral shift and the blur. The optics' variates come first, in order."""
    variates, readings = forward.optics.variates, forward.experiment.readings
    for each, effect, value in zip(
        variates, linearisation.optics_jacobian, forward.variates, strict=True
    ):
        if each.tissue == SKIN:
            # No mesh resolves the skin, so only its effect on each band's total is kept. Fitting
            # the spatial pattern would bias it thin.
            effect = readings.in_band @ (effect @ readings.shares(linearisation.light))
        yield Nuisance(each.tissue, each.quantity, effect, value)
    yield Nuisance(SPECTRUM, "shift", _SHIFT_SD_NM * linearisation.shift_derivative)
    yield Nuisance(IMAGE, "blur", _BLUR_SD_MM2 * linearisation.blur_derivative)
    excess_mm2 = transport_mm2(forward) * linearisation.blur_derivative
    yield Nuisance(MODEL, "blur", _EXCESS_BLUR_SD * excess_mm2)


def source_nuisances(
    error: ModelError, source_derivatives: SourceDerivatives, transport_mm: float = 0.0
) -> Iterator[Nuisance]:
    """The model errors that cannot be told from a change of a source.

    Light becomes diffuse only after the transport length `transport_mm`, however fine the mesh, so
    the position of a shallower source is less certain.
    """
    diffused_mm = max(transport_mm, _DIFFUSED_MM)
    for radius_mm, depth_mm, slopes in source_derivatives.focal:
        size_sd = np.hypot(error.size_sd_mm2 / (2 * radius_mm**2), error.size_sd)
        shift_sd_mm = np.hypot(error.shift_sd_mm, max(diffused_mm - depth_mm, 0) / 2)
        shape_sd = error.shape_sd_mm2 / (2 * radius_mm**2)
        sds = np.repeat([error.power_sd, shift_sd_mm, size_sd, shape_sd], [1, 3, 1, 5])
        yield from (Nuisance(MODEL, "source", each) for each in sds[:, None] * slopes)
    yield from (
        Nuisance(MODEL, "source", error.power_sd * each) for each in source_derivatives.organs
    )


def mesh_nuisances(
    error: ModelError, refinement: Floats, source_derivatives: SourceDerivatives
) -> Iterator[Nuisance]:
    """The discretisation error, in proportion to the log correction `refinement` (M,)."""
    yield Nuisance(MODEL, "mesh", error.refinement_sd * refinement)
    yield from (
        Nuisance(MODEL, "mesh", error.border_sd * refinement * it)
        for it in source_derivatives.organs
    )


def mean_blurring(
    forward: ForwardModel, linearisation: Linearisation, image_mm2: float = _BLUR_MM2
) -> Floats:
    """(M,): what the image's blur, less the model's, adds to the logarithm of the readings."""
    blur_mm2 = image_mm2 - _EXCESS_BLUR * transport_mm2(forward)
    return np.asarray((blur_mm2 * linearisation.blur_derivative).clip(-0.3, 0.3))


def transport_mm2(forward: ForwardModel) -> Floats:
    """(M,): the square of the transport length at the surface, in each reading's band."""
    experiment = forward.experiment
    outermost = np.nonzero(experiment.body.mesh.neighbours < 0)[0]
    by_band = {
        part.band: 1 / np.median(surrogate.medium.attenuation_per_mm(1)[outermost])
        for part, surrogate in zip(forward.optics.parts, forward.surrogates, strict=True)
    }
    lengths_mm = np.minimum([*by_band.values()], _LONGEST_TRANSPORT_MM)
    return np.asarray(experiment.readings.in_band @ lengths_mm**2)
