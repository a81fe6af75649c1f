"""Read IVIS clicks as the inputs of a reconstruction, one animal at a time."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bltomo.cohort.outcome import Member
from bltomo.cohort.slots import LineUp, Manifold
from bltomo.errors import InputError, blame
from bltomo.formats.ivis.photograph import Photograph, read_photograph, require_photograph
from bltomo.formats.ivis.sequence import Clicks, read_sequence
from bltomo.formats.ledger import Ledger
from bltomo.settings.study_file import Ivis, StudyFile
from bltomo.study import Study, parse_study
from bltomo.visit import Visit
from bltomo.workflows.reconstructing.inputs import Inputs
from processing.photographs.locating import is_whole_animal
from processing.photographs.outlines import Outline
from processing.recording import Recording, WideField


def ivis_inputs(
    study: Study, folders: list[Path], animal: int | None, visit: Visit, ledger: Ledger
) -> Inputs:
    """`animal` counts from the left, and overrides the study."""
    typed = study.settings.ivis or Ivis()
    if animal := animal or typed.animal:  # so that the result's settings record which it was
        chosen = {"ivis": typed.model_copy(update={"animal": animal})}
        study = replace(study, settings=study.settings.model_copy(update=chosen))
    clicks = read_sequence(folders, study.settings.used_bands, ledger)
    field = WideField(clicks.by_band, clicks.repeats, typed.offset_mm, typed.distance_mm)
    with blame(study.source):
        if photograph := _photograph(study, clicks, animal, ledger):
            field = _with_animal(field, study, clicks, photograph, animal)
        recording = Recording.across(field)
    visit = visit.over(Visit(recorded_s=field.started_s))
    return Inputs.of(study, folders[0], recording, visit, ledger)


def split_by_animal(members: Sequence[Member], ledger: Ledger) -> list[Member]:
    """Give each member the `animal` in its slot, and split one that names none into all of them."""
    images: dict[tuple[Path, Path | None], list[Member]] = {}
    for each in (it for it in members if it.slot):
        images.setdefault((each.file, each.measurement), []).append(each)
    line_ups, placed = {}, dict[Member, Member | None]()
    for key, own in images.items():
        with suppress(InputError):  # reconstructing the member reports the error
            if (settings := _ivis_study(own[0])) is not None:
                line_ups[key] = LineUp.of(_first_photograph(own[0], settings), own)
    if line_ups:
        manifold = Manifold.of([*line_ups.values()], ledger)
        for key, line_up in line_ups.items():
            found = manifold.placed(line_up, images[key], key[1] or key[0], ledger)
            placed |= {
                it: next((f for f in found if f.slot == it.slot), None) for it in images[key]
            }
    # An image that cannot be read still needs a result folder for each of its rows.
    kept = (placed.get(each, replace(each, animal=each.animal or each.slot)) for each in members)
    return [part for each in kept if each for part in _split(each)]


def _split(member: Member) -> Sequence[Member]:
    """A member for each animal, if it fits an atlas to an IVIS image and names none."""
    with suppress(InputError):  # reconstructing the member reports the error
        if (settings := _ivis_study(member)) is None:
            return [replace(member, animal=None)]
        is_chosen = member.animal or (settings.ivis and settings.ivis.animal)
        is_named = member.visit.subject or settings.subject.name
        if settings.subject.is_fitted and not (is_chosen or is_named):
            count = len(_first_photograph(member, settings).animals)
            return [replace(member, animal=n + 1) for n in range(count)] if count > 1 else [member]
    return [member]


def _ivis_study(member: Member) -> StudyFile | None:
    """Its settings, if its animal is to be found in a photograph.

    With a typed pose, or without IVIS images, a cohort table's column `animal` is not a position in
    an image, and is ignored.
    """
    settings = parse_study(Ledger().text(member.file), member.file, member.measurement)
    is_typed = settings.pose.looks_at_mm and not settings.subject.is_fitted
    return settings if settings.measurement and settings.measurement.ivis and not is_typed else None


def _first_photograph(member: Member, settings: StudyFile) -> Photograph:
    names = settings.measurement.names if settings.measurement else ()
    paths = (
        [member.measurement] if member.measurement else [member.file.parent / it for it in names]
    )
    return require_photograph(
        read_sequence(paths, settings.used_bands, Ledger()).first.header, Ledger()
    )


def _photograph(
    study: Study, clicks: Clicks, animal: int | None, ledger: Ledger
) -> Photograph | None:
    """The first click's photograph, or `None` if the study's typed pose is to be used."""
    is_animal = study.settings.subject.is_fitted or is_whole_animal(study.mesh)
    if not (is_animal and study.settings.pose.use_photographs):
        if animal:
            raise InputError(
                f"{study.source}: animal {animal} can be found only in the photograph, which "
                "needs the anatomy of a whole animal and use_photographs = true. Otherwise "
                "remove the animal's number, and give its position as offset_mm under [ivis]."
            )
        return None
    read = read_photograph if study.typed_pose() and not animal else require_photograph
    return read(clicks.first.header, ledger)


def _with_animal(
    field: WideField, study: Study, clicks: Clicks, photograph: Photograph, animal: int | None
) -> WideField:
    """The field, with the outline of the chosen animal or of the one at the typed pose."""
    camera = clicks.first.camera(field.offset_mm, field.distance_mm, photograph.counts.shape)
    # Only a typed pose that is also this animal's can stand in for the photograph.
    may_fall_back = study.typed_pose() is not None and animal is None
    try:
        animals = photograph.animals
    except InputError as error:
        if not may_fall_back:
            raise
        return replace(field, failure=str(error))
    if may_fall_back:
        origin_px = camera.to_pixels(camera.to_camera_mm(np.zeros(3)))[::-1]
        gaps_px = [
            np.linalg.norm(np.argwhere(it.trunk) - origin_px, axis=1).min() for it in animals
        ]
        animal = int(np.argmin(gaps_px)) + 1
    if not (animal or len(animals) == 1) or (animal or 1) > len(animals):
        raise InputError(
            f"{photograph.path} shows {len(animals)} animal{'s' * (len(animals) > 1)}"
            f"{f', so there is no animal {animal}' * bool(animal)}. Choose one, "
            "counting from the left: write animal = 1 or the like under [ivis] in "
            f"{study.source}, or in a column animal of the cohort's table."
        )
    outline = Outline(photograph.counts, 0.0, camera, animals[(animal or 1) - 1])
    return replace(field, outline=outline, animals=animals, height_mm=photograph.height_mm)
