"""The jobs before a scan: checking the devices, calibrating, and placing the subject."""

import tempfile
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import date
from itertools import chain, count
from pathlib import Path

import numpy as np

import bltomo
from acquisition import read_session
from acquisition.sessions.records import FrameRecord
from acquisition.sessions.watcher import Watcher
from acquisition.types import Pixels, SessionError
from bltomo.console.jobs import RigJob
from bltomo.console.pictures import outlined
from bltomo.console.settings_files import read_settings
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.inspection import Facts
from bltomo.report.preview import despeckled, sharpness
from bltomo.rig.build_context import SubjectKind
from bltomo.rig.instrument import Instrument
from bltomo.workflows.acquiring.calibrate import frames_path
from bltomo.workflows.acquiring.preview import Viewfinder
from bltomo.workflows.acquiring.rig_run import RigRun
from calibration.types import Flags
from processing.types import ProcessingError
from reconstruction.types import Caution

_LONGEST_BREAK_S = 12 * 3600
_BETWEEN_PICTURES_S = 0.3
_LONGEST_VIEWING_S = 600.0  # the lamp is not left on all night


class Check(RigJob):
    kind = "check"
    _findings: tuple[Facts, ...] = ()
    _checked_s: float | None = None
    _stamp = ""

    def work(self, instrument: Instrument) -> None:
        self._stamp = read_settings(self.rig)[1]
        self._findings = tuple(map(asdict, bltomo.check(self.rig, operator=self)))
        self._checked_s = time.time()

    def facts(self) -> Facts:
        own = {"findings": self._findings, "checked_s": self._checked_s, "stamp": self._stamp}
        return super().facts() | own


@dataclass(eq=False)
class Calibrate(RigJob):
    """A calibration. A stopped one is resumed, and geometry measured in `earlier` is kept."""

    kind = "calibrate"
    geometry: bool
    earlier: Path | None

    def work(self, instrument: Instrument) -> None:
        names = chain(["calibration"], (f"calibration-{date.today()}-{n}" for n in count(1)))
        paths = (self.folder.root / f"{name}.h5" for name in names)
        self.out = next(path for path in paths if _is_free(path, instrument))
        begun = _frames_of(self.out)
        is_measured = self.earlier and read_calibration(self.earlier, Ledger()).geometry_fit
        made = bltomo.calibrate(
            self.rig,
            self.out,
            geometry=self.geometry,
            keep=self.earlier if is_measured and not self.geometry else None,
            resume=begun[0].exists() or (self.geometry and begun[1].exists()),
            operator=self,
            progress=self.progress,
        )
        for warning in made.warnings():
            self.tell(warning)


def _frames_of(calibration: Path) -> list[Path]:
    return [frames_path(calibration, it) for it in (SubjectKind.SPHERE, SubjectKind.TARGET)]


def _is_free(out: Path, instrument: Instrument) -> bool:
    """Whether `out` is unused, apart from recent frames of the same rig, which can be resumed."""
    with suppress(SessionError):
        return not out.exists() and all(
            time.time() - path.stat().st_mtime < _LONGEST_BREAK_S
            and not instrument.changes_since(read_session(path))
            for path in _frames_of(out)
            if path.exists()
        )
    return False


@dataclass(eq=False)
class Picture(RigJob, Watcher):
    """The live picture: one lit frame, which is taken again and again."""

    kind = "picture"
    study: Path
    calibration: Path | None
    angle_deg: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.png = b""
        self._figures: Facts = {}
        self._silhouette: Flags | None = None
        self._ends_s = time.monotonic() + _LONGEST_VIEWING_S

    def work(self, instrument: Instrument) -> None:
        self._finder = Viewfinder(instrument, self.study, self.calibration)
        self._saturation_counts = instrument.settings.camera.saturation_counts
        run = RigRun(instrument, self, self.progress, [self])
        with tempfile.TemporaryDirectory() as scratch:
            plan, path = self._finder.plan([self.angle_deg]), Path(scratch, "picture.h5")
            run.record(SubjectKind.ANIMAL, plan, path, can_resume=False)

    def stop(self) -> None:
        self._ends_s = 0
        if not self.png or self._question:
            super().stop()

    def on_frame(self, slot: int, record: FrameRecord, pixels: Pixels) -> None:
        counts, rows, columns = despeckled(pixels), *pixels.shape
        if self._silhouette is None:
            try:
                self._silhouette = self._finder.view(record.angle_deg, (rows, columns)).silhouette
            except ProcessingError as error:
                self._silhouette = np.zeros(pixels.shape, bool)
                self.tell(Caution("pose", f"There is no outline to draw. {error}"))
        self.png, now = outlined(counts, self._silhouette), sharpness(counts)
        self._figures = {
            "number": self._figures.get("number", 0) + 1,
            "sharpness": now,
            "sharpest": max(now, self._figures.get("sharpest", 0)),
            "brightest_share": float(counts.max()) / self._saturation_counts,
            "temperature_c": record.temperature_c,
        }
        self.changed()
        time.sleep(_BETWEEN_PICTURES_S)
        if time.monotonic() < self._ends_s:
            self.retake(record.step)

    def facts(self) -> Facts:
        return super().facts() | self._figures | {"angle_deg": self.angle_deg}
