"""What an adaptive scan may do, what its planner proposes, and the fixed plan behind that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from acquisition.plans.plan import Conditions, Kind, Step
from acquisition.plans.planning import SHORTEST_EXPOSURE_S, duration_s

MOST_CHOSEN_STEPS = 48
OVERHEAD_S = 4.0  # for a frame's monitor frame, and the wheel's moves to and from its filter
_QUICK_LOOK_SHARE = 1 / 40  # of the animal's time, for each side
_FIXED_EXPOSURES_S = 10.0, 60.0
_UNSEEN_BAND_FACTOR = 2.0  # by which a band may outshine those that were seen


@dataclass(frozen=True)
class Limits:
    """The scan looks at the `sides_deg` in the first of the `bands`, and then at any `angles_deg`.

    It aims for no more than `target_counts`, and keeps the animal for at most `longest_s`.
    """

    sides_deg: Sequence[float]
    angles_deg: Sequence[float]
    bands: Sequence[str]
    longest_s: float
    longest_exposure_s: float
    target_counts: float

    @property
    def quick_look_s(self) -> float:
        return min(_QUICK_LOOK_SHARE * self.longest_s, self.longest_exposure_s)

    def allow(self, step: Step) -> bool:
        is_view = step.band in self.bands and step.angle_deg in (*self.sides_deg, *self.angles_deg)
        is_exposure = SHORTEST_EXPOSURE_S <= step.exposure_s <= self.longest_exposure_s
        return step.kind is Kind.LIGHT and is_view and is_exposure


@dataclass(frozen=True)
class Choice:
    step: Step
    reason: str


@dataclass(frozen=True)
class Request:
    """The session's last step is being taken at `now_s`, and the scan must be over at `ends_s`."""

    limits: Limits
    now_s: float
    ends_s: float


@dataclass(frozen=True)
class Schedule:
    """The `choices` for the rest of the scan, and a sentence on what it might then have missed.

    If it `is_enough`, they end because more would add little, and not for lack of time.
    """

    choices: Sequence[Choice]
    is_enough: bool
    detection_limit: str


class Planner(Protocol):
    """It works while the frames are exposed, and only proposes."""

    def ask(self, request: Request) -> None: ...

    def answer(self, timeout_s: float) -> Schedule | None:
        """The answer to the last request, or `None` if that is not ready. Raise if none will be."""


def cost_s(last: Step, step: Step, conditions: Conditions) -> float:
    """About how much of the animal's time a `step` takes after the `last`."""
    return duration_s([last, step], conditions) - duration_s([last], conditions) + OVERHEAD_S


def next_fixed_step(
    limits: Limits,
    chosen: Sequence[Step],
    peaks_counts_per_s: Mapping[tuple[str | None, float | None], float],
    left_s: float,
) -> Step | None:
    """Every band from every side, the brightest side first. The peaks are by band and angle."""

    def peak_of(angle_deg: float) -> float:
        own = [it for (_, seen_deg), it in peaks_counts_per_s.items() if seen_deg == angle_deg]
        return max(own, default=1e-9)

    taken = {(step.band, step.angle_deg) for step in chosen[len({*limits.sides_deg}) :]}
    due = [
        (band, angle_deg)
        for angle_deg in sorted({*limits.sides_deg}, key=peak_of, reverse=True)
        for band in (*limits.bands[1:], limits.bands[0])
        if (band, angle_deg) not in taken
    ]
    if not due:
        return None
    peak = peaks_counts_per_s.get(due[0]) or _UNSEEN_BAND_FACTOR * peak_of(due[0][1])
    shortest_s, longest_s = _FIXED_EXPOSURES_S
    fair_s = min(max(left_s / len(due) - 2 * OVERHEAD_S, shortest_s), longest_s)
    exposure_s = min(fair_s, limits.target_counts / peak, limits.longest_exposure_s)
    return Step(Kind.LIGHT, max(float(f"{exposure_s:.2g}"), SHORTEST_EXPOSURE_S), *due[0])
