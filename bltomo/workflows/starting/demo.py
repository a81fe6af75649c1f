"""Calibrate, scan and reconstruct on the simulated rig."""

import json
from itertools import count
from pathlib import Path

from acquisition import Operator
from bltomo.outputs import PathLike, require_new, write_new
from bltomo.results.result import Result
from bltomo.rig.instrument import Instrument
from bltomo.workflows.acquiring.calibrate import calibrate
from bltomo.workflows.acquiring.scan import record_with_worker
from bltomo.workflows.acquiring.scan_job import ScanJob
from bltomo.workflows.progress import prefixed
from bltomo.workflows.reconstructing.replay import replay
from bltomo.workflows.starting.init import init
from hardware_sims.emission import Emission
from hardware_sims.mouse import MOUSE
from reconstruction.types import Progress, no_progress

_LIMITS = {"position_mm": 0.5, "power_share": 0.1}
_MOUSE_LIMITS = {"position_mm": 1.0, "power_share": 0.4}  # its anatomy and optics are not known


class _Absent(Operator):
    def can_answer(self) -> bool:
        return False


def demo(
    out: PathLike | None = None, *, phantom: str = "cylinder", progress: Progress = no_progress
) -> Result:
    """Calibrate the simulated rig, scan a simulated subject, and reconstruct its sources.

    Parameters
    ----------
    out
        The folder for all the files: those of `init`, `calibration.h5`, `session.h5`, the result
        files, and `truth.json`, which lists the true sources. By default it is a new folder,
        `bltomo-demo`, then `bltomo-demo-2`, and so on.
    phantom
        The simulated subject: `"cylinder"`, `"cube"`, `"thorax"` or `"mouse"`.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.

    Returns
    -------
    Result
        The reconstruction. Its `directory` is the folder.

    Raises
    ------
    InputError
        If the phantom is unknown, or the folder already holds a rig, study, calibration or session
        of those names.
    """
    folder = _unused_folder() if out is None else Path(out)
    calibration, session = folder / "calibration.h5", folder / "session.h5"
    require_new(session, calibration, folder / "truth.json")
    init(folder, phantom=phantom)
    calibrate(folder / "rig.toml", calibration, report=False, progress=progress)
    instrument = Instrument(folder / "rig.toml")
    job = ScanJob(instrument, folder / "study.toml", calibration)
    record_with_worker(job, session, False, _Absent(), prefixed("Scan", progress))
    result = replay(session, folder, progress=progress)
    limits = _MOUSE_LIMITS if phantom == MOUSE else _LIMITS
    write_new(folder / "truth.json", _truth(instrument.emission(), limits))
    return result


def _unused_folder() -> Path:
    folders = (Path("bltomo-demo" + f"-{number}" * (number > 1)) for number in count(1))
    return next(folder for folder in folders if not folder.exists())


def _truth(glow: Emission, limits: dict[str, float]) -> bytes:
    shares = {band: glow.escaped_shares(band).round(5) for band in glow.phantom.spectrum}
    sources = [
        {key: getattr(ball, key) for key in ("position_mm", "radius_mm", "power_nw")}
        | {"escaped_share": {band: each[i] for band, each in shares.items()}}
        for i, ball in enumerate(glow.phantom.sources)
    ]
    return (json.dumps({"sources": sources, "limits": limits}, indent=2) + "\n").encode()
