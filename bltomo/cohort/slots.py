"""Tell which nose cone of a manifold each animal lies in, whether or not the others are filled."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from bltomo.cohort.outcome import Member
from bltomo.errors import InputError
from bltomo.formats.ivis.photograph import Photograph
from bltomo.formats.ledger import Ledger
from reconstruction.disk_cache import on_disk
from reconstruction.geometry.morphology import pixels_of
from reconstruction.types import Floats

_USUAL_PITCH_MM, _WIDEST_PITCH_MM = 40.0, 60.0
_FARTHEST_SHARE = 0.4  # of the pitch, between an animal and its cone


@dataclass(frozen=True, eq=False)
class LineUp:
    """How far right of the image's centre its animals (A,) lie, and the slots listed for it."""

    rights_mm: Floats
    width_mm: float
    listed: Collection[int]

    @classmethod
    def of(cls, photograph: Photograph, members: Sequence[Member]) -> "LineUp":
        width_mm = photograph.counts.shape[1] * photograph.pixel_mm
        columns = on_disk(
            lambda: np.array([pixels_of(each.trunk)[:, 1].mean() for each in photograph.animals]),
            "columns of the animals",
            photograph,
        )
        slots = [each.slot for each in members if each.slot]
        if len(slots) > len(columns):
            slots = [each.slot for each in members if each.slot and not each.remarks.fate]
        return cls((columns + 0.5) * photograph.pixel_mm - width_mm / 2, width_mm, slots)

    @property
    def is_fully_listed(self) -> bool:
        return len(self.listed) == len(self.rights_mm)


@dataclass(frozen=True)
class Manifold:
    """Slot 1 lies `first_mm` right of the image's centre, and the others follow at `pitch_mm`."""

    first_mm: float
    pitch_mm: float
    last_slot: int

    @classmethod
    def of(cls, line_ups: Sequence[LineUp], ledger: Ledger) -> "Manifold":
        """It is placed by the images in which every animal is listed."""
        known = [
            [*zip(sorted(each.listed), each.rights_mm, strict=True)]
            for each in line_ups
            if each.is_fully_listed
        ]
        every = [pair for pairs in known for pair in pairs]
        steps = [pair for pairs in known for pair in combinations(pairs, 2)]
        steps = steps or [(a, b) for a, b in combinations(every, 2) if a[0] != b[0]]
        pitch_mm = _least_gap_mm(line_ups)
        if (
            steps
            and (listed_mm := np.median([(b[1] - a[1]) / (b[0] - a[0]) for a, b in steps])) > 0
        ):
            pitch_mm = float(listed_mm)
        last_slot = max((slot for each in line_ups for slot in each.listed), default=0)
        if every:
            first_mm = np.median([mm - (slot - 1) * pitch_mm for slot, mm in every])
            return cls(float(first_mm), pitch_mm, last_slot)
        leftmost = min(line_ups, key=lambda each: each.rights_mm[0])
        room = (leftmost.rights_mm[0] + leftmost.width_mm / 2) / pitch_mm
        if empty := max(int(room - _FARTHEST_SHARE), 0):
            ledger.warn(
                "animals",
                "No image has all of its animals listed, so slot 1 was taken to be the leftmost "
                f"place in view, {empty} to the left of any animal. Check who is who.",
            )
        return cls(float(leftmost.rights_mm[0] - empty * pitch_mm), pitch_mm, last_slot)

    def placed(
        self, line_up: LineUp, members: Sequence[Member], image: object, ledger: Ledger
    ) -> list[Member]:
        """The members with the `animal` that lies in their slot. An empty slot's is left out."""
        places = (line_up.rights_mm - self.first_mm) / self.pitch_mm + 1
        slots = places.round().astype(int).tolist()
        is_full = len(slots) == self.last_slot and all(np.diff(places).round() == 1)
        if is_full and line_up.is_fully_listed:
            slots = sorted(line_up.listed)  # the manifold may have been moved
        elif abs(places - slots).max() > _FARTHEST_SHARE or len({*slots}) < len(slots):
            raise InputError(
                f"The animals in {image} do not lie side by side in the nose cones, as in the "
                "other images. Give their positions in the column animal, in place of slot."
            )
        absent = [it for it in members if it.slot and it.slot not in slots and not it.remarks.fate]
        if absent:
            numbers = ", ".join(str(each.slot) for each in absent)
            names = ", ".join(each.visit.subject or "an animal" for each in absent)
            empty = f"Slot {numbers} of {image} is empty, but the table lists {names} there"
            if spare := {*slots} - {each.slot for each in members}:
                raise InputError(f"{empty}, and nobody in slot {min(spare)}. Check who is who.")
            ledger.warn("animals", f"{empty}. If it died, give its fate.")
        return [
            replace(each, animal=slots.index(each.slot) + 1) if each.slot else each
            for each in members
            if not each.slot or each.slot in slots
        ]


def _least_gap_mm(line_ups: Sequence[LineUp]) -> float:
    """The usual gap between neighbours, allowing for empty slots between them."""
    if not len(gaps_mm := np.concatenate([np.diff(each.rights_mm) for each in line_ups])):
        return _USUAL_PITCH_MM
    guess_mm = gaps_mm.min() if gaps_mm.min() < _WIDEST_PITCH_MM else _USUAL_PITCH_MM
    return float(gaps_mm.sum() / np.round(gaps_mm / guess_mm).sum())
