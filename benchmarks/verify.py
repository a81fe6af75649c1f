"""How often the daily check passes a sound rig, and whether it names each fault.

Each seed is another simulated camera, with its own calibration.

python -m benchmarks.verify [SOUND_RIGS [FAULTY_RIGS]]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import bltomo
from tests.helpers import append, edit

FIRST_SEED = 5000  # apart from the seeds of the tests
# The lines that give the simulated rig each fault, and the check that should fail for it.
FAULTS = {
    "a band 5% low": ('response_factors = { "625-675" = 0.95 }', "response of 625-675"),
    "a band 5% high": ('response_factors = { "575-625" = 1.05 }', "response of 575-625"),
    "a sensor 7 °C warm": ("sensor_warmer_by_c = 7", "dark current"),
    "a leak": ('[[simulation.faults]]\nkind = "light-leak"', "light leak"),
}


def failed_checks(rig: Path) -> list[str]:
    found = bltomo.verify(rig, rig.with_name("calibration.h5"), report=False)
    return [check.name for check in found.checks if check.problem]


def outcomes(seed: int, with_faults: bool) -> dict[str, bool]:
    with tempfile.TemporaryDirectory() as name:
        rig = bltomo.init(Path(name, "lab"), phantom="mouse") / "rig.toml"
        edit(rig, "^seed = 0", f"seed = {seed}")
        bltomo.calibrate(rig, rig.with_name("calibration.h5"), report=False)
        if failed := failed_checks(rig):
            print(f"The sound rig of seed {seed} failed: {', '.join(failed)}", flush=True)
        seen, sound = {"a sound rig passes": not failed}, rig.read_text()
        for fault, (lines, check) in FAULTS.items() if with_faults else ():
            rig.write_text(sound)
            if lines.startswith("["):
                append(rig, lines)
            else:
                edit(rig, "^seed = ", f"{lines}\nseed = ")
            seen[f"{fault} is named first"] = failed_checks(rig)[:1] == [check]
        return seen


def main(sound: int = 100, faulty: int = 20) -> None:
    tried, right = Counter(), Counter()
    for number in range(sound):
        seen = outcomes(FIRST_SEED + number, with_faults=number < faulty)
        tried.update([*seen])
        right.update(seen)
    for name, count in tried.items():
        print(f"{name}: {int(right[name])} of {count}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
