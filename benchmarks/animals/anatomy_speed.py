"""Time the fit of an atlas, and the segmentation of a CT at several voxel sizes.

python -m benchmarks.animals.anatomy_speed CASE

CASE is one folder that `benchmarks.animals.make` wrote. Each time is that of a whole process.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import nibabel
import numpy as np

from benchmarks.animals.unlabelled import simulated_ct
from benchmarks.default_method import BLTOMO, timed

_VOXEL_MM = 0.2
# Reading the atlas, finding the outlines, fitting, meshing, and mapping the frames.
_FIT = (
    "import pathlib, sys; from bltomo.workflows.reconstruct import analyse_study; "
    "analyse_study(pathlib.Path(sys.argv[1]), progress=lambda *_: None)"
)
_ROW = "| {} | {:.1f} s | {:.2f} GB |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    case = parser.parse_args().case
    for study in "built-in", "atlas", "built-in-one-view":
        print(
            _ROW.format(f"Fit, {study}", *timed(sys.executable, "-c", _FIT, case / f"{study}.toml"))
        )
    labels = np.asarray(nibabel.load(case / "labels.nii.gz").dataobj)
    for voxel_mm in 0.4, _VOXEL_MM, _VOXEL_MM / 10 ** (1 / 3):
        with tempfile.TemporaryDirectory() as folder:
            image = simulated_ct(labels, voxel_mm, np.random.default_rng(0))
            image.to_filename(ct := Path(folder, "ct.nii"))
            what = f"Segment, {np.prod(image.shape) / 1e6:.0f} million voxels of {voxel_mm:.2g} mm"
            del image
            print(
                _ROW.format(
                    what, *timed(*BLTOMO, "segment", ct, "-o", Path(folder, "labels.nii.gz"))
                )
            )


if __name__ == "__main__":
    main()
