"""The default reconstruction's speed beside a peer.

python -m benchmarks.default_method CASE FINE_CASE [--peer PYTHON] [--keep DIR]

The cases are folders with a study.toml: one measurement as a table, on a mesh and on a finer one.
The peer needs `pip install .[peer]`, here or in the environment of another PYTHON. Linux only.
"""

import argparse
import compileall
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import bltomo
from benchmarks.preparing import prepared
from bltomo.formats.ledger import Ledger
from bltomo.study import read_study

BLTOMO = sys.executable, "-m", "bltomo"
RUNS = 3


def compile_sources(*checkouts: Path) -> None:
    """As an installation does, so that no run is timed compiling them."""
    for each in checkouts:
        compileall.compile_dir(each, quiet=1, rx=re.compile(r"/\."))


def timed(*words: object) -> tuple[float, float]:
    """A whole process's time in seconds, and its peak resident memory in GB."""
    with tempfile.TemporaryFile() as log:
        started_s = time.perf_counter()
        process = subprocess.Popen(list(map(str, words)), stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read().decode())
    return time.perf_counter() - started_s, usage.ru_maxrss * 1024 / 1e9


def write_for_peer(study: Path, out: Path) -> None:
    loaded = read_study(study, Ledger())
    mesh, surface = loaded.mesh, loaded.mesh.surface
    measurement = prepared(study).inversion.problem.measurement
    skin = np.unique(surface.triangles)
    points_mm = np.vstack([light.points_mm for light in measurement.values()])
    detectors = skin[np.unique(KDTree(mesh.nodes_mm[skin]).query(points_mm)[1])]
    labels, tissues = np.unique(mesh.labels, return_inverse=True)
    rows = [[loaded.optics.tissues[n].bands[band] for n in labels] for band in measurement]
    np.savez(
        out,
        nodes_mm=mesh.nodes_mm,
        tetrahedra=mesh.tetrahedra,
        tissues=tissues,
        detectors=detectors,
        inward=-surface.normals[surface.nearest(mesh.nodes_mm[detectors]).triangle],
        coefficients=[[(each.mua_per_mm, each.musp_per_mm) for each in row] for row in rows],
        refractive_index=loaded.optics.refractive_index,
    )


def second_measurement_s(case: Path, out: Path) -> float:
    """Other sources' light at the same points, from files and to files."""
    study, times_s = read_study(case / "study.toml", Ledger()), []
    table = case / study.settings.measurement.exitance
    header, values = table.read_text().split("\n")[0], np.loadtxt(table, delimiter=",", skiprows=1)
    text = study.text.replace(f'"{study.settings.measurement.exitance}"', '"light.csv"')
    for name in study.settings.subject.anatomy, study.settings.subject.optics:
        text = text.replace(f'"{name}"', f'"{(case / name).resolve().as_posix()}"')
    (out / "study.toml").write_text(text)
    for seed in range(RUNS + 1):
        noisy = values.copy()
        noisy[:, 3:] *= np.random.default_rng(seed).normal(1 + seed, 0.05, noisy[:, 3:].shape)
        np.savetxt(out / "light.csv", noisy, "%.6g", ",", header=header, comments="")
        started_s = time.perf_counter()
        bltomo.reconstruct(out / "study.toml", out / "second", report=False)
        times_s.append(time.perf_counter() - started_s)
    return float(np.median(times_s[1:]))


def unbinned_session(lab: Path) -> Path:
    if not (session := lab / "session.h5").exists():
        rig = bltomo.init(lab) / "rig.toml"
        rig.write_text(rig.read_text("utf-8").replace("\nbinning = 4", "\nbinning = 1"), "utf-8")
        bltomo.calibrate(rig, lab / "calibration.h5", report=False)
        bltomo.scan(lab / "study.toml", session, rig=rig, calibration=lab / "calibration.h5")
    return session


def speed(case: Path, fine: Path, peer: str, out: Path, keep: Path) -> Iterator[str]:
    def reconstruct(folder: Path) -> tuple[float, float]:
        return timed(*BLTOMO, "reconstruct", folder / "study.toml", "-o", out, "--no-report")

    write_for_peer(case / "study.toml", out / "peer.npz")
    theirs = peer, Path(__file__).with_name("peer.py"), out / "peer.npz"
    # In turns, so that both meet the machine in the same state.
    runs = [(timed(*theirs), reconstruct(case)) for _ in range(RUNS)]
    (peer_s, peer_gb), (ours_s, ours_gb) = np.median(runs, axis=0)
    yield f"| redbirdpy, the sensitivity matrix alone | {peer_s:.1f} s, {peer_gb:.2f} GB |"
    yield f"| `{case.name}` | {ours_s:.1f} s, {ours_gb:.2f} GB: {ours_s / peer_s:.2f} × the peer |"
    yield f"| A second measurement, from Python | {second_measurement_s(case, out):.2f} s |"
    fine_s, fine_gb = reconstruct(fine)
    yield f"| `{fine.name}` | {fine_s:.1f} s, {fine_gb:.2f} GB: {fine_s / ours_s:.1f} × that |"
    frames_s, frames_gb = timed(*BLTOMO, "replay", unbinned_session(keep / "unbinned"), "-o", out)
    yield f"| Twelve unbinned frames, session to report | {frames_s:.1f} s, {frames_gb:.2f} GB |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("fine", type=Path)
    parser.add_argument("--peer", default=sys.executable, metavar="PYTHON")
    parser.add_argument(
        "--keep", type=Path, help="a folder that keeps the unbinned session between runs"
    )
    asked = parser.parse_args()
    compile_sources(Path.cwd())
    with tempfile.TemporaryDirectory() as scratch:
        keep = asked.keep or Path(scratch)
        for row in speed(asked.case, asked.fine, asked.peer, Path(scratch), keep):
            print(row, flush=True)


if __name__ == "__main__":
    main()
