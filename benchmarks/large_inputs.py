"""Time and memory of reading large files, and of refusing oversize and forged ones.

Each runs in a process of its own that may address 2 GB. This needs Linux.

python -m benchmarks.large_inputs [part of a name]
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

CAP_BYTES, MOST_REFUSAL_S = 2_000_000_000, 10.0
INSPECT = "from bltomo.cli import main; main()"
READ_TABLE = (
    "import sys, pathlib; from bltomo.formats.ledger import Ledger\n"
    "from bltomo.formats.exitance_table import parse_exitance\n"
    "assert len(parse_exitance(Ledger().table(pathlib.Path(sys.argv[2])), 'table', [])) == 4"
)


def write_table(path: Path, style: str) -> None:
    """Exitance in four bands, of 100 MB."""
    import numpy as np

    values = np.random.default_rng(0).uniform(0, 30, (20_000, 7))
    header = "x_mm,y_mm,z_mm,550-590,590-630,630-670,670-710\n"
    block = (",".join(["%.7g"] * 7) + "\n") * len(values) % tuple(values.ravel())
    if style == "european":
        header, block = (it.replace(",", ";").replace(".", ",") for it in (header, block))
    elif style == "gaps":
        block = "".join(
            f"{row.rpartition(',')[0]},{'NA' * (n % 2)}\n" for n, row in enumerate(block.split())
        )
    path.write_text(header + block * (100_000_000 // len(block) + 1), newline="\r\n")


def write_volume(path: Path) -> None:
    """Two organs in a body, in half a billion voxels."""
    import nibabel
    import numpy as np

    labels = np.zeros((800, 800, 800), np.uint8, order="F")
    labels[50:750, 90:700, 20:780], labels[200:400, 200:400, 300:500] = 1, 2
    nibabel.Nifti1Image(labels, np.diag([0.05, 0.05, 0.05, 1])).to_filename(path)


def write_sheet(path: Path) -> None:
    """A million cells."""
    from tests.forged_files import sheet

    sheet(path, [b"<row>%b</row>" % (b"<c><v>1.25</v></c>" * 3)] * 333_333)


LARGE = {
    "plain.csv": (partial(write_table, style="plain"), READ_TABLE),
    "european.csv": (partial(write_table, style="european"), READ_TABLE),
    "gaps.csv": (partial(write_table, style="gaps"), READ_TABLE),
    "inspected.csv": (partial(write_table, style="plain"), INSPECT),
    "voxels.nii.gz": (write_volume, INSPECT),
    "million.xlsx": (write_sheet, INSPECT),
}


def causes() -> dict[str, str]:
    from tests.forged_files import QUICK, SLOW

    return {name: cause for name, (_, cause) in (QUICK | SLOW).items()}


def write(path: Path) -> None:
    from tests.forged_files import QUICK, SLOW

    (LARGE | QUICK | SLOW)[path.name][0](path)


def measure(program: str, path: Path) -> tuple[int, str, float, float]:
    """The exit status, what it said, its time in s and its peak memory in GB."""
    started_s = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-c", program, "inspect", path],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=partial(resource.setrlimit, resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
    ) as child:
        said = child.stderr.read()
        _, status, usage = os.wait4(child.pid, 0)
    time_s = time.perf_counter() - started_s
    return os.waitstatus_to_exitcode(status), said, time_s, usage.ru_maxrss * 1024 / 1e9


def main(only: str = "") -> int:
    failures = 0
    # A child's peak memory starts at its parent's, so the files are written elsewhere.
    with ProcessPoolExecutor(1) as writer:
        for name, cause in (dict.fromkeys(LARGE) | writer.submit(causes).result()).items():
            if only not in name:
                continue
            with tempfile.TemporaryDirectory() as folder:
                writer.submit(write, path := Path(folder, name)).result()
                status, said, time_s, peak_gb = measure(INSPECT if cause else LARGE[name][1], path)
            is_right = (
                (status == 2 and cause in said and time_s < MOST_REFUSAL_S) if cause else not status
            )
            failures += not is_right
            verdict = ("refused" if cause else "read") if is_right else f"WRONG: {said[-300:]}"
            print(f"{name:16} {time_s:5.1f} s {peak_gb:5.2f} GB  {verdict}", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))
