"""Record the integrating sphere, and fit a calibration to it."""

import json
from pathlib import Path

import numpy as np

from acquisition import Session, read_session
from acquisition.orchestrator import Orchestrator
from acquisition.plan import sphere_plan
from bltomo.errors import InputError, blame
from bltomo.formats import session_frames
from bltomo.formats.calibration_file import encode_calibration
from bltomo.formats.ledger import Ledger
from bltomo.settings.rig_file import RigFile
from bltomo.workflows.outputs import PathLike, require_new, write_new
from calibration.record import Calibration, Provenance, Sensor
from calibration.sphere import fit_band
from reconstruction.types import Progress, no_progress


def calibrate(rig: PathLike, out: PathLike, *, progress: Progress = no_progress) -> Calibration:
    """Calibrate every filter of `rig` against its sphere, and write the new file `out`.

    The sphere's frames are kept beside it, in a session named `<stem>-frames.h5`.
    """
    from bltomo.rig import read_rig

    instrument, out = read_rig(Path(rig), Ledger()), Path(out)
    settings, sphere = instrument.settings, instrument.settings.sphere
    if sphere is None:
        raise InputError(f"{rig} has no [sphere] table. A calibration needs one.")
    with blame(rig):
        levels = sphere.levels_nw_per_mm2
        plan = sphere_plan(settings.conditions, levels, sphere.exposure_s, sphere.repeats)
        frames = out.parent / f"{out.stem}-frames.h5"
        require_new(out, frames)
        devices = instrument.devices(facing_sphere=True)
        Orchestrator(devices, plan, progress).run(frames, instrument.attachments())
        calibration = _fit(read_session(frames), settings, progress)
    write_new(out, encode_calibration(calibration))
    return calibration


def _fit(session: Session, rig: RigFile, progress: Progress) -> Calibration:
    ((exposure_s, dark),) = session_frames.darks(session).items()
    bands, fits = rig.wheel.filters.values(), {}
    for done, band in enumerate(bands):
        progress("Fitting bands", done, len(bands))
        with blame(f"{session.path}, band {band}"):
            levels = session_frames.sphere_levels(session, band)
            fits[band] = fit_band(levels, dark, rig.camera.saturation_counts)
    progress("Fitting bands", len(bands), len(bands))

    gain = float(np.median([fit.gain_e_per_count for fit in fits.values()]))
    return Calibration(
        exposure_s,
        lines={band: fit.line for band, fit in fits.items()},
        flats={band: fit.flat for band, fit in fits.items()},
        sensor=Sensor(gain, dark.noise_counts, rig.camera.saturation_counts),
        geometry=rig.binned_geometry,
        provenance=Provenance(
            binning=rig.camera.binning,
            temperature_c=rig.camera.temperature_c,
            recorded_s=session.records[0].started_s,
            devices=json.loads(session.attachments["devices.json"]),
        ),
    )
