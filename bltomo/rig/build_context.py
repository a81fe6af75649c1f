"""What drivers share while one run's devices are being built."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from pathlib import Path

import numpy as np

from acquisition import Operator, Session, devices
from acquisition.drivers.mm_core import MicroManager
from acquisition.sessions.watcher import Watcher
from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger
from bltomo.rig.simulation import SimulationTable
from bltomo.settings.study_file import PinholeCamera
from bltomo.settings.toml_file import RelativePath, Section
from hardware_sims.clock import SimulatedClock
from hardware_sims.emission import Emission
from hardware_sims.faults import Faults

_DEMO = "demo"


class Installation(Section):
    """The [micro_manager] table: where Micro-Manager is installed."""

    adapters: RelativePath | None = None
    config: RelativePath | None = None

    def build(self, source: Path) -> MicroManager:
        place = f"{source}, [micro_manager] adapters"
        if self.adapters == _DEMO:
            try:
                from mm_test_adapters import device_adapter_path
            except ImportError:
                raise InputError(f'{place} is "demo". Install mm-test-adapters.') from None
            folder = Path(device_adapter_path())
        elif self.adapters is None or not (folder := source.parent / self.adapters).is_dir():
            raise InputError(f"{place} is {self.adapters}. Name Micro-Manager's folder.")
        if config := source.parent / self.config if self.config else None:
            Ledger().enter(config)
        return MicroManager(folder.resolve(), config and config.resolve())


class SubjectKind(Enum):
    """What the operator has put before the camera."""

    ANIMAL = auto()
    SPHERE = auto()
    TARGET = auto()


@dataclass(eq=False)
class BuildContext:
    """The camera is built last, so that a simulated one can read the other devices from here.

    `source` is the rig file, and the fields up to `simulation` are its rig-wide settings. `earlier`
    is the session being resumed. `cleanup` is closed when the run ends.
    """

    source: Path
    ledger: Ledger
    filters: Mapping[int, str]
    sphere_bands: tuple[str, ...]
    geometry: PinholeCamera
    target_pitch_mm: float
    installation: Installation
    simulation: SimulationTable
    emission: Callable[[], Emission]
    subject: SubjectKind
    operator: Operator
    earlier: Session | None = None
    cleanup: ExitStack = field(default_factory=ExitStack)
    run_number: int = 0
    watchers: list[Watcher] = field(default_factory=list)
    true_slot: Callable[[float], float] | None = None
    true_angle_deg: Callable[[float], float] | None = None
    wheel: devices.FilterWheel = field(init=False)
    stage: devices.RotationStage = field(init=False)
    sphere: devices.Sphere | None = None
    lamp: devices.Light | None = None

    @cached_property
    def micro_manager(self) -> MicroManager:
        return self.installation.build(self.source)

    @cached_property
    def faults(self) -> Faults:
        events, records = (self.earlier.events, self.earlier.records) if self.earlier else ((), {})
        ends_s = [r.started_s + r.exposure_s for r in records.values()] + [e.time_s for e in events]
        return Faults(SimulatedClock(max(ends_s, default=0)), self.simulation.planned_faults())

    @cached_property
    def random(self) -> np.random.Generator:
        """Seeded so that no two runs, and no resumed run, repeat the same noise."""
        so_far = len(self.earlier.events) if self.earlier else 0
        seed = [self.simulation.seed, 3, self.subject.value, so_far, self.run_number]
        return np.random.default_rng(seed if self.run_number else seed[:-1])
