"""Build the devices that a rig file describes. Nothing is connected yet."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from acquisition.devices import Rig
from bltomo.errors import InputError, blame
from bltomo.formats.ledger import Ledger
from bltomo.formats.optics_table import parse_tissues
from bltomo.settings.rig_file import RigFile
from bltomo.settings.toml_file import parse_settings
from hardware_sims.camera import BINNINGS, COLDEST_C, ROOM_C
from hardware_sims.glow import Glow, PhantomError
from hardware_sims.phantoms import PHANTOMS, GlowingBall
from hardware_sims.render import Lens
from hardware_sims.rig import simulated_rig
from hardware_sims.sensor import Sensor
from reconstruction.optics import Optics


@dataclass(frozen=True, eq=False)
class Instrument:
    """A rig file, and the phantom that its simulated camera sees during a scan."""

    source: Path
    settings: RigFile
    glow: Glow

    def devices(self, *, facing_sphere: bool) -> Rig:
        return simulated_rig(
            Sensor(self.settings.simulation.seed),
            Lens(**self.settings.geometry.model_dump()),
            self.settings.wheel.filters,
            subject=None if facing_sphere else self.glow,
        )

    def attachments(self) -> dict[str, bytes]:
        """The simulation's sources stay out of a session, where a replay could read them."""
        return {"rig.json": self.settings.model_dump_json(exclude={"simulation"}).encode()}


def read_rig(path: Path, ledger: Ledger) -> Instrument:
    settings = parse_settings(ledger.text(path), path, RigFile)
    camera = settings.camera
    if camera.binning not in BINNINGS:
        raise InputError(f"{path}, [camera] binning is {camera.binning}. Use one of {BINNINGS}.")
    if not COLDEST_C <= camera.temperature_c <= ROOM_C:
        raise InputError(
            f"{path}, [camera] temperature_c is {camera.temperature_c:g}. The simulated camera "
            f"holds {COLDEST_C:g} to {ROOM_C:g} °C."
        )
    return Instrument(path, settings, _glow(path, settings, ledger))


def _glow(path: Path, settings: RigFile, ledger: Ledger) -> Glow:
    wanted = settings.simulation
    phantom = PHANTOMS[wanted.phantom]
    phantom = replace(phantom, spectrum=wanted.spectrum or phantom.spectrum)
    if wanted.sources is not None:
        sources = tuple(GlowingBall(**source.model_dump()) for source in wanted.sources)
        phantom = replace(phantom, sources=sources)
    if wanted.optics:
        table = path.parent / wanted.optics
        phantom = replace(phantom, optics=Optics(parse_tissues(ledger.text(table), table)))

    bands = settings.wheel.filters.values()
    if unlit := [band for band in bands if band not in phantom.spectrum]:
        raise InputError(
            f"{path}: the wheel holds band {', '.join(unlit)}, but the simulated {wanted.phantom} "
            f"glows in {', '.join(phantom.spectrum)}. Rename the filter, or give [simulation] its "
            "own spectrum and optics."
        )
    with blame(f"{path}, [simulation]"):
        phantom.optics.require(np.array(list(PHANTOMS[wanted.phantom].optics.tissues)), bands)
    try:
        return Glow(phantom, wanted.mesh_size_mm)
    except PhantomError as error:
        raise InputError(f"{path}, [simulation]: {error}") from error
