"""Write the geometry target for printing."""

from pathlib import Path

from bltomo.errors import InputError
from bltomo.formats.target_svg import target_svg
from bltomo.outputs import PathLike, require_new, write_new
from bltomo.rig.instrument import Instrument
from calibration.target import Target


def target(rig: PathLike, out: PathLike) -> Path:
    """Write the printable grid of dots from which `calibrate` measures the camera's geometry.

    Parameters
    ----------
    rig
        The rig file. `pitch_mm` in its `[target]` table sets the spacing of the dots.
    out
        The drawing to write, whose name must end in `.svg`. It must not exist yet. Print it at
        100%.

    Returns
    -------
    Path
        The drawing that was written.

    Raises
    ------
    InputError
        If the rig file is wrong, or `out` is not a new `.svg` file.
    """
    card, out = Target(Instrument(Path(rig)).settings.target.pitch_mm), Path(out)
    if out.suffix.lower() != ".svg":
        raise InputError(f"{out} must end in .svg.")
    require_new(out)
    write_new(out, target_svg(card).encode())
    return out
