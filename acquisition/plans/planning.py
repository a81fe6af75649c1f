"""The plans for scans, sphere runs and photographs, and how long they take."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from acquisition.plans.plan import MOST_FRAMES, Conditions, Kind, Plan, Step
from acquisition.types import PlanError

STAGE_DEG_PER_S = 20.0
WHEEL_SLOTS_PER_S = 1.0
READOUT_S = 1.0
SHORTEST_EXPOSURE_S = 0.01


@dataclass(frozen=True)
class Photography:
    """Without `angles_deg` of its own, it photographs each view of the light."""

    band: str
    exposure_s: float
    angles_deg: Sequence[float] | None = None

    def steps(self, views_deg: Iterable[float]) -> list[Step]:
        angles_deg = self.angles_deg or views_deg
        return [Step(Kind.PHOTOGRAPH, self.exposure_s, self.band, angle) for angle in angles_deg]


def scan_plan(
    conditions: Conditions,
    angles_deg: Sequence[float],
    exposures_s: Mapping[str, float],
    darks: int,
    repeats: int = 0,
    photography: Photography | None = None,
    *,
    photographs_first: bool = False,
) -> Plan:
    """Darks for each distinct exposure, every band at every angle, and photographs.

    The first light frame is taken `repeats` more times, evenly through the views and at the end.
    """
    _require_within_frame_limit((len(angles_deg) + darks) * len(exposures_s))
    views = [
        [Step(Kind.LIGHT, exposure_s, band, angle_deg) for band, exposure_s in exposures_s.items()]
        for angle_deg in angles_deg
    ]
    for number in range(repeats):
        views[-1 - number * len(views) // repeats].append(replace(views[0][0], kind=Kind.REPEAT))
    photographs = photography.steps(dict.fromkeys(angles_deg)) if photography else []
    lights = [step for view in views for step in view]
    unlit = _darks(exposures_s.values(), darks)
    # Fur and plastic have an afterglow, so light frames come before the photographs or long after.
    if not photographs_first:
        return Plan((*unlit, *lights, *photographs), conditions)
    first = (*unlit, *photographs) if conditions.waits_for_subject else (*photographs, *unlit)
    return Plan((*first, *lights), conditions)


def open_plan(
    conditions: Conditions, darks: int, longest_s: float, first: Sequence[Step], open_steps: int
) -> Plan:
    """Darks that serve any exposure up to `longest_s`, the `first` steps, and room for others."""
    _require_within_frame_limit(2 * darks + len(first) + open_steps)
    return Plan((*_darks([SHORTEST_EXPOSURE_S, longest_s], darks), *first), conditions, open_steps)


def sphere_plan(
    conditions: Conditions, bands: Sequence[str], levels: int, exposure_s: float, repeats: int
) -> Plan:
    """Darks and a test for leaks, then `repeats` frames of every band at every level."""
    _require_within_frame_limit((levels * len(bands) + 1) * repeats)
    blank = Step(Kind.BLANK, exposure_s, bands[0], sphere_level=0)
    lights = [
        Step(Kind.SPHERE, exposure_s, band, sphere_level=level)
        for level in range(1, levels + 1)
        for band in bands
        for _ in range(repeats)
    ]
    return Plan((*_darks([exposure_s], repeats), blank, *lights), conditions)


def verification_plan(
    conditions: Conditions, bands: Sequence[str], level: int, exposure_s: float
) -> Plan:
    """Three darks, a test for leaks, and two frames of every band at one level of the sphere."""
    blank = Step(Kind.BLANK, exposure_s, bands[0], sphere_level=0)
    lights = [
        Step(Kind.SPHERE, exposure_s, it, sphere_level=level) for it in bands for _ in range(2)
    ]
    return Plan((*_darks([exposure_s], 3), blank, *lights), conditions)


def photograph_plan(
    conditions: Conditions, angles_deg: Sequence[float], photography: Photography
) -> Plan:
    """Lit frames are bright and short, so they need no cooling."""
    return Plan(tuple(photography.steps(angles_deg)), replace(conditions, temperature_c=None))


def duration_s(steps: Sequence[Step], conditions: Conditions) -> float:
    """An estimate from typical speeds, without cooling."""
    angles_deg = [step.angle_deg for step in steps if step.angle_deg is not None]
    slots = [conditions.slot_of(step.band) for step in steps if step.band is not None]
    return (
        sum(step.exposure_s + READOUT_S for step in steps)
        + sum(abs(b - a) for a, b in pairwise(angles_deg)) / STAGE_DEG_PER_S
        + sum(abs(b - a) for a, b in pairwise(slots)) / WHEEL_SLOTS_PER_S
    )


def with_subject(steps: Sequence[Step], conditions: Conditions) -> list[Step]:
    """The steps during which the subject is in the box."""
    return [it for it in steps if it.kind is not Kind.DARK or not conditions.waits_for_subject]


def _require_within_frame_limit(frames: int) -> None:
    if frames > MOST_FRAMES // 2:  # a session also has spare slots
        raise PlanError(f"The plan has {frames:,} frames, and the limit is {MOST_FRAMES // 2:,}.")


def _darks(exposures_s: Iterable[float], count: int) -> list[Step]:
    return [Step(Kind.DARK, each_s) for each_s in sorted(set(exposures_s)) for _ in range(count)]
