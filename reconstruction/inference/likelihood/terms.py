"""Assemble the terms of the statistical model, linearised about a set of sources."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from reconstruction.inference.experiment.responses import Responses
from reconstruction.inference.forward.model import ForwardModel, Linearisation
from reconstruction.inference.forward.refined_model import Corrected, RefinedModel
from reconstruction.inference.likelihood import nuisances
from reconstruction.inference.likelihood.anatomy import anatomy_nuisances
from reconstruction.inference.likelihood.marginal import Likelihood, Nuisance
from reconstruction.inference.priors.constants import with_atlas_errors
from reconstruction.inference.priors.model_error import ModelError
from reconstruction.inference.sources.emitter import Emitters, source_derivatives
from reconstruction.parallel import together
from reconstruction.types import Floats

# The surrogate's errors are larger before the optics are linearised, and before it is corrected.
# These two error models only guide the first searches; that of the priors then takes over.
_FIRST_ERROR = ModelError(white_sd=0.25, near_sd=0.15, far_sd=0.1, growth=0, attenuation_sd=0)
_SURROGATE_ERROR = ModelError(
    band_sd=0.08, white_sd=0.04, near_sd=0.07, far_sd=0.06, size_sd_mm2=3, size_sd=0.5
)


@dataclass(frozen=True, eq=False)
class Terms:
    """The `responses` to any source, the model's `error`, and the nuisances about `emitters`.

    If a `refined_model` corrected them, `exitance` (N,) is its light in each band.
    """

    responses: Responses
    error: ModelError
    nuisances: list[Nuisance]
    emitters: Emitters = ()
    refined_model: RefinedModel | None = None
    exitance: dict[str, Floats] = field(default_factory=dict)

    def likelihood(self, expected: Floats, scales: Floats) -> Likelihood:
        readings, priors = self.responses.experiment.readings, self.responses.experiment.priors
        return Likelihood(readings, priors, self.error, expected, self.nuisances, scales)


def first_terms(forward: ForwardModel) -> Terms:
    """The background is the only nuisance that needs no source."""
    camera = nuisances.camera_nuisances(forward.experiment, _FIRST_ERROR)
    return Terms(forward.responses, _FIRST_ERROR, [it for it in camera if it.is_additive])


def surrogate_terms(
    forward: ForwardModel, emitters: Emitters, error: ModelError = _SURROGATE_ERROR
) -> Terms:
    """Those of the uncorrected surrogate, which are cheap."""
    error, linearisation = _for_anatomy(forward, error), forward.linearise(emitters)
    unknown = [
        *_of_subject(forward, linearisation),
        *nuisances.source_nuisances(error, source_derivatives(emitters, forward.responses)),
        *nuisances.camera_nuisances(forward.experiment, error),
    ]
    return Terms(forward.responses, error, unknown, emitters)


def full_terms(forward: ForwardModel, emitters: Emitters, refined: RefinedModel | None) -> Terms:
    """Those with the study's own light model. The `refined` mesh is reused if it still serves."""
    experiment, linearisation = forward.experiment, forward.linearise(emitters)

    def correct() -> tuple[RefinedModel, Corrected]:
        model = refined
        if model is None or not model.is_valid_for(emitters):
            model = RefinedModel.around(forward, linearisation)
        return model, model.correct(forward, linearisation.emitters)

    both, of_subject = together(correct, partial(_of_subject, forward, linearisation))
    refined_model, corrected = both
    sources = source_derivatives(corrected.emitters, forward.responses)
    error = _for_anatomy(forward, experiment.priors.model_error)
    correction = np.exp(
        nuisances.mean_error(error, corrected.refinement, sources, experiment.body.skin_mm)
        + nuisances.mean_blurring(forward, linearisation, experiment.priors.blur_mm2)
    )
    unknown = [
        *of_subject,
        *nuisances.source_nuisances(error, sources, forward.transport_mm2.max() ** 0.5),
        *nuisances.mesh_nuisances(error, corrected.refinement, sources),
        *nuisances.camera_nuisances(experiment, error),
    ]
    responses = replace(forward.responses, correction=correction)
    return Terms(responses, error, unknown, corrected.emitters, refined_model, corrected.exitance)


def _of_subject(forward: ForwardModel, linearisation: Linearisation) -> list[Nuisance]:
    return [
        *nuisances.subject_nuisances(forward, linearisation),
        *anatomy_nuisances(forward, linearisation),
    ]


def _for_anatomy(forward: ForwardModel, error: ModelError) -> ModelError:
    if (anatomy := forward.experiment.anatomy).atlas_fitted_to:
        return with_atlas_errors(error, forward.experiment.priors, anatomy)
    return error
