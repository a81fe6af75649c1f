"""Scan random mice on the simulated rig by three protocols, and compare their results.

python -m benchmarks.animals.adaptive FOLDER --set tuning|reporting [--count N] [--each]

Finished mice in FOLDER are kept.
"""

import argparse
import json
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import bltomo
from acquisition.engine.steering import Steering
from acquisition.sessions.notes import Topic
from benchmarks.animals.score import pairs
from bltomo.tuning import reuse_freed_memory
from bltomo.workflows.live.feed import Feed
from bltomo.workflows.reconstructing import stages
from hardware_sims import emission
from hardware_sims.mouse import simulated_mouse
from tests.helpers import edit

SEEDS = {"tuning": 1000, "reporting": 3000}
KINDS = "deep", "shallow", "double", "spread", "absent"
PROTOCOLS = "full", "adaptive", "short"
_DEPTHS_MM = {"deep": (6.0, 12.0), "shallow": (2.5, 3.5), "double": (2.5, 8.0)}
_SPREAD = {"lung": "nodules = 25", "liver": "patchiness = 1.0", "bone": "patchiness = 1.0"}
_MESH_SIZE_MM, _INJECTED_MIN, _FULL_EXPOSURE_S, _FRAMES = 1.0, 5.0, 80.0, 12
_SHORT_OVERHEAD_S = 120  # a fixed scan's photographs, moves, test frames and monitor frames


def random_sources(kind: str, seed: int) -> list[dict]:
    random = np.random.default_rng(seed)
    power_nw = float(np.exp(random.uniform(np.log(1), np.log(10))))
    if kind == "absent":
        return []
    if kind == "spread":
        organ = [*_SPREAD][seed // len(KINDS) % len(_SPREAD)]
        return [{"kind": "diffuse", "tissue": organ, "power_nw": 2 * power_nw}]
    body = simulated_mouse(_MESH_SIZE_MM, seed).body
    depths_mm, (least_mm, most_mm) = body.surface.nearest(body.nodes_mm).gap_mm, _DEPTHS_MM[kind]
    places_mm = body.nodes_mm[(depths_mm >= least_mm) & (depths_mm <= most_mm)]
    tumours = [(random.choice(places_mm), power_nw)]
    if kind == "double":
        gaps_mm = np.linalg.norm(places_mm - tumours[0][0], axis=1)
        second_mm = random.choice(places_mm[(gaps_mm > 8) & (gaps_mm < 30)])
        tumours.append((second_mm, power_nw * random.uniform(0.3, 1)))
    return [
        {
            "kind": "focal",
            "position_mm": centre_mm.round(2).tolist(),
            "radius_mm": random.uniform(1, 2),
            "power_nw": own_nw,
        }
        for centre_mm, own_nw in tumours
    ]


def write_rig(rig: Path, seed: int, sources: list[dict], *, is_steady: bool) -> None:
    """The steady and the changing mouse differ in nothing else."""
    tables = rig.with_name("rig.toml").read_text().partition("\n[simulation]")[0]
    peak_min = np.random.default_rng([seed, 1]).uniform(7, 14)
    lines = [
        tables,
        '[simulation]\nphantom = "mouse"\nown_organs = true\nmodel = "monte-carlo"',
        f"seed = {seed}\nmesh_size_mm = {_MESH_SIZE_MM}\noptics_variation = 0.2",
        "" if is_steady else f"peak_min = {peak_min}",
        "" if sources else "sources = []",
    ]
    for source in sources:
        lines.append(f"[[simulation.sources]]\npower_nw = {source['power_nw']}")
        if source["kind"] == "focal":
            lines += [f"{key} = {source[key]}" for key in ("position_mm", "radius_mm")]
        else:
            lines += [f'organ = "{source["tissue"]}"', _SPREAD[source["tissue"]]]
    rig.write_text("\n".join(lines))


def fixed_study(lab: Path, name: str, longest_exposure_s: float) -> Path:
    """Every band from four sides, with the adaptive scan's photographs and darks."""
    (study := lab / f"{name}.toml").write_text((lab / "study.toml").read_text())
    edit(study, '^plan = "adaptive"', 'plan = "fixed"')
    edit(study, r"^longest_exposure_s = \d+", f"longest_exposure_s = {longest_exposure_s}")
    return study


@contextmanager
def timed_choices() -> Iterator[list[float]]:
    """How long the rig stands still for each choice after the quick look.

    A simulated exposure takes no time, so the real time spent waiting for the planner stands for
    that exposure. Only what exceeds it passes on the rig's clock.
    """
    waits_s, answering_s = [], [0.0]
    choose_next, answer = Steering._next, Feed.answer

    def timed_answer(feed, timeout_s):
        began_s = time.monotonic()
        try:
            return answer(feed, timeout_s)
        finally:
            answering_s[0] += time.monotonic() - began_s

    def timed_next(steering, chosen):
        def clocks_s():
            return steering._run.now_s() + time.monotonic() - answering_s[0]

        began_s, choice = clocks_s(), choose_next(steering, chosen)
        waits_s.append(clocks_s() - began_s)
        return choice

    with patch.object(Steering, "_next", timed_next), patch.object(Feed, "answer", timed_answer):
        yield waits_s


@contextmanager
def photons_followed_once() -> Iterator[None]:
    """A mouse's three scans have the same seed, so they would follow the same photons."""
    lights, predict = {}, emission.predict

    def remembered(mesh, optics, spectrum, sources, **options):
        if (key := tuple(spectrum)) not in lights:
            lights[key] = predict(mesh, optics, spectrum, sources, **options)
        return lights[key]

    with patch.object(emission, "predict", remembered):
        yield


@contextmanager
def atlas_fitted_once() -> Iterator[None]:
    """The three protocols take the same photographs, so only their light should differ."""
    fitted, register = [], stages.register

    def remembered(*arguments):
        fitted[:] = fitted or [register(*arguments)]
        return fitted[0]

    with patch.object(stages, "register", remembered):
        yield


def scanned(study: Path, rig: Path, injected_min: float | None) -> dict:
    path, calibration = study.with_suffix(".h5"), study.with_name("calibration.h5")
    path.unlink(missing_ok=True)
    with timed_choices() as waits_s:
        session = bltomo.scan(
            study, path, rig=rig, calibration=calibration, injected_min=injected_min
        )
    shutil.rmtree(out := study.with_suffix(""), ignore_errors=True)
    bltomo.replay(path, out, report=False)
    return json.loads((out / "result.json").read_text("utf-8")) | {
        "minutes": bltomo.inspect(path)["animal_minutes"],
        "waits_s": waits_s,
        "reasons": [note.text for note in session.notes if note.topic == Topic.CHOSEN],
    }


def measured(folder: Path, seed: int) -> dict:
    lab, kind = folder / str(seed), KINDS[seed % len(KINDS)]
    if (record := lab / "record.json").exists():
        return json.loads(record.read_text())
    if not lab.exists():
        bltomo.init(lab, phantom="mouse")
    sources, steady, living = random_sources(kind, seed), lab / "steady.toml", lab / "living.toml"
    write_rig(steady, seed, sources, is_steady=True)
    write_rig(living, seed, sources, is_steady=False)
    if not (lab / "calibration.h5").exists():
        bltomo.calibrate(steady, lab / "calibration.h5", report=False)
    with photons_followed_once(), atlas_fitted_once():
        full = scanned(fixed_study(lab, "full", _FULL_EXPOSURE_S), steady, None)
        adaptive = scanned(lab / "study.toml", living, _INJECTED_MIN)
        exposure_s = max(round((60 * adaptive["minutes"] - _SHORT_OVERHEAD_S) / _FRAMES), 1)
        short = scanned(fixed_study(lab, "short", exposure_s), living, _INJECTED_MIN)
    mouse = {"kind": kind, "sources": sources, "full": full, "adaptive": adaptive, "short": short}
    record.write_text(json.dumps(mouse))
    return mouse


def judged(truths: list[dict], result: dict) -> dict[int, dict[str, list[float]]]:
    """The figures of each true source that was found, by its number."""
    figures = {}
    for true, found in pairs(truths, result["sources"]):
        is_spread, error_nw = true["kind"] == "spread", found["power_nw"] - true["power_nw"]
        sd_nw = result["total_power_sd_nw"] if is_spread else found["power_sd_nw"]
        own = figures[0 if is_spread else truths.index(true)] = {
            "power": [abs(error_nw) / true["power_nw"]],
            "power sd": [sd_nw / found["power_nw"]],
            "z": [error_nw / sd_nw],
        }
        if not is_spread:
            miss_mm = np.subtract(found["position_mm"], true["position_mm"])
            own["position"] = [np.linalg.norm(miss_mm)]
            own["position sd"] = [np.mean(found["position_sd_mm"])]
            own["z"] += [*miss_mm / found["position_sd_mm"]]
    return figures


def column(mice: list[dict], protocol: str) -> dict[str, str]:
    """Medians are over the sources that all three protocols found."""
    seen, results = defaultdict(list), [mouse[protocol] for mouse in mice]
    found = missed = 0
    for mouse in mice:
        each = {name: judged(mouse["sources"], mouse[name]) for name in PROTOCOLS}
        found += len(each[protocol])
        missed += len(each["full"].keys() - each[protocol].keys())
        for number, figures in each[protocol].items():
            is_shared = all(number in other for other in each.values())
            for name, values in figures.items():
                seen[name] += values if is_shared or name == "z" else []
    minutes = [result["minutes"] for result in results]
    empty = [mouse[protocol]["sources"] for mouse in mice if not mouse["sources"]]
    return {
        "Minutes in the box: median, longest": f"{np.median(minutes):.1f}, {max(minutes):.1f}",
        "True sources found": f"{found} of {sum(len(mouse['sources']) for mouse in mice)}",
        "Missed, though the full scan found them": f"{missed}",
        "Empty mice given a source": f"{sum(map(bool, empty))} of {len(empty)}",
        "Median position error": f"{np.median(seen['position']):.2f} mm",
        "Median power error": f"{np.median(seen['power']):.1%}",
        "Median sd of position": f"{np.median(seen['position sd']):.2f} mm",
        "Median sd of power": f"{np.median(seen['power sd']):.1%}",
        "Within 2 sd": f"{np.mean(np.abs(seen['z']) <= 2):.0%}",
    }


def rows(mice: list[dict]) -> Iterator[str]:
    columns = [column(mice, protocol) for protocol in PROTOCOLS]
    yield f"| | {' | '.join(PROTOCOLS)} |\n|---|---|---|---|"
    for name in columns[0]:
        yield f"| {name} | {' | '.join(each[name] for each in columns)} |"
    waits_s = [it for mouse in mice for it in mouse["adaptive"]["waits_s"]]
    reasons = [it for mouse in mice for it in mouse["adaptive"]["reasons"] if "quick" not in it]
    unplanned = sum("planner" in reason for reason in reasons)
    yield f"\nA choice took {np.median(waits_s):.2f} s, and {max(waits_s):.2f} s at most."
    yield f"Of {len(reasons)} frames after the quick look, {unplanned} were not the planner's."


def lines_of(mouse: dict) -> Iterator[str]:
    yield f"{mouse['kind']} {[round(it['power_nw'], 1) for it in mouse['sources']]} nW"
    for protocol in PROTOCOLS:
        result = mouse[protocol]
        figures = [
            " ".join(f"{name} {np.round(values, 2)}" for name, values in each.items())
            for each in judged(mouse["sources"], result).values()
        ]
        kinds, codes = [source["kind"] for source in result["sources"]], result["warning_codes"]
        yield f"  {protocol} {result['minutes']:.1f} min {kinds} {figures} {codes}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", choices=SEEDS, required=True)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--each", action="store_true", help="also print each mouse's figures")
    asked, mice = parser.parse_args(), []
    reuse_freed_memory()
    seeds = range(SEEDS[asked.set], SEEDS[asked.set] + asked.count)
    with ProcessPoolExecutor(asked.jobs) as workers:
        for mouse in workers.map(partial(measured, asked.folder), seeds):
            mice.append(mouse)
            if asked.each:
                print(*lines_of(mouse), sep="\n", flush=True)
    print(*rows(mice), sep="\n")


if __name__ == "__main__":
    main()
