"""How quickly the console shows a frame and an estimate, and what that costs the scan.

The simulated mouse is scanned twice, with its motors in real time: by `bltomo.scan` alone, and
from the console, with a browser watching and the live estimate on. This needs Chromium.

python -m benchmarks.console [picture.png]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import bltomo
from bltomo.console.scanning import WatchedScan
from bltomo.console.settings_files import write_simulated
from hardware_sims.camera import SimulatedCamera
from hardware_sims.clock import SimulatedClock
from tests.consoles import browsing, serving
from tests.helpers import set_table

LONGEST_POLL_S = 0.5  # of a motor. The cooler's are longer, and are still skipped.
NOTE_PAINTS = """
window.painted = {};
document.addEventListener("load", ({ target }) => {
  const step = target.src?.match(/frames\\/(\\d+)/)?.[1];
  if (step) requestAnimationFrame(() => { painted[step] ??= Date.now() / 1000; });
}, true);
"""


class Stopwatch:
    """Notes when each exposure starts and is read out, and how long the motors have taken."""

    def __init__(self) -> None:
        self.exposures: list[tuple[float, float, float]] = []
        self.estimates: list[tuple[float, bltomo.LiveEstimate]] = []
        self._moving_s = 0.0
        expose, sleep, on_estimate = (
            SimulatedCamera.expose,
            SimulatedClock.sleep,
            WatchedScan._on_estimate,
        )

        def timed_expose(camera, *arguments, **options):
            started_s, moved_s = time.time(), self._moving_s
            pixels = expose(camera, *arguments, **options)
            self.exposures.append((started_s, time.time(), moved_s))
            self._moving_s = 0.0
            return pixels

        def real_sleep(clock, duration_s):
            sleep(clock, duration_s)
            if duration_s <= LONGEST_POLL_S:
                time.sleep(duration_s)
                self._moving_s += duration_s

        def timed_estimate(scan, estimate):
            self.estimates.append((time.time(), estimate))
            on_estimate(scan, estimate)

        SimulatedCamera.expose, SimulatedClock.sleep = timed_expose, real_sleep
        WatchedScan._on_estimate = timed_estimate

    def gaps_s(self, lights: int) -> tuple[float, float]:
        """The mean time between the last frames, and the part of it that is not the motors'."""
        started_s, read_s, moved_s = np.transpose(self.exposures[-lights:])
        gaps_s = started_s[1:] - read_s[:-1]
        return gaps_s.mean(), (gaps_s - moved_s[1:]).mean()


def main(picture: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as name:
        write_simulated(folder := Path(name, "lab"), "mouse")
        rig, calibration = folder / "rig.toml", folder / "calibration.h5"
        # The gaps are compared frame by frame, so both scans need the same frames.
        scan = "exposure_s = 80\nphotographs = true\nphotographs_first = true"
        set_table(folder / "study.toml", "scan", scan)
        bltomo.calibrate(rig, calibration, report=False)
        watch = Stopwatch()
        session = bltomo.scan(
            folder / "study.toml", folder / "a.h5", rig=rig, calibration=calibration
        )
        steps = [number for number, step in enumerate(session.plan.steps) if step.kind == "light"]
        alone_s = watch.gaps_s(len(steps))

        with serving(folder) as console, browsing(console.address) as page:
            page.evaluate(NOTE_PAINTS)
            page.click("nav >> text=Scan")
            for key, typed in {"subject": "Mouse 12", "group": "control", "day": "7"}.items():
                page.fill(f"#{key}", typed)
            page.click("#start-scan")
            page.wait_for_selector("text=from 9 of 12", timeout=300_000)
            if picture:
                page.screenshot(path=picture)
            page.wait_for_selector("text=from 12 of 12")
            painted_s = page.evaluate("painted")
        replayed = bltomo.replay(folder / "Mouse-12-day7.h5", folder / "out", report=False).sources

    watched_s, read_s = watch.gaps_s(len(steps)), [it[1] for it in watch.exposures[-len(steps) :]]
    delays_s = [painted_s[str(step)] - at_s for step, at_s in zip(steps, read_s, strict=True)]
    print(f"Readout to screen: median {np.median(delays_s):.2f} s, most {max(delays_s):.2f} s")
    print("Each estimate (s):", *(f"{each.duration_s:.2f}" for _, each in watch.estimates))
    waits_s = [at_s - read_s[each.frames - 1] for at_s, each in watch.estimates]
    print("Readout to estimate (s):", *(f"{each:.2f}" for each in waits_s))
    for title, (gap_s, own_s) in ("alone", alone_s), ("in the console", watched_s):
        print(f"Between exposures, {title}: {gap_s:.3f} s, of which {own_s:.3f} s is software")
    print(f"That is {watched_s[0] / alone_s[0] - 1:+.1%}")
    for live, final in zip(watch.estimates[-1][1].sources, replayed, strict=True):
        gaps = np.subtract([*live.position_mm, live.power_nw], [*final.position_mm, final.power_nw])
        in_sds = gaps / [*final.position_sd_mm, final.power_sd_nw]
        print("The last estimate less replay's, in replay's sd (x, y, z, power):", in_sds.round(2))


if __name__ == "__main__":
    main(*sys.argv[1:])
