"""redbirdpy builds the sensitivity of each measured surface node to every node, in each band.

python benchmarks/peer.py ARRAYS.npz

It runs in a process of its own and imports nothing of bltomo, since redbirdpy is under the GPL.
"""

import sys

import numpy as np
import redbirdpy

arrays = np.load(sys.argv[1])
nodes_mm, detectors = arrays["nodes_mm"], arrays["detectors"]
for coefficients in arrays["coefficients"]:
    rows = [[mua, musp, 0, arrays["refractive_index"]] for mua, musp in coefficients]
    case = {
        "node": nodes_mm,
        "elem": arrays["tetrahedra"] + 1,
        "seg": arrays["tissues"] + 1,
        "prop": np.array([[0, 0, 1, 1], *rows]),
        "srcpos": nodes_mm[detectors[:1]],
        "srcdir": arrays["inward"][:1],
        "detpos": nodes_mm[detectors],
        "detdir": arrays["inward"],
        "omega": 0,
    }
    case, _ = redbirdpy.meshprep(case)
    _, fields = redbirdpy.runforward(case)
    if fields.shape != (len(nodes_mm), len(detectors) + 1) or not fields.any():
        sys.exit(f"redbirdpy gave no sensitivity matrix, but an array of {fields.shape}.")
