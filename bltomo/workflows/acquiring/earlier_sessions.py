"""What a scan takes from the sessions beside it: the day's darks, and the animal's last light."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from acquisition import Session, read_session
from acquisition.exposure.frame_levels import background_counts, detection_limit_counts, peak_counts
from acquisition.plans.plan import Kind, Step
from acquisition.sessions.records import FAILED_INJECTION, Identity
from acquisition.sessions.watcher import Advisor
from acquisition.types import Pixels, SessionError
from bltomo.errors import InputError
from bltomo.study.attachments import attached_calibration, attached_visit
from calibration import Calibration
from reconstruction.types import Caution

_MOST_FOR_DARKS, _MOST_FOR_THE_ANIMAL = 8, 200
_BRIGHT_SHARE, _FAILED_SHARE = 0.5, 0.1


def sessions_beside(out: Path, most: int = _MOST_FOR_DARKS) -> Iterator[Session]:
    """The other scans in the folder of `out`, newest first. They are read only when asked for."""

    def each() -> Iterator[Session]:
        with suppress(OSError):
            for path in sorted(out.parent.glob("*.h5"), key=lambda it: -it.stat().st_mtime):
                with suppress(SessionError):  # a calibration, or a file that is in use
                    if path.name != out.name and (session := read_session(path)).plan.has_subject:
                        yield session

    return islice(each(), most)


class InjectionAdvisor(Advisor):
    """Adds to `other` a warning if the animal is far dimmer than in its last session."""

    def __init__(
        self, other: Advisor, out: Path, subject: str | None, calibration: Calibration, binning: int
    ) -> None:
        self._other, self._calibration, self._binning = other, calibration, binning
        self._earlier: dict[tuple[str | None, float | None], float] = {}
        self._name = ""
        for session in sessions_beside(out, _MOST_FOR_THE_ANIMAL) if subject else ():
            with suppress(InputError, SessionError):
                if attached_visit(session).subject == subject and (peaks := _bright_views(session)):
                    self._earlier, self._name = peaks, session.path.name
                    break

    def on_connecting(self, identity: Identity, now_s: float) -> Iterable[str]:
        return self._other.on_connecting(identity, now_s)

    def on_frame(self, step: Step, pixels: Pixels) -> Iterator[str]:
        yield from self._other.on_frame(step, pixels)
        if step.kind is Kind.LIGHT and (then := self._earlier.get((step.band, step.angle_deg))):
            self._earlier = {}  # the first view that was bright then decides
            if (
                share := _peak(step, pixels, self._calibration, self._binning) / then
            ) < _FAILED_SHARE:
                yield Caution(
                    "injection",
                    f"{FAILED_INJECTION}{step} has only {share:.0%} of its light in "
                    f"{self._name}. Unless the disease has shrunk that much, inject again.",
                )


def _bright_views(session: Session) -> dict[tuple[str | None, float | None], float]:
    """The peak in nW/mm² of each band and angle that had clear light, and much of its band's."""
    calibration, binning = attached_calibration(session), session.plan.conditions.binning
    peaks = {}
    for slot, record in session.records.items():
        if (step := session.plan.steps[record.step]).kind is Kind.LIGHT:
            pixels = session.pixels(slot)
            noise_counts = detection_limit_counts(pixels)
            if _FAILED_SHARE * (peak_counts(pixels) - background_counts(pixels)) > noise_counts:
                peaks[step.band, step.angle_deg] = _peak(step, pixels, calibration, binning)
    return {
        (band, angle_deg): peak
        for (band, angle_deg), peak in peaks.items()
        if peak >= _BRIGHT_SHARE * max(it for (own, _), it in peaks.items() if own == band)
    }


def _peak(step: Step, pixels: Pixels, calibration: Calibration, binning: int) -> float:
    """The brightest place, in nW/mm²."""
    counts = max(peak_counts(pixels) - background_counts(pixels), 0)
    slope = calibration.lines[step.band or ""].slope / calibration.pixel_ratio(binning) ** 2
    return counts * slope * calibration.exposure_s / step.exposure_s
