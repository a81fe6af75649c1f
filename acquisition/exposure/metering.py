"""Choose each band's exposure from short binned frames, taken at every angle."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from acquisition.exposure.frame_levels import background_counts, peak_counts
from acquisition.plans.plan import Kind, Plan, Step
from acquisition.types import Pixels

_FIRST_EXPOSURE_S = 1.0
_SHORTEST_EXPOSURE_S = 0.01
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
            rate = self._peak_counts_per_s(take, step) * (binning / self.binning) ** 2
            counts_per_s[step.band] = max(counts_per_s[step.band], rate)
        return {
            band: self._rounded_down_s(self.target_counts / rate)
            for band, rate in counts_per_s.items()
        }

    def _peak_counts_per_s(self, take: Callable[[Step], Pixels], step: Step) -> float:
        pixels = take(step)
        while (
            peak_counts(pixels) >= self.saturation_counts and step.exposure_s > _SHORTEST_EXPOSURE_S
        ):
            step = Step(step.kind, step.exposure_s / 10, step.band, step.angle_deg)
            pixels = take(step)
        return (peak_counts(pixels) - background_counts(pixels)) / step.exposure_s

    def _rounded_down_s(self, ideal_s: float) -> float:
        standard_s = max(
            (each for each in _STANDARD_EXPOSURES_S if each <= ideal_s),
            default=_SHORTEST_EXPOSURE_S,
        )
        return min(round(standard_s, 3), self.longest_exposure_s)
