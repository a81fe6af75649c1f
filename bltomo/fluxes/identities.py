"""Say who each animal of each image is, from the rows of a table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from bltomo.cohort.outcome import NO_REMARKS, Member
from bltomo.cohort.slots import LineUp, Manifold
from bltomo.errors import InputError
from bltomo.fluxes import AnimalFlux
from bltomo.fluxes.measuring import MeasuredImage
from bltomo.fluxes.portraits import CutOut, Portrait
from bltomo.formats.ledger import Ledger
from bltomo.spool import Spooled
from bltomo.visit import UNNAMED, Visit

ONE_SITTING_S = 3 * 3600


@dataclass(frozen=True, eq=False)
class ListedImage:
    """A `measured` image with the table's rows for it. `source` names its click or its session."""

    name: str
    source: str
    measured: MeasuredImage
    members: Sequence[Member]
    line_up: LineUp | None = None
    angle_deg: float | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """One `animal`'s fluxes, with the `image` that they are from."""

    animal: AnimalFlux
    image: MeasuredImage = field(repr=False)

    @property
    def portrait(self) -> Portrait:
        return self.image.portraits[self.animal.animal - 1].load()

    @property
    def cut_out(self) -> Spooled[CutOut]:
        return self.image.cut_outs[self.animal.animal - 1]


def identified(image: ListedImage, manifold: Manifold | None, ledger: Ledger) -> list[Reading]:
    """A row without an animal's position applies to all of them. A row with one overrides it."""
    measured, members, count = image.measured, image.members, len(image.measured.fluxes)
    if manifold and image.line_up:
        members = manifold.placed(image.line_up, members, measured.folder, ledger)
    rows = {it.animal: it for it in members if (it.animal or 0) <= count or not it.remarks.fate}
    for_all = rows.pop(None, None)
    of_all = (for_all.visit if for_all else UNNAMED).over(Visit(recorded_s=measured.recorded_s))
    found = f"{count} animal{'s were' if count > 1 else ' was'} found in {measured.folder}"
    if of_all.subject and count > 1:
        raise InputError(
            f"{found}, but the table has one subject for it. Give each animal its own row, with "
            "its position from the left in a column named animal."
        )
    if (last := max(number or 0 for number in (0, *rows))) > count:
        raise InputError(
            f"{found}, but the table lists animal {last}. If one was missed, the others cannot be "
            "identified by their positions. Measure this folder alone, and look at its picture. If "
            "one has died, count the nose cones instead, in a column named slot."
        )
    if rows and len(rows) < count:
        ledger.warn(
            "animals",
            f"{found}, and the table lists {len(rows)}. Check who is who.",
            kind="animals not listed",
            image=f"{image.name} ({count} found, {len(rows)} listed)",
        )
    readings, shared = [], for_all.remarks if for_all else NO_REMARKS
    for number, regions in enumerate(measured.fluxes, start=1):
        row = rows.get(number) or Member("", measured.folder, UNNAMED)
        who = row.visit.over(of_all), measured.filter_nm, regions, image.angle_deg
        animal = AnimalFlux(image.name, number, *who, row.slot, row.remarks.over(shared))
        readings.append(Reading(animal, measured))
    return readings


def mixed_folders(images: Sequence[ListedImage]) -> Iterator[tuple[str, InputError]]:
    """The source of each image whose row names an animal in a folder that holds several cages."""
    folders: dict[Path, dict[ListedImage, bool]] = {}
    for image in (each for each in images if each.angle_deg is None):
        for row in (each for each in image.members if each.visit.subject):
            folders.setdefault(row.measurement or row.file, {})[image] = row.visit.day is not None
    for folder, held in folders.items():
        for one, other in combinations(held, 2):
            is_one_day = (
                held[one]
                or abs(one.measured.recorded_s - other.measured.recorded_s) < ONE_SITTING_S
            )
            if is_one_day and not one.measured.continues(other.measured):
                error = InputError(
                    f"{folder} holds images of different cages or views, such as {one.name} and "
                    f"{other.name}, so one row cannot name an animal in it. List each of its "
                    "folders in rows of its own."
                )
                yield from ((each.source, error) for each in held)
                break
