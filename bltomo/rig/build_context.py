"""What drivers share while one run's devices are being built."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from acquisition import Operator, Session, devices
from acquisition.drivers.mm_core import MicroManager
from hardware_sims.clock import SimulatedClock
from hardware_sims.faults import Faults

if TYPE_CHECKING:
    from bltomo.rig.instrument import Instrument
    from bltomo.rig.rig_file import RigFile


class Subject(Enum):
    """What the operator has put before the camera."""

    ANIMAL = auto()
    SPHERE = auto()
    TARGET = auto()


@dataclass(eq=False)
class Workshop:
    """The camera is built last. A simulated one then sees what the others have left here.

    `earlier` is the session being resumed. `cleanup` ends with the run.
    """

    instrument: "Instrument"
    subject: Subject
    operator: Operator
    earlier: Session | None = None
    cleanup: ExitStack = field(default_factory=ExitStack)
    true_slot: Callable[[float], float] | None = None
    true_angle_deg: Callable[[float], float] | None = None
    wheel: devices.FilterWheel = field(init=False)
    stage: devices.RotationStage = field(init=False)
    sphere: devices.Sphere | None = None
    lamp: devices.Light | None = None

    @property
    def settings(self) -> "RigFile":
        return self.instrument.settings

    @property
    def source(self) -> Path:
        return self.instrument.source

    @cached_property
    def micro_manager(self) -> MicroManager:
        return self.settings.micro_manager.build(self.source)

    @cached_property
    def faults(self) -> Faults:
        events, records = (self.earlier.events, self.earlier.records) if self.earlier else ((), {})
        ends_s = [r.started_s + r.exposure_s for r in records.values()] + [e.time_s for e in events]
        return Faults(
            SimulatedClock(max(ends_s, default=0)), self.settings.simulation.planned_faults()
        )

    @cached_property
    def random(self) -> np.random.Generator:
        """No run may repeat the noise of another."""
        so_far = len(self.earlier.events) if self.earlier else 0
        return np.random.default_rng([self.settings.simulation.seed, 3, self.subject.value, so_far])
