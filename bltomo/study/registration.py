"""Register the subject's anatomy to the photographs, and state the remaining uncertainty."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bltomo.errors import InputError
from bltomo.study import Study
from calibration.geometry import CameraGeometry
from processing.photographs.alignment import has_parallax
from processing.photographs.atlas_fit import fit_atlas
from processing.photographs.locating import (
    MirroredError,
    is_whole_animal,
    locate_animal,
    wrong_scale,
)
from processing.photographs.outlines import Outline, outline_of_animal, outline_of_phantom
from processing.photographs.rigid_fit import fit_pose
from processing.photographs.slipping import SlipFit, seen_mm, slip_modes
from processing.pose import Pose
from processing.recording import Recording, WideField
from processing.types import Frame, ProcessingError
from reconstruction.anatomy.atlas.orientation import moved
from reconstruction.anatomy.atlas.upright import Atlas
from reconstruction.anatomy.voxel_meshing import mesh_voxels
from reconstruction.geometry.mesh import Mesh
from reconstruction.parallel import blas_threads, parallel_map
from reconstruction.problem import AnatomyUncertainty
from reconstruction.types import Caution, Floats, Progress, no_progress

# How far the whole body may be out of place, if no fit of its pose measures that.
_ATLAS_POSE_SD_MM, _ONE_VIEW_POSE_SD_MM, _GUESSED_POSE_SD_MM = 0.2, 1.0, 2.0
_LEAST_AGREEING_SHARE = 0.7
_ON_THE_AXIS_MM = np.zeros(3)


@dataclass(frozen=True, eq=False)
class Registration:
    """The subject as it lies on the stage.

    `mesh` is the study's, or a fitted atlas's. `corrections` describe the fit, for the result.
    """

    mesh: Mesh
    pose: Pose
    uncertainty: AnatomyUncertainty | None = None
    outlines: Sequence[Outline] = ()
    corrections: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Caution, ...] = ()
    slips: Sequence[SlipFit] = ()


def register(study: Study, recording: Recording, progress: Progress = no_progress) -> Registration:
    """Find the subject on the stage. Fitting an atlas gives it a new mesh."""
    progress = progress if study.settings.subject.is_fitted else no_progress
    progress("Fitting the atlas", 0, 1)
    if recording.wide_field:
        found = _register_in_field(study, recording.wide_field)
    else:
        camera = recording.calibration.geometry
        found = _register_to_photographs(study, recording.photographs, camera)
        found = _allowing_for_slips(found, study, recording) if found.slips else found
    progress("Fitting the atlas", 1, 1)
    return found


def _allowing_for_slips(found: Registration, study: Study, recording: Recording) -> Registration:
    """A view's slip holds for its light only if its photograph was taken with that light."""
    surface, pose, anatomy = found.mesh.surface, found.pose, found.uncertainty
    resting = replace(pose, slips=())
    skin = surface.moved(resting.to_stage_mm(surface.nodes_mm, 0))
    since_first = (each.since(pose.slips[0]) for each in pose.slips)
    largest_mm = max(map(partial(seen_mm, skin), found.outlines, since_first))
    anatomy = anatomy or AnatomyUncertainty()
    if not recording.is_photographed_with_each_view:
        warning = Caution(
            "pose",
            f"The animal moved by up to {largest_mm:.1f} mm between its photographs, which do not "
            "show where it lay for every light frame. That distance was added to the error of "
            "each position. Hold the animal more firmly.",
        )
        anatomy = replace(anatomy, pose_sd_mm=math.hypot(anatomy.pose_sd_mm, largest_mm))
        return replace(
            found, pose=resting, uncertainty=anatomy, warnings=(*found.warnings, warning)
        )
    modes = slip_modes(surface, pose, found.outlines, found.slips, study.settings.subject.is_fitted)
    slips = {"largest_mm": largest_mm, "views": [*map(asdict, pose.slips)]}
    corrections = {**found.corrections, "slips": slips}
    return replace(found, uncertainty=replace(anatomy, slips=modes), corrections=corrections)


def _register_in_field(study: Study, field: WideField) -> Registration:
    if field.failure:
        return _fall_back(study, ProcessingError(field.failure))
    if not field.outline:
        return _as_typed(study)
    try:
        found = _register_animal(study, [field.outline], np.array([0, 0, -field.height_mm / 2]))
    except ProcessingError as error:
        if study.settings.ivis and study.settings.ivis.animal:  # a typed pose may be another's
            raise
        return _fall_back(study, error)
    if not field.outline.silhouette.touches:
        return found
    text = (
        "This animal touches another, so some of its light may be the other's. Look at the report."
    )
    return replace(found, warnings=(*found.warnings, Caution("animals", text)))


def _register_to_photographs(
    study: Study, photographs: Sequence[Frame], camera: CameraGeometry
) -> Registration:
    """Register to `photographs` if there are any and the study allows it, or else use its pose."""
    if study.settings.subject.is_fitted:
        if not photographs:
            raise InputError(
                f"{study.source} has an atlas, but there are no photographs to fit it to. Add rows "
                "of kind photo to the frames table, or give the animal's own anatomy or ct."
            )
        return _register_animal(study, _animal_outlines(photographs, camera))
    if not (photographs and study.settings.pose.use_photographs):
        is_unused = not photographs and "side" in study.settings.pose.model_fields_set
        unused = Caution(
            "unused-key", "[pose] side does nothing, because there are no photographs."
        )
        return replace(_as_typed(study), warnings=(unused,) if is_unused else ())
    is_whole = is_whole_animal(study.mesh)
    try:
        if is_whole or study.is_alive:
            try:
                outlines = _animal_outlines(photographs, camera)
            except ProcessingError as no_animal:
                # A phantom can be as long as a mouse, and a mouse can overfill the frame.
                return _register_as_phantom(study, photographs, camera, no_animal)
            return _register_animal(study, outlines)
        return _register_rigidly(study, [outline_of_phantom(each, camera) for each in photographs])
    except ProcessingError as error:
        return _fall_back(study, error)


def _animal_outlines(photographs: Sequence[Frame], camera: CameraGeometry) -> list[Outline]:
    with blas_threads(1):
        return parallel_map(partial(outline_of_animal, camera=camera), photographs)


def _register_animal(
    study: Study, outlines: Sequence[Outline], middle_mm: Floats = _ON_THE_AXIS_MM
) -> Registration:
    """Register an animal. With one view, its centre is put at the depth of `middle_mm`."""
    if study.settings.subject.is_fitted:
        found = _with_fitted_atlas(study, outlines, middle_mm)
    elif is_whole_animal(study.mesh):
        found = _register_rigidly(study, outlines, middle_mm)
    else:
        return _register_rigidly(study, outlines)
    if has_parallax(outlines) or study.settings.pose.side not in ("back", "belly"):
        return found
    sight = found.pose.mounting.inv().apply(outlines[0].camera.axes[2] @ outlines[0].turn)
    anatomy = replace(found.uncertainty or AnatomyUncertainty(), assumed_sight=sight)
    return replace(found, uncertainty=anatomy)


def _as_typed(study: Study) -> Registration:
    """Use the pose that the study gives."""
    if (pose := study.typed_pose()) is None:
        raise study.no_pose()
    return Registration(study.mesh, pose, uncertainty_of(study))


def _fall_back(study: Study, error: ProcessingError) -> Registration:
    """Fall back on the typed pose after a registration failed with `error`, or else raise that."""
    if isinstance(error, MirroredError) or study.typed_pose() is None:
        raise error
    warning = Caution(
        "pose",
        f"{error} The study's pose was used instead of the photographs, with an assumed standard "
        f"deviation of {_GUESSED_POSE_SD_MM:g} mm.",
    )
    uncertainty = uncertainty_of(study, _GUESSED_POSE_SD_MM)
    return replace(_as_typed(study), uncertainty=uncertainty, warnings=(warning,))


def uncertainty_of(study: Study, pose_sd_mm: float = 0.0) -> AnatomyUncertainty | None:
    subject = study.settings.subject
    if subject.ct or subject.atlas:
        fitted = AnatomyUncertainty(pose_sd_mm, "ct" if subject.ct else "photographs")
        return replace(fitted, measured_tissues=study.measured_tissues)
    return AnatomyUncertainty(pose_sd_mm) if pose_sd_mm else None


def _register_as_phantom(
    study: Study, photographs: Sequence[Frame], camera: CameraGeometry, no_animal: ProcessingError
) -> Registration:
    """Try to register the subject as a phantom. If that fails too, raise `no_animal`."""
    try:
        return _register_rigidly(study, [outline_of_phantom(each, camera) for each in photographs])
    except ProcessingError:
        raise no_animal from None


def _register_rigidly(
    study: Study, outlines: Sequence[Outline], middle_mm: Floats | None = None
) -> Registration:
    """Fit a rigid pose. A whole animal, for which `middle_mm` is given, needs no initial guess."""
    mesh, guess, warnings = study.mesh, study.typed_pose(), []
    if middle_mm is not None:
        fit = locate_animal(
            outlines, mesh, _names(study), guess, study.settings.pose.side, middle_mm
        )
    elif guess:
        fit = fit_pose(outlines, mesh.surface, guess)
    else:
        raise ProcessingError(
            "Only a whole animal's pose can be found without a guess. Give looks_at_mm under "
            "[pose], and rotation_deg if the subject is turned."
        )
    if fit.unseen_motions:
        warnings.append(
            Caution(
                "pose",
                "The photographs cannot show every way in which this subject could be out of "
                "place, as when a cylinder turns about its own axis. For those motions, "
                + ("the study's pose was trusted." if guess else "it was taken to lie level."),
            )
        )
    is_animal = middle_mm is not None or (study.is_alive and is_whole_animal(mesh))
    if is_animal and fit.agreeing_share < _LEAST_AGREEING_SHARE:
        middle = _ON_THE_AXIS_MM if middle_mm is None else middle_mm
        cause = wrong_scale(outlines, mesh, _names(study), study.settings.pose.side, middle) or (
            "It may be another animal's, or this one may have moved since its CT, or be partly as "
            "dark as the backdrop. Look at the outlines in the report."
        )
        share = f"Only {fit.agreeing_share:.0%} of the anatomy's outline fits the photographs."
        warnings.append(Caution("pose", f"{share} {cause}"))
    is_guessed = middle_mm is not None and not has_parallax(outlines)
    uncertainty = uncertainty_of(study, _ONE_VIEW_POSE_SD_MM if is_guessed else fit.miss_mm)
    figures = asdict(replace(fit, slips=()))
    del figures["slips"], figures["pose"]["slips"]
    corrections = {"pose": figures}
    return Registration(mesh, fit.pose, uncertainty, outlines, corrections, (*warnings,), fit.slips)


def _with_fitted_atlas(
    study: Study, outlines: Sequence[Outline], middle_mm: Floats
) -> Registration:
    """Fit the atlas, in the stage's coordinates at angle 0 with the origin at `looks_at_mm`."""
    subject, pose = study.settings.subject, Pose(study.looks_at_mm or (0.0, 0.0, 0.0))
    assert study.mesh.voxels is not None
    fit = fit_atlas(
        Atlas(study.mesh.voxels, _names(study)), outlines, study.settings.pose.side, middle_mm
    )
    shift = np.eye(4)
    shift[:3, 3] = pose.looks_at_mm
    crop = subject.crop.shape() if subject.crop else None
    mesh = mesh_voxels(moved(fit.volume, shift), subject.size_mm, crop).mesh
    skin = replace(fit.skin_modes, points_mm=fit.skin_modes.points_mm + pose.looks_at_mm)
    uncertainty = AnatomyUncertainty(
        _ATLAS_POSE_SD_MM, "photographs" if has_parallax(outlines) else "one view", skin
    )
    figures = {name: getattr(fit, name) for name in ("length_mm", "miss_mm", "agreeing_share")}
    unused = Caution(
        "unused-key", "[pose] rotation_deg was not needed: an atlas finds its own orientation."
    )
    warnings = (*fit.warnings, unused) if any(study.settings.pose.rotation_deg) else fit.warnings
    skin_sd_mm = float(np.median(np.linalg.norm(skin.moves_mm, axis=(0, 2))))
    corrections = {"atlas": figures | {"views": len(outlines), "skin_sd_mm": skin_sd_mm}}
    pose = replace(pose, slips=tuple(each.slip for each in fit.slips))
    return Registration(mesh, pose, uncertainty, outlines, corrections, warnings, fit.slips)


def _names(study: Study) -> dict[int, str]:
    return {label: tissue.name for label, tissue in study.optics.tissues.items()}
