"""Choose frames one by one, each for the most that it is expected to tell in a minute."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from acquisition.exposure.metering import standard_exposure_s
from acquisition.plans.adaptive import MOST_CHOSEN_STEPS, Choice, Limits, Schedule, cost_s
from acquisition.plans.plan import Conditions, Kind, Step
from bltomo.planning.forecast import Forecast
from reconstruction.inference.design import Knowledge

_EXPOSURES_S = 15.0, 30.0, 70.0  # the shortest leaves the planner time for its next answer
_LIMITS_WEIGHT = 0.5  # of the detection limits, beside the error bars
_LEAST_GAIN_PER_MIN = 0.015


@dataclass(frozen=True, eq=False)
class Scheduler:
    """`share_at` gives the light at a time, over that of the forecast's sources."""

    forecast: Forecast
    limits: Limits
    conditions: Conditions
    share_at: Callable[[float], float]

    def after(self, known: Knowledge, step: Step, started_s: float) -> Knowledge:
        share = self.share_at(started_s + step.exposure_s / 2)
        return known.after(self.forecast.precision(step, share))

    def schedule(
        self, known: Knowledge, last: Step, now_s: float, ends_s: float
    ) -> tuple[Schedule, Knowledge]:
        """The frames that should follow the `last`, which is over at `now_s`, and their outcome."""
        choices, is_enough = list[Choice](), False
        while len(choices) < MOST_CHOSEN_STEPS:
            if not (options := [*self._options(known, last, now_s, ends_s)]):
                break
            gain_per_min, choice = max(options, key=lambda option: option[0])
            if is_enough := gain_per_min < _LEAST_GAIN_PER_MIN:
                break
            now_s += cost_s(last, choice.step, self.conditions)
            known = self.after(known, last := choice.step, now_s - choice.step.exposure_s)
            choices.append(choice)
        return Schedule(choices, is_enough, self._detection_limit(known)), known

    def _options(
        self, known: Knowledge, last: Step, now_s: float, ends_s: float
    ) -> Iterator[tuple[float, Choice]]:
        shares = {it: self.share_at(now_s + it / 2) for it in _EXPOSURES_S}
        for step, share in self._steps(shares):
            if (time_s := cost_s(last, step, self.conditions)) <= ends_s - now_s:
                bars, limits = known.gains(self.forecast.precision(step, share))
                gain = bars + _LIMITS_WEIGHT * limits if known.variances.size else limits
                yield 60 * gain / time_s, Choice(step, _reason(bars, limits, time_s))

    def _steps(self, shares: dict[float, float]) -> Iterator[tuple[Step, float]]:
        """Each band and angle, with those exposures as far as they do not saturate."""
        limits, brightest = self.limits, max(shares.values())
        for angle_deg in sorted({*limits.sides_deg, *limits.angles_deg}):
            for band in limits.bands:
                peak = self.forecast.peak_counts_per_s(band, angle_deg, brightest)
                longest_s = standard_exposure_s(
                    limits.target_counts / peak, limits.longest_exposure_s
                )
                allowed = {min(it, longest_s): share for it, share in reversed(shares.items())}
                for exposure_s, share in allowed.items():
                    yield Step(Kind.LIGHT, exposure_s, band, angle_deg), share

    def _detection_limit(self, known: Knowledge) -> str:
        usual_nw, worst_nw = np.quantile(known.detection_limits_nw, [0.5, 0.9])
        which = "A further source" if known.variances.size else "A source"
        return (
            f"{which} of about {usual_nw:.2g} nW could have been missed in half of the body, and "
            f"one of {worst_nw:.2g} nW in the darkest tenth."
        )


def _reason(bars: float, limits: float, time_s: float) -> str:
    """The gains are falls of logarithms."""
    aims = [("narrow the error bars", bars), ("lower the limit of detection", limits)]
    falls = [(aim, 1 - math.exp(-gain)) for aim, gain in sorted(aims, key=lambda it: -it[1])]
    worth = [f"{aim} by {fall:.0%}" for aim, fall in falls if fall >= 0.005]
    return f"In {time_s:.0f} s, it should {' and '.join(worth) or f'{falls[0][0]} a little'}."
