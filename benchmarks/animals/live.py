"""Give each mouse's frames to the live estimate one by one, and compare its last answer.

python -m benchmarks.animals.live FOLDER [STUDY]
"""

import json
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from benchmarks.animals.score import pairs
from bltomo.formats.frames_table import read_frames
from bltomo.formats.ledger import Ledger
from bltomo.study import read_study
from bltomo.visit import UNNAMED
from bltomo.workflows.reconstructing.analysis import Analysis
from bltomo.workflows.reconstructing.choices import choose
from bltomo.workflows.reconstructing.external_frames import _typed_calibration
from reconstruction.inference.sources import Sources
from reconstruction.inference.tracking import Tracker
from reconstruction.types import no_progress


def follow(path: Path) -> tuple[list[dict], list[dict], list[float]]:
    """The last live sources, those of the full method, and the time of each estimate."""
    study, tracker, times_s = read_study(path, Ledger()), Tracker(), []
    scan = read_frames(path.parent / study.settings.measurement.images, Ledger())
    calibration = _typed_calibration(study, scan, Ledger())
    lights = sorted(scan.lights, key=lambda frame: (frame.angle_deg, frame.band))
    for count in range(1, len(lights) + 1):
        tracker.get_ready()
        started_s, bands = time.perf_counter(), [*{it.band: 0 for it in lights[:count]}]
        table = study.settings.reconstruction.model_copy(update={"bands": bands})
        part = replace(study, settings=study.settings.model_copy(update={"reconstruction": table}))
        analysis = Analysis(part, path, Ledger(), choose(part), UNNAMED, no_progress)
        analysis.map_frames((replace(scan, lights=lights[:count]), calibration))
        live = tracker.update(analysis.problem).sources
        times_s.append(time.perf_counter() - started_s)
    full = Sources()(analysis.problem, no_progress).sources
    return [*map(asdict, live)], [*map(asdict, full)], times_s


def worst_sds(truths: list[dict], found: list[dict]) -> str:
    """The largest difference, in standard deviations of `found`, and the unmatched sources."""
    worst, matched = 0.0, pairs(truths, found)
    for true, source in matched:
        gaps = [(source["power_nw"] - true["power_nw"]) / source["power_sd_nw"]]
        if source["kind"] == "focal":
            gaps += [
                *np.subtract(source["position_mm"], true["position_mm"]) / source["position_sd_mm"]
            ]
        worst = max(worst, *np.abs(gaps))
    return f"{worst:.1f} sd, {len(truths) - len(matched)} missed, {len(found) - len(matched)} extra"


def main(folder: str, study: str = "labelled") -> None:
    for path in sorted(Path(folder).glob(f"*/{study}.toml")):
        live, full, times_s = follow(path)
        truths = json.loads(path.with_name("truth.json").read_text("utf-8"))["sources"]
        print(
            f"{path.parent.name:18} truth: {worst_sds(truths, live)}; full method: "
            f"{worst_sds(full, live)}; median {np.median(times_s[1:]):.1f} s, most "
            f"{max(times_s[1:]):.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
