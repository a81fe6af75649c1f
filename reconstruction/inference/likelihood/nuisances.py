"""The nuisance parameters: everything besides the sources that affects the readings."""

from collections.abc import Iterator, Sequence

import numpy as np

from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.forward.model import ForwardModel, Linearisation
from reconstruction.inference.likelihood.marginal import Nuisance
from reconstruction.inference.priors.model_error import ModelError
from reconstruction.inference.priors.names import (
    CALIBRATION,
    IMAGE,
    KINETICS,
    MODEL,
    SPECTRUM,
    SPECTRUM_SHIFT,
    Name,
    Scope,
)
from reconstruction.inference.sources.emitter import POWER, SourceDerivatives
from reconstruction.optics.tissue_library import SKIN_MM
from reconstruction.types import Floats


def camera_nuisances(experiment: Experiment, error: ModelError) -> Iterator[Nuisance]:
    """The calibration and background of each band, and the gain, which need no source estimate."""
    readings, priors = experiment.readings, experiment.priors
    share_sd = 0 if experiment.problem.uncertainty.spectral_slopes_per_nm else priors.typed_share_sd
    band_sd = float(np.linalg.norm([priors.band_gain_sd, share_sd, error.band_sd]))
    for band, span in readings.spans.items():
        yield Nuisance(Name(CALIBRATION, "gain", Scope(band)), band_sd)
        background = priors.background_sd * np.sqrt(np.quantile(readings.variance[span], 0.25))
        yield Nuisance(Name(IMAGE, "background", Scope(band)), background, is_additive=True)
    yield Nuisance(Name(MODEL, "gain"), error.gain_sd)


def subject_nuisances(forward: ForwardModel, linearisation: Linearisation) -> Iterator[Nuisance]:
    """The optics, the spectrum, the blur, and the rise and fall of the light."""
    optics, readings, priors = (
        forward.optics,
        forward.experiment.readings,
        forward.experiment.priors,
    )
    for each, effect in zip(optics.variates, forward.optics_jacobian(linearisation), strict=True):
        if optics.is_in_vivo and each.name.number == optics.skin:
            # No mesh resolves the skin, so only its effect on each band's total is kept. Fitting
            # the spatial pattern would bias it thin.
            effect = readings.in_band @ (effect @ readings.shares(linearisation.light))
        yield Nuisance(each.name, effect, forward.variates.get(each.name, 0.0))
    by_shift, by_blur = linearisation.shift_derivative, linearisation.blur_derivative
    yield Nuisance(SPECTRUM_SHIFT, forward.experiment.spectrum_shift_sd_nm * by_shift)
    if forward.experiment.problem.uncertainty.spectral_widenings is not None:
        by_width = linearisation.width_derivative
        yield Nuisance(Name(SPECTRUM, "width"), priors.model_spectrum_width_sd * by_width)
    yield Nuisance(Name(IMAGE, "blur"), priors.blur_sd_mm2 * by_blur)
    by_excess = forward.transport_mm2 * by_blur
    yield Nuisance(Name(MODEL, "blur"), priors.model_error.excess_blur_sd * by_excess)
    for number, effect in enumerate(readings.level_modes):
        yield Nuisance(Name(KINETICS, "level", number=number), effect)


def source_nuisances(
    error: ModelError, sources: Sequence[SourceDerivatives], transport_mm: float = 0.0
) -> Iterator[Nuisance]:
    """The model errors that cannot be told from a change of a source.

    Light becomes diffuse only after the transport length `transport_mm`, however fine the mesh, so
    the position of a shallower source is less certain.
    """
    for number, source in sorted(enumerate(sources), key=lambda it: not it[1].emitter.is_compact):
        undiffused_mm = max(max(transport_mm, error.diffused_mm) - source.depth_mm, 0)
        effects = source.emitter.error_sds(error, undiffused_mm)[:, None] * source.slopes
        for parameter, effect in zip(source.emitter.max_steps, effects, strict=True):
            if effect.any():
                yield Nuisance(Name(MODEL, parameter, number=number), effect)


def mesh_nuisances(
    error: ModelError, refinement: Floats, sources: Sequence[SourceDerivatives]
) -> Iterator[Nuisance]:
    """The discretisation error, in proportion to the log correction `refinement` (M,)."""
    yield Nuisance(Name(MODEL, "mesh"), error.refinement_sd * refinement)
    for number, share in _bordered_shares(sources).items():
        yield Nuisance(Name(MODEL, "border", number=number), error.border_sd * refinement * share)


def mean_error(
    error: ModelError, refinement: Floats, sources: Sequence[SourceDerivatives], skin_mm: float
) -> Floats:
    """(M,): what to add to the logarithm of the surrogate's readings.

    The gain comes from diluting the skin over the outer tetrahedra.
    """
    left = error.refinement + error.border * sum(_bordered_shares(sources).values())
    return np.asarray((1 + left) * refinement + error.gain * skin_mm / SKIN_MM)


def mean_blurring(forward: ForwardModel, linearisation: Linearisation, image_mm2: float) -> Floats:
    """(M,): what the image's blur, less the model's, adds to the logarithm of the readings."""
    excess_mm2 = forward.experiment.priors.model_error.excess_blur * forward.transport_mm2
    return np.asarray(((image_mm2 - excess_mm2) * linearisation.blur_derivative).clip(-0.3, 0.3))


def _bordered_shares(sources: Sequence[SourceDerivatives]) -> dict[int, Floats]:
    """The share (M,) of the light from each source that has a tissue's border, by its index."""
    return {i: it.slopes[POWER] for i, it in enumerate(sources) if not it.emitter.is_compact}
