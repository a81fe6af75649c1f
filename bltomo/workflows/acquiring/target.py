"""Write the geometry target for printing."""

from pathlib import Path

from bltomo.errors import InputError
from bltomo.formats.target_svg import target_svg
from bltomo.outputs import PathLike, require_new, write_new
from bltomo.rig.instrument import Instrument
from calibration.target import Target


def target(rig: PathLike, out: PathLike) -> Path:
    """Write the new SVG file `out`, at the pitch of `rig`'s [target]."""
    card, out = Target(Instrument(Path(rig)).settings.target.pitch_mm), Path(out)
    if out.suffix.lower() != ".svg":
        raise InputError(f"{out} must end in .svg.")
    require_new(out)
    write_new(out, target_svg(card).encode())
    return out
