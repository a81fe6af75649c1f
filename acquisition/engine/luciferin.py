"""Keep the injection's clock, and follow the animal's light with quick binned frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from acquisition.engine.run import Run
from acquisition.exposure.light_curve import Spot, sd_share, series_of, slope_per_min
from acquisition.exposure.metering import peak_counts_per_s, unsaturated
from acquisition.plans.adaptive import cost_s
from acquisition.plans.plan import Kind, Step
from acquisition.plans.planning import SHORTEST_EXPOSURE_S
from acquisition.sessions.notes import Note, Topic, latest_s
from acquisition.sessions.records import FAILED_INJECTION

_EXPOSURE_S, _INTERVAL_S, _WINDOW_S = 1.0, 20.0, 130.0
_PLATEAU_PER_MIN, _LONGEST_WAIT_S = 0.02, 20 * 60.0
# Light that still rises this fast so late is typical of luciferin that went into gut or fat.
_LATE_S, _RISING_PER_MIN, _SURE_SD = 18 * 60.0, 0.02, 2.0


@dataclass(frozen=True)
class Monitoring:
    """Monitor frames are of `band`, at `binning`. The sides of the animal are `angles_deg`.

    They are taken if the injection's time is known, or `always`. `injected_min` is how long before
    its loading the animal was injected.
    """

    band: str
    angles_deg: Sequence[float]
    binning: int
    saturation_counts: float
    injected_min: float | None = None
    waits_for_plateau: bool = False
    always: bool = False


class Luciferin:
    """Each view has its own series of monitor frames, so only `look_back` turns the stage."""

    def __init__(self, run: Run, monitoring: Monitoring | None) -> None:
        self._run, self._monitoring = run, monitoring
        self._series: dict[float, tuple[int, Spot]] = {}
        self._latest: dict[float, Note] = {}
        self._has_warned = False

    @property
    def loaded_s(self) -> float | None:
        return latest_s(self._run.recorder.notes, Topic.LOADED)

    @property
    def injected_s(self) -> float | None:
        return latest_s(self._run.recorder.notes, Topic.INJECTED)

    def note_loading(self, *, is_new: bool) -> None:
        """A subject that `is_new` in the box has just been loaded."""
        if is_new or self.loaded_s is None:
            self._run.recorder.note(Note(Topic.LOADED, self._run.now_s()))
        minutes = self._monitoring.injected_min if self._monitoring else None
        if minutes is not None and self.loaded_s is not None:
            self._note_injection(self.loaded_s - 60 * minutes)
        self.note_reported_injection()

    def note_reported_injection(self) -> None:
        if (age_s := self._run.operator.next_injection_age_s()) is not None:
            self._note_injection(self._run.now_s() - age_s)

    def follow(self, step: Step) -> None:
        """Take a monitor frame in the view of a light `step`, unless it has just had one."""
        if step.kind not in (Kind.LIGHT, Kind.REPEAT) or step.angle_deg is None:
            return
        self.note_reported_injection()
        if self._monitoring and (self._monitoring.always or self.injected_s is not None):
            latest = self._latest.get(step.angle_deg)
            if latest is None or self._run.now_s() - latest.time_s >= _INTERVAL_S:
                self.look(step.angle_deg)

    def look(self, angle_deg: float) -> float:
        """Take a monitor frame. Return its peak in counts per second, at the scan's binning."""
        run, monitoring = self._run, self._monitoring
        assert monitoring is not None
        take = partial(run.take_metering, binning=monitoring.binning)
        for exposure_s in () if self._series else (SHORTEST_EXPOSURE_S, _EXPOSURE_S):
            take(Step(Kind.DARK, exposure_s))  # the references for detecting a leak
        first = Step(Kind.LIGHT, _EXPOSURE_S, monitoring.band, angle_deg)
        step, pixels = unsaturated(take, first, monitoring.saturation_counts)
        if not (angle_deg in self._series and self._is_bright(angle_deg)):
            self._series[angle_deg] = len(run.recorder.notes), Spot.of(pixels)
        series, spot = self._series[angle_deg]
        counts, sd = spot.total_counts(pixels)
        self._latest[angle_deg] = note = replace(
            Note.of(Topic.MONITOR, run.now_s() - step.exposure_s / 2, step),
            counts_per_s=counts / step.exposure_s,
            counts_sd_per_s=sd / step.exposure_s,
            series=series,
        )
        run.recorder.note(note)
        self._warn_if_late(angle_deg)
        return peak_counts_per_s(step, pixels) * (run.conditions.binning / monitoring.binning) ** 2

    def look_back(self, until_s: float) -> None:
        """End with the earlier view that best shows how the light has changed, if there is time.

        A scan that seldom returns to a view would otherwise leave most of the curve unknown.
        """
        run, now_s = self._run, self._run.now_s()
        firsts = [
            run.recorder.notes[series]
            for angle_deg, (series, _) in self._series.items()
            if self._is_bright(angle_deg) and run.recorder.notes[series].counts_per_s > 0
            if now_s + cost_s(run.plan.steps[-1], self._latest[angle_deg].step, run.conditions)
            < until_s
        ]
        best = max(firsts, key=lambda it: (now_s - it.time_s) / sd_share(it), default=None)
        if best and best.step.angle_deg is not None:
            self.look(best.step.angle_deg)

    def wait_for_plateau(self, until_s: float | None = None) -> None:
        """Follow the brightest side until its light has stopped rising, if that was asked for."""
        run, monitoring = self._run, self._monitoring
        if not (monitoring and monitoring.waits_for_plateau):
            return
        angle_deg = max(dict.fromkeys(monitoring.angles_deg), key=self.look)
        ends_s = min(run.now_s() + _LONGEST_WAIT_S, until_s or float("inf"))
        began_s = run.now_s()
        run.announce("Waiting for the light to reach its plateau.")
        while run.now_s() < ends_s:
            run.wait_until(self._latest[angle_deg].time_s + _INTERVAL_S)
            self.note_reported_injection()
            self.look(angle_deg)
            if recent := self._recent(angle_deg):
                slope, sd = slope_per_min(recent)
                if slope + sd < _PLATEAU_PER_MIN:
                    run.announce(
                        f"The light now changes by {slope:+.1%} a minute. The scan goes on."
                    )
                    return
            elif run.now_s() - began_s > 2 * _WINDOW_S:
                run.warn("injection", "The light is too faint to follow, so the scan goes on.")
                return
        run.warn("injection", "The light is still rising, but the scan can wait no longer.")

    def _note_injection(self, time_s: float) -> None:
        if time_s != self.injected_s:
            self._run.recorder.note(Note(Topic.INJECTED, time_s))

    def _is_bright(self, angle_deg: float) -> bool:
        """A spot that was drawn in next to no light is only noise, and is drawn again."""
        return bool(series_of([self._latest[angle_deg]] * 2))

    def _recent(self, angle_deg: float) -> list[Note]:
        """The last usable frames of that view, if they span enough time to give a slope."""
        series, since_s = self._series[angle_deg][0], self._run.now_s() - _WINDOW_S
        own = [it for it in self._run.recorder.notes if it.series == series and it.time_s > since_s]
        recent = next(iter(series_of(own)), [])
        return recent if recent and recent[-1].time_s - recent[0].time_s >= 2 * _INTERVAL_S else []

    def _warn_if_late(self, angle_deg: float) -> None:
        age_s = self._run.now_s() - (self.injected_s or self._run.now_s())
        if self._has_warned or age_s < _LATE_S or not (recent := self._recent(angle_deg)):
            return
        slope, sd = slope_per_min(recent)
        if slope - _SURE_SD * sd > _RISING_PER_MIN:
            self._has_warned = True
            self._run.warn(
                "injection",
                f"{FAILED_INJECTION}after {age_s / 60:.0f} minutes, the light still "
                f"rises by {slope:.0%} a minute. You can stop the scan, and inject again.",
            )
