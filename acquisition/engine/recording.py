"""Record a scan from device objects, without a rig file or a study."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from acquisition.devices import Camera, FilterWheel, Rig, RotationStage
from acquisition.engine.orchestrator import Orchestrator
from acquisition.operator import Operator
from acquisition.plans.plan import Conditions
from acquisition.plans.planning import scan_plan
from acquisition.sessions.reader import Session, read_session
from acquisition.types import PlanError, SessionError, is_finite


def record_scan(
    path: str | Path,
    camera: Camera,
    wheel: FilterWheel,
    stage: RotationStage,
    *,
    filters: Mapping[int, str],
    angles_deg: Sequence[float],
    exposures_s: float | Mapping[str, float],
    binning: int,
    temperature_c: float,
    dark_count: int = 3,
    operator: Operator | None = None,
) -> Session:
    """Record dark frames, and then every band at every angle, into a new session file.

    The devices are connected, and the camera is cooled until it has been stable for a minute.
    Timeouts, retries and read-backs are those of `bltomo.scan` with its default settings. However
    the run ends, the shutter is closed, the stage is stopped and the devices are disconnected.

    The session holds no study or calibration, so `bltomo.replay` needs `study=` and
    `calibration=`, and it cannot be resumed. Nothing stops another program from using the same
    devices. For animals, prefer `bltomo.scan`, which has none of these limits.

    Parameters
    ----------
    path
        The session file to create, in a folder that exists. A file is never overwritten.
    camera
        The camera.
    wheel
        The filter wheel.
    stage
        The rotation stage.
    filters
        The band in each slot of the wheel, counted from 1.
    angles_deg
        The stage's angles, in the order in which to take them.
    exposures_s
        The exposure of each band to record, or one exposure with which to record all of `filters`.
    binning
        The number of pixels to bin along each side.
    temperature_c
        The camera's setpoint.
    dark_count
        The number of dark frames for each different exposure.
    operator
        Receives the run's messages, and can pause or abort it. By default messages are logged.

    Returns
    -------
    Session
        The recorded session.

    Raises
    ------
    ValueError
        If an argument is out of range, a band is not in `filters`, or the file cannot be created.
    HardwareError
        If a device fails and retrying does not help. The file keeps every frame already taken.
    """
    path = Path(path)
    if path.exists():
        raise SessionError(f"{path} exists, and is never overwritten. Choose a new name.")
    if not path.absolute().parent.is_dir():
        raise SessionError(f"{path} cannot be created, because its folder does not exist.")
    angles_deg = list(angles_deg) if isinstance(angles_deg, Iterable) else [angles_deg]
    if not angles_deg or not all(map(is_finite, angles_deg)):
        raise PlanError(f"angles_deg is {angles_deg}. Give one or more finite angles.")
    if not isinstance(filters, Mapping):
        raise PlanError(
            f"filters is {filters!r}, which does not say where each filter is. Give a dictionary "
            'of the band in each slot, such as {2: "625-675"}.'
        )
    if is_finite(exposures_s) and not isinstance(exposures_s, Mapping):
        exposures_s = dict.fromkeys(filters.values(), exposures_s)
    if not isinstance(exposures_s, Mapping) or not all(
        is_finite(exposure_s) and exposure_s > 0 for exposure_s in exposures_s.values()
    ):
        raise PlanError(
            f"exposures_s is {exposures_s!r}. Give finite numbers above zero: one for all the "
            "filters, or a dictionary keyed by band."
        )
    if not is_finite(temperature_c):
        raise PlanError(f"temperature_c is {temperature_c!r}. Give a finite number.")
    if len(set(filters.values())) < len(filters):
        raise PlanError("Two slots in filters hold the same band. Give each filter its own name.")
    conditions = Conditions(
        {_count("A slot in filters", slot): band for slot, band in filters.items()},
        _count("binning", binning),
        float(temperature_c),
    )
    exposures_s = {band: float(exposure_s) for band, exposure_s in exposures_s.items()}
    angles_deg = [float(angle_deg) for angle_deg in angles_deg]
    plan = scan_plan(conditions, angles_deg, exposures_s, _count("dark_count", dark_count))
    Orchestrator(Rig(camera, wheel, stage), plan, path, operator=operator).record({})
    return read_session(path)


def _count(name: str, value: int) -> int:
    if not (is_finite(value) and value >= 1 and float(value).is_integer()):
        raise PlanError(f"{name} is {value!r}. Give a whole number, 1 or more.")
    return int(value)
