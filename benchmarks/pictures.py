"""Draw the manual's pictures again, from simulated data. `benchmarks.console` draws the console's.

python -m benchmarks.pictures
"""

import base64
import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import bltomo
from tests.animals import other_ct, write_mice
from tests.files import write_nifti
from tests.studies import write_study

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs" / "pictures"
# Each picture of the report is known by the start of its alternative text.
FROM_THE_REPORT = {
    "report-light": "The measured light",
    "report-outlines": "The anatomy&#39;s outline",
    "report-slices": "Three slices",
    "report-fit": "Measured against predicted",
}


def draw_report() -> None:
    bltomo.demo("mouse", phantom="mouse")
    page = Path("mouse/report.html").read_text("utf-8")
    for name, start in FROM_THE_REPORT.items():
        found = re.search(rf'<img src="data:[^,]*,([^"]*)" alt="{start}', page)
        assert found, f"The report has no picture of {start}."
        Path(f"{name}.png").write_bytes(base64.b64decode(found[1]))
        keep(f"{name}.png", name)


def draw_tutorials() -> None:
    write_mice("day0", [(-18, 27, 5e6), (18, 0, 9e6)], rights_mm=(-18, 18))
    bltomo.flux(["day0"], "fluxes")
    keep("fluxes/flux-day0.png", "flux")
    bltomo.flux(write_study(Path("study")), "figures", region="head")
    with Image.open("figures/grid.png") as grid:
        grid.reduce(4).save("grid.png")
    keep("grid.png", "grid")

    hu, _, grid = other_ct()
    write_nifti("ct.nii.gz", hu, grid.affine_mm)
    bltomo.segment("ct.nii.gz", "ct-labels.nii.gz")
    keep("ct-labels.png", "ct-labels")

    bltomo.init("lab")
    bltomo.preview("lab/study.toml", "preview.png", rig="lab/rig.toml")
    keep("preview.png", "preview")


def draw_examples() -> None:
    shutil.rmtree(PICTURES / "examples", ignore_errors=True)
    (PICTURES / "examples").mkdir()
    for script in sorted((ROOT / "examples").glob("*.py")):
        (folder := Path(script.stem)).mkdir()
        subprocess.run([sys.executable, script], cwd=folder, check=True)
        keep(folder / f"{script.stem}.png", f"examples/{script.stem}")


def keep(drawn: Path | str, name: str) -> None:
    """With 256 colours, since every wheel carries the manual."""
    with Image.open(drawn) as picture:
        picture.convert("RGB").quantize(256).save(PICTURES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        draw_report()
        draw_tutorials()
        draw_examples()
