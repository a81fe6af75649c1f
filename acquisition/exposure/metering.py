"""Choose each band's exposure from short binned frames, taken at every angle."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from acquisition.exposure.frame_levels import background_counts, peak_counts
from acquisition.plans.plan import Kind, Plan, Step
from acquisition.plans.planning import SHORTEST_EXPOSURE_S
from acquisition.types import Pixels

_FIRST_EXPOSURE_S = 1.0
# Exposures are rounded down to these, so that bands can share their dark frames.
_STANDARD_EXPOSURES_S = [
    mantissa * 10.0**power for power in range(-2, 4) for mantissa in (1, 1.5, 2, 3, 5, 7)
]


@dataclass(frozen=True)
class Metering:
    """Aims for `target_counts` at the brightest place. `replan` takes the chosen exposures."""

    bands: Sequence[str]
    angles_deg: Sequence[float]
    binning: int
    target_counts: float
    saturation_counts: float
    longest_exposure_s: float
    replan: Callable[[Mapping[str, float]], Plan]

    def steps(self) -> list[Step]:
        return [
            Step(Kind.LIGHT, _FIRST_EXPOSURE_S, band, angle_deg)
            for angle_deg in dict.fromkeys(self.angles_deg)
            for band in self.bands
        ]

    def largest_plan(self) -> Plan:
        """The plan in the worst case, in which no two bands share their dark frames."""
        return self.replan(
            {band: self.longest_exposure_s + 1e-6 * n for n, band in enumerate(self.bands, 1)}
        )

    def choose_exposures_s(self, take: Callable[[Step], Pixels], binning: int) -> dict[str, float]:
        """`take` gives a frame at this metering's binning; the scan's own is `binning`."""
        counts_per_s = dict.fromkeys(self.bands, 1e-9)
        take(Step(Kind.DARK, _FIRST_EXPOSURE_S))  # the reference for detecting a leak
        for step in self.steps():
            assert step.band is not None
            rate = peak_counts_per_s(*unsaturated(take, step, self.saturation_counts))
            rate *= (binning / self.binning) ** 2
            counts_per_s[step.band] = max(counts_per_s[step.band], rate)
        return {
            band: standard_exposure_s(self.target_counts / rate, self.longest_exposure_s)
            for band, rate in counts_per_s.items()
        }


def unsaturated(
    take: Callable[[Step], Pixels], step: Step, saturation_counts: float
) -> tuple[Step, Pixels]:
    """Take the frame, and take it again ten times shorter for as long as it saturates."""
    pixels = take(step)
    while peak_counts(pixels) >= saturation_counts and step.exposure_s > SHORTEST_EXPOSURE_S:
        pixels = take(step := replace(step, exposure_s=step.exposure_s / 10))
    return step, pixels


def peak_counts_per_s(step: Step, pixels: Pixels) -> float:
    return max(peak_counts(pixels) - background_counts(pixels), 1e-9) / step.exposure_s


def standard_exposure_s(ideal_s: float, longest_s: float) -> float:
    fitting_s = (each for each in _STANDARD_EXPOSURES_S if each <= ideal_s)
    return min(round(max(fitting_s, default=SHORTEST_EXPOSURE_S), 3), longest_s)
