"""See whether a rig answers."""

from pathlib import Path

from acquisition import Operator
from acquisition.control.checkup import Finding, check_rig
from bltomo.outputs import PathLike
from bltomo.rig.build_context import Subject
from bltomo.rig.instrument import Instrument


def check(rig: PathLike, *, operator: Operator | None = None) -> list[Finding]:
    """Connect to each device, move nothing, and return its `facts` and all its `problems`."""
    instrument, operator = Instrument(Path(rig)), operator or Operator()
    for warning in instrument.warnings():
        operator.tell(warning)
    with instrument.claimed(), instrument.devices(Subject.SPHERE, operator, lamp=True) as devices:
        return check_rig(devices, instrument.settings.conditions, instrument.settings.timing)
