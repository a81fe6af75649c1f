"""The stages that every measurement shares. Each is a function from one frozen value to the next.

Inputs ──prepare──▶ Prepared ──solve──▶ Result
"""

import math
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bltomo.errors import InputError, blame
from bltomo.results.files import SINGLE, require_safe_to_write, result_files, write_result_files
from bltomo.results.replacing import result_replaced
from bltomo.results.result import Result
from bltomo.settings.unused_keys import unused_by_method
from bltomo.staging import staged
from bltomo.study import Study
from bltomo.study.registration import Registration, register, uncertainty_of
from bltomo.warning_codes import said_once
from bltomo.workflows.reconstructing.choices import Choices, choose
from bltomo.workflows.reconstructing.inputs import Inputs
from processing.pipeline import Processed, process
from processing.recording import Recording
from reconstruction import Posterior, Priors, inversion
from reconstruction.inference.forward.surrogate import get_ready
from reconstruction.inference.priors.names import PIGMENT, Name
from reconstruction.parallel import meanwhile
from reconstruction.problem import AnatomyUncertainty
from reconstruction.types import Caution, Progress, no_progress


@dataclass(frozen=True, eq=False)
class Prepared:
    """The light on the subject's surface, as a checked `inversion`.

    The study of the `inputs` now has the registered mesh. Only frames have a `registration`, and
    are `processed`.
    """

    inputs: Inputs
    choices: Choices
    inversion: inversion.Inversion
    registration: Registration | None
    processed: Processed | None
    warnings: tuple[Caution, ...]
    timings_s: Mapping[str, float]

    @property
    def corrections(self) -> dict[str, Any]:
        made = dict(self.registration.corrections) if self.registration else {}
        if self.processed and (decay := self.processed.decay):
            made["decay"] = asdict(decay)
        if self.processed and (kinetics := self.processed.kinetics):
            made["kinetics"] = kinetics.figures([each.frame for each in self.processed.previews])
        return made


def prepare(
    inputs: Inputs,
    method: str | None = None,
    model: str | None = None,
    progress: Progress = no_progress,
    registration: Registration | None = None,
) -> Prepared:
    """Register the subject, unless that is given, map any frames, and check the inverse problem."""
    study, light, settings = inputs.study, inputs.light, inputs.study.settings
    choices = choose(study, method, model)
    warnings, timings_s = [*inputs.warnings], dict[str, float]()
    processed, calibration_share = None, settings.reconstruction.calibration_uncertainty
    _require_bands(
        [it.band for it in light.lights] if isinstance(light, Recording) else light, inputs
    )
    if isinstance(light, Recording):
        recording = _chosen_frames(light, study, warnings)
        with _stage("placing", inputs, timings_s):
            registration = registration or register(study, recording, progress)
        study = replace(study, mesh=registration.mesh)
        if recording.wide_field and not registration.outlines:  # the typed pose was used instead
            field = replace(recording.wide_field, outline=None)
            recording = replace(recording, wide_field=field)
        with _stage("processing", inputs, timings_s):
            mapping = partial(
                process,
                recording,
                study.mesh.surface,
                registration.pose,
                study.optics.refractive_index,
                progress,
                is_alive=study.is_alive,
                has_fitted_skin=settings.subject.is_fitted,
                outlines=registration.outlines,
            )
            processed = meanwhile(mapping, partial(get_ready, study.mesh))
        light = processed.measurement
        warnings += [*registration.warnings, *processed.warnings]
        calibration_share = math.hypot(calibration_share, processed.slope_sd_share)
    anatomy = registration.uncertainty if registration else uncertainty_of(study)
    if processed and processed.pigment:
        modes = processed.pigment.modes(settings.used_bands)
        anatomy = replace(anatomy or AnatomyUncertainty(), pigment=modes)
    with _stage("screening", inputs, timings_s):
        check = partial(
            inversion.prepare,
            study.mesh,
            study.optics,
            {band: settings.spectrum[band] for band in settings.used_bands},
            {band: light[band] for band in settings.used_bands},
            choices.model,
            choices.region,
            study.uncertainty(calibration_share, anatomy),
        )
        checked = check() if processed else meanwhile(check, partial(get_ready, study.mesh))
    inputs = replace(inputs, study=study)
    return Prepared(inputs, choices, checked, registration, processed, tuple(warnings), timings_s)


def with_sensitivity(prepared: Prepared, progress: Progress) -> Prepared:
    """Compute the sensitivity matrix that several methods will share, and time it separately."""
    with _stage("light_model", prepared.inputs, timings_s := dict(prepared.timings_s)):
        prepared.inversion.compute_sensitivity(progress)
    return replace(prepared, timings_s=timings_s)


def solve(
    prepared: Prepared,
    out: Path,
    *,
    method: str | None = None,
    priors: Priors | None = None,
    report: bool,
    progress: Progress,
) -> Result:
    """Reconstruct with the chosen method or, in a comparison, with `method`. Write the result."""
    inputs, study, choices = prepared.inputs, prepared.inputs.study, prepared.choices
    unused = () if method else unused_by_method(choices.method, study.settings)
    method, timings_s = method or choices.method, dict(prepared.timings_s)
    require_safe_to_write(out, SINGLE, inputs.checksums)
    with _stage("reconstruction", inputs, timings_s):
        parameters = study.settings.reconstruction.parameters(method)
        found = prepared.inversion.solve(method, parameters, progress, priors)
    found = replace(found, sources=study.counted(found.sources))
    settings = study.settings.model_dump(mode="json", exclude_none=True, by_alias=True)
    settings["reconstruction"] |= {"method": method, "model": choices.model, "bands": [*found.fits]}
    dark_skin, unfitted = _dark_skin(prepared, found.posterior)
    earlier = said_once([*prepared.warnings, *unfitted, *unused])
    replaced = replaced_by(inputs, out)
    result = Result(
        out,
        (*earlier, *found.warnings, *study.warnings_about(found.sources), *replaced),
        found,
        settings,
        prepared.corrections | dark_skin,
        inputs.checksums,
        timings_s,
        inputs.visit,
        study.mean_wavelength_nm,
        study.spectral_widenings is not None,
        {label: tissue.name for label, tissue in study.optics.tissues.items()},
    )
    with staged(out, result_files(out)) as aside:
        write_result_files(draft := replace(result, directory=aside), study)
        if report:
            from bltomo.report.page import write_report

            progress("Drawing the report", 0, 1)
            write_report(draft, study, prepared.processed, prepared.registration)
            progress("Drawing the report", 1, 1)
    return result


def replaced_by(inputs: Inputs, folder: Path) -> Iterator[Caution]:
    ivis = inputs.study.settings.ivis
    return result_replaced(folder, inputs.measurement_sha256, ivis.animal if ivis else None)


def _dark_skin(
    prepared: Prepared, posterior: Posterior | None
) -> tuple[dict[str, Any], list[Caution]]:
    """Its entry among the corrections, and a warning if the method did not fit its strength."""
    if not (pigment := prepared.processed and prepared.processed.pigment):
        return {}, []
    means = dict(zip(posterior.names, posterior.mean, strict=True)) if posterior else {}
    passed_share = pigment.passed_share(means.get(str(Name(PIGMENT, "strength")), 0))
    warning = Caution(
        "on-the-skin",
        "The animal has patches of dark skin, and this method takes their loss of light from an "
        "assumed strength. The default method, sources, fits that strength.",
    )
    figures = {"dark_share": pigment.dark_share, "passed_share": passed_share}
    return {"pigment": figures}, [] if posterior else [warning]


def _require_bands(found: Collection[str], inputs: Inputs) -> None:
    """Data must have every band in use, and none that the study's spectrum does not know."""
    spectrum, used = inputs.study.settings.spectrum, inputs.study.settings.used_bands
    faults = [f"lacks band {band}" for band in used if band not in found]
    faults += [
        f"has band {it}, which is not in it" for it in dict.fromkeys(found) if it not in spectrum
    ]
    if faults:
        raise InputError(
            f"{inputs.path} does not match the study's bands ({', '.join(spectrum)}): it "
            f"{' and '.join(faults)}. Name the bands alike in every file. To use only some of "
            "them, list those as bands under [reconstruction]."
        )


def _chosen_frames(recording: Recording, study: Study, warnings: list[Caution]) -> Recording:
    """The recording in the bands that the study uses, without the frames that it leaves out."""
    place, bands = f"{study.source}, [reconstruction] leave_out", study.settings.used_bands
    remedy = "To do without a band, list the others in [reconstruction] bands."
    views = study.settings.reconstruction.leave_out
    if views and recording.wide_field and len(bands) > 1:
        raise InputError(f"{place}: each IVIS band has only one frame. {remedy}")
    kept = recording
    for view in views:
        if not (named := [it for it in recording.lights if it.shows(view.band, view.angle_deg)]):
            raise InputError(
                f"{place}: there is no frame of {view.band} at {view.angle_deg:g} degrees."
            )
        kept = kept.without(named)
    for band in bands:
        if all(frame.band != band for frame in kept.lights):
            raise InputError(f"{place}: no frame of {band} is left. {remedy}")
    if len(kept.repeats) < 2 <= len(recording.repeats):
        cause = f"the frame that was repeated, {recording.repeats[0]}, is left out"
        text = f"The source's decay was not corrected from its repeats: {cause}."
        warnings.append(Caution("decay", text))
    # A band that is not used can still show the decay.
    others = [frame for frame in kept.lights if frame.band not in bands]
    return replace(kept.without(others), repeats=kept.repeats)


@contextmanager
def _stage(name: str, inputs: Inputs, timings_s: dict[str, float]) -> Iterator[None]:
    """Time a stage, and attribute its errors to the study and the data."""
    started_s = time.perf_counter()
    with blame(*dict.fromkeys([inputs.study.source, inputs.path])):
        yield
    timings_s[name] = round(time.perf_counter() - started_s, 3)
