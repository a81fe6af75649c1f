"""The jobs that prove the rig: the morning check and the acceptance test."""

from dataclasses import dataclass
from pathlib import Path

import bltomo
from bltomo.console.jobs import RigJob
from bltomo.inspection import Facts
from bltomo.rig.instrument import Instrument
from bltomo.rig.standby import STANDBY
from bltomo.verification import summaries
from reconstruction import GlowingBall


@dataclass(eq=False)
class Verify(RigJob):
    """The page shows its outcome from the history, which outlives the console."""

    kind = "verify"
    calibration: Path

    def work(self, instrument: Instrument) -> None:
        bltomo.verify(self.rig, self.calibration, operator=self, progress=self.progress)


@dataclass(eq=False)
class Accept(RigJob):
    kind = "accept"
    study: Path
    calibration: Path
    source: GlowingBall
    out: Path

    def __post_init__(self) -> None:
        super().__post_init__()
        self._found: Facts = {}

    def work(self, instrument: Instrument) -> None:
        found = bltomo.accept(
            self.study,
            self.out,
            rig=self.rig,
            calibration=self.calibration,
            source=self.source,
            operator=self,
            progress=self.progress,
        )
        self._found = {
            "sentences": summaries.acceptance(found),
            "failures": found.problems,
            "result": self.folder.name(self.out),
        }

    def facts(self) -> Facts:
        return super().facts() | self._found


class Release(RigJob):
    """Give up the camera that was kept cold. Only the rig's own thread may touch it."""

    kind = "release"

    def work(self, instrument: Instrument) -> None:
        if standby := STANDBY.get():
            standby.release()
