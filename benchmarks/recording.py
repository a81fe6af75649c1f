"""What the software adds to each full-size frame, and whether memory grows with a scan's length.

python benchmarks/recording.py [FOLDER]

The camera hands over a ready frame at once and the motors take no time, so all that is timed is
ours: deadlines in threads, read-backs, checks, the event log, and syncing to FOLDER's disk.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from acquisition.clock import SystemClock
from acquisition.devices import Rig
from acquisition.engine.orchestrator import Orchestrator
from acquisition.plans.plan import Conditions
from acquisition.plans.planning import scan_plan
from bltomo.rig.suitability import CalibrationAdvisor
from calibration.geometry import CameraGeometry
from calibration.line import Level, fit_line
from calibration.record import Calibration, Provenance, Sensor

FILTERS = {1: "575-625", 2: "625-675", 3: "675-725"}
CONDITIONS = Conditions(FILTERS, binning=1, temperature_c=-110, stable_for_s=0)
DARK = np.random.default_rng(0).normal(600, 3, (1300, 1340)).astype(np.uint16)
FRAME = DARK.copy()
FRAME[500:800, 500:800] += 5000
CALIBRATION = Calibration(
    15,
    dict.fromkeys(
        FILTERS.values(), fit_line([Level(n + n * n / 999, 1e4 * n, 1) for n in (1, 2, 3)])
    ),
    {"575-625": np.ones(FRAME.shape)},
    Sensor(2, 3),
    CameraGeometry.side_on(130, 2750, (669.5, 649.5)),
    Provenance(1, -110, time.time(), {"camera": "instant"}, {}),
)


class Instant:
    """A camera, a wheel or a stage that is always done."""

    def __init__(self):
        self.clock, self.place = SystemClock(), 1

    def __getattr__(self, method):
        return {
            "connect": lambda: "instant",
            "settings": dict,
            "temperature_range_c": lambda: (-120, 20),
            "temperature_c": lambda: -110,
            "expose": lambda _, open_shutter: (FRAME if open_shutter else DARK).copy(),
            "slots": lambda: 3,
            "slot": lambda: self.place,
            "angle_deg": lambda: self.place,
            "select": lambda slot: setattr(self, "place", slot),
            "turn_to": lambda angle_deg: setattr(self, "place", angle_deg),
        }.get(method, lambda *_: False)


def record(frames: int, folder: str | None) -> np.ndarray:
    """The seconds between one light frame being safe on disk and the next."""
    angles_deg = np.linspace(0, 359, frames // len(FILTERS)).tolist()
    plan, done_s = scan_plan(CONDITIONS, angles_deg, dict.fromkeys(FILTERS.values(), 15), 1), []

    def progress(task: str, *_: int) -> None:
        done_s.extend([time.perf_counter()] * (task == "Recording"))

    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        rig, advisor = (
            Rig(Instant(), Instant(), Instant()),
            CalibrationAdvisor(CALIBRATION, CONDITIONS),
        )
        Orchestrator(rig, plan, Path(scratch, "s.h5"), advisor=advisor, progress=progress).record(
            {}
        )
    return np.diff(done_s)


def main(folder: str | None = None) -> None:
    print("| Light frames | Mean per frame | Slowest frame | Peak memory allocated |")
    for frames in 12, 120:
        times_ms = 1000 * record(frames, folder)
        tracemalloc.start()  # in a run of its own, because tracing is slow
        record(frames, folder)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"| {frames} | {times_ms.mean():.0f} ms | {times_ms.max():.0f} ms | {peak_mb:.1f} MB |"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
