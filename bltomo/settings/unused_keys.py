"""Warnings about study keys that have no effect on the data at hand.

One study can serve a scan, a replay and an exitance table, so such keys are not errors.
"""

from collections.abc import Iterator
from typing import Literal

from bltomo.settings.study_file import StudyFile
from reconstruction.solvers import SOLVERS
from reconstruction.types import Caution

Data = Literal["an exitance table", "a frames table", "a recorded session"]


def unused_with(data: Data, settings: StudyFile) -> Iterator[Caution]:
    is_mapped = data == "an exitance table"
    unused = {
        "[ivis]": settings.ivis,
        "[calibration]": settings.calibration and is_mapped,
        "[camera]": settings.camera and is_mapped,
        "[pose]": settings.pose.model_fields_set and is_mapped,
        "[reconstruction] leave_out": settings.reconstruction.leave_out and is_mapped,
    }
    yield from (
        Caution("unused-key", f"{key} does nothing with {data}.")
        for key, is_so in unused.items()
        if is_so
    )


def unused_by_method(method: str, settings: StudyFile) -> Iterator[Caution]:
    if method != "sources" and settings.reconstruction.calibration_uncertainty:
        yield Caution(
            "unused-key",
            f"[reconstruction] calibration_uncertainty does nothing: {method} has no error bars.",
        )
    for other in SOLVERS:
        if other != method and settings.reconstruction.parameters(other):
            yield Caution(
                "unused-key",
                f"[reconstruction.{other}] was not used, because the method is {method}. To use "
                f'it, write method = "{other}" under [reconstruction].',
            )


def unused_in_any_case(settings: StudyFile) -> Iterator[Caution]:
    """`settings.subject.tissues` must already hold any names from the anatomy's own file."""
    subject, scan, pose = settings.subject, settings.scan, settings.pose
    if subject.stand_ins and not subject.tissues:
        yield Caution(
            "unused-key", "[subject.stand_ins] does nothing, because no tissues are named."
        )
    is_automatic = scan.is_adaptive or None in scan.exposure_s.values()
    if "longest_exposure_s" in scan.model_fields_set and not is_automatic:
        yield Caution(
            "unused-key", '[scan] longest_exposure_s does nothing, because no exposure_s is "auto".'
        )
    if scan.photographs_first and not scan.has_photographs:
        yield Caution(
            "unused-key", "[scan] photographs_first does nothing, because photographs is false."
        )
    if "side" in pose.model_fields_set and not pose.use_photographs:
        yield Caution("unused-key", "[pose] side does nothing, because use_photographs is false.")
