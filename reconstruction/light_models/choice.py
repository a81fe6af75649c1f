"""Which light model a subject needs."""

from collections.abc import Iterable

import numpy as np

from reconstruction.geometry.mesh import Mesh
from reconstruction.optics.coefficients import Optics

# Within these, diffusion stays about 1% from transport in a slab.
_MAX_ABSORPTION_OVER_SCATTERING = 0.02
_MIN_TRANSPORT_LENGTHS = 20.0
_CLEAREST_PER_MM = 0.3


def choose_model(mesh: Mesh, optics: Optics, bands: Iterable[str]) -> tuple[str, str]:
    """The model's name, and why. Diffusion is quicker, and is chosen where it is as good."""
    width_mm = np.ptp(mesh.nodes_mm, axis=0).min()
    for band in bands:
        for label in np.unique(mesh.labels).tolist():
            tissue = optics.tissues[label]
            mua, musp = tissue.bands[band].mua_per_mm, tissue.bands[band].musp_per_mm
            if mua > _MAX_ABSORPTION_OVER_SCATTERING * musp:
                fault = f"absorption is {mua / musp:.0%} of reduced scattering"
            elif musp < _CLEAREST_PER_MM:
                fault = f"reduced scattering is only {musp:g} /mm"
            else:
                continue
            place = f"in {tissue.name}, band {band}"
            return "sp3", f"SP3 was chosen. Diffusion would be poor: {place}, {fault}."
        mean = mesh.mean(optics.medium(mesh.labels, band).musp_per_mm)
        if (lengths := width_mm * mean) < _MIN_TRANSPORT_LENGTHS:
            return "sp3", (
                f"SP3 was chosen. Diffusion would be poor: in band {band} the body is only "
                f"{lengths:.0f} transport lengths across."
            )
    return (
        "diffusion",
        "Diffusion was chosen: the body is thick, and scatters far more than it absorbs.",
    )
