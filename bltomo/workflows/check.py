"""See whether a rig answers."""

from pathlib import Path

from acquisition import Operator
from acquisition.checkup import Finding, check_rig
from bltomo.rig.instrument import Instrument
from bltomo.rig.workshop import Subject
from bltomo.workflows.outputs import PathLike


def check(rig: PathLike) -> list[Finding]:
    """Connect to each device, move nothing, and return its `facts` and all its `problems`."""
    instrument = Instrument(Path(rig))
    with instrument.devices(Subject.SPHERE, Operator(), lamp=True) as devices:
        return check_rig(devices, instrument.settings.conditions, instrument.settings.patience)
