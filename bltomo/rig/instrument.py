"""A rig file, ready to build its devices and run plans on them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from acquisition import Operator, Session
from acquisition.devices import Rig
from acquisition.plans.plan import Kind
from acquisition.sessions.records import changes
from acquisition.sessions.watcher import Watcher
from bltomo.formats.ledger import Ledger
from bltomo.rig.build_context import BuildContext, SubjectKind
from bltomo.rig.lock import claimed
from bltomo.rig.rig_file import RigFile
from bltomo.rig.standby import STANDBY
from bltomo.rig.tables.serial_devices import EMULATED
from bltomo.settings.toml_file import parse_settings
from hardware_sims.emission import Emission
from reconstruction.types import Caution

# These may change between a stop and its resumption: none alters what a good frame means.
_TABLES_FREE_TO_CHANGE = {"run", "simulation"}
_KEYS_FREE_TO_CHANGE = {
    "port",
    "baud",
    "reply_timeout_s",
    "stable_for_s",
    "leak_counts",
    "tolerance_deg",
    "adapters",
    "settle_s",
    "test_exposure_s",
    "harmless_properties",
}
_NEEDED_FOR = {"sphere": Kind.SPHERE, "lamp": Kind.PHOTOGRAPH, "target": Kind.PHOTOGRAPH}


class Instrument:
    def __init__(self, source: Path) -> None:
        self.source = source
        self.ledger = Ledger()
        self.settings = parse_settings(self.ledger.text(source), source, RigFile)
        self.run_number = 0  # each gives a simulated rig other noise
        self._emission: Emission | None = None

    @property
    def is_simulated(self) -> bool:
        return self.settings.camera.driver == "simulated"

    def warnings(self) -> list[Caution]:
        return [
            *dict.fromkeys(self.ledger.warnings),
            *mixed_rig_warnings(self.settings.model_dump()),
            *self.settings.unused_tables(),
        ]

    def emission(self, bands: Sequence[str] = ()) -> Emission:
        """The simulated phantom's light. The first call checks that it has these `bands`."""
        self._emission = self._emission or self.settings.simulation.emission(self.source, bands)
        return self._emission

    def claimed(self, *, even_if_simulated: bool = False) -> AbstractContextManager[None]:
        """Lock the rig, or refuse if another program is using it."""
        return claimed(self.source, self.settings, even_if_simulated=even_if_simulated)

    @contextmanager
    def devices(
        self,
        subject: SubjectKind,
        operator: Operator,
        earlier: Session | None = None,
        watchers: list[Watcher] | None = None,
        *,
        lamp: bool,
    ) -> Iterator[Rig]:
        """Build the devices without connecting them. The sphere comes only as the `subject`.

        A simulated subject adds itself to the run's `watchers`, to learn when it was injected.
        """
        context, wanted = self._context(subject, operator, earlier), self.settings
        context.watchers = [] if watchers is None else watchers
        if standby := STANDBY.get():
            standby.prepare(self._camera_key, context)
        with context.cleanup:
            context.wheel, context.stage = wanted.wheel.build(context), wanted.stage.build(context)
            if wanted.sphere and subject is SubjectKind.SPHERE:
                context.sphere = wanted.sphere.build(context)
            if wanted.lamp and lamp:
                context.lamp = wanted.lamp.build(context)
            build = partial(wanted.camera.build, context)
            camera = standby.camera(build, self.claimed()) if standby else build()
            yield Rig(camera, context.wheel, context.stage, context.sphere, context.lamp)

    def sphere_levels(self) -> int:
        assert self.settings.sphere is not None
        return len(self.settings.sphere.levels(self._context(SubjectKind.SPHERE, Operator())))

    def attachments(self) -> dict[str, bytes]:
        """The simulation's ground truth is left out, so that no replay can read it."""
        return {"rig.json": self.settings.model_dump_json(exclude={"simulation"}).encode()}

    def changes_since(self, session: Session) -> list[str]:
        then = json.loads(session.attachments["rig.json"])
        now = json.loads(self.attachments()["rig.json"])
        kinds = {step.kind for step in session.plan.steps}
        unused = {table for table, kind in _NEEDED_FOR.items() if kind not in kinds}
        return [
            f"[{table}] {change}"
            for table in now
            if table not in _TABLES_FREE_TO_CHANGE | unused
            for change in changes(then.get(table) or {}, now[table] or {}, _KEYS_FREE_TO_CHANGE)
        ]

    @property
    def _camera_key(self) -> str:
        """Equal for rig files under which one connected camera can serve."""
        tables = self.settings.model_dump_json(include={"camera", "micro_manager"})
        return f"{self.source.resolve().parent} {tables}"

    def _context(
        self, subject: SubjectKind, operator: Operator, earlier: Session | None = None
    ) -> BuildContext:
        rig = self.settings
        return BuildContext(
            source=self.source,
            ledger=self.ledger,
            filters=rig.wheel.filters,
            sphere_bands=rig.sphere_bands,
            geometry=rig.geometry,
            target_pitch_mm=rig.target.pitch_mm,
            installation=rig.micro_manager,
            simulation=rig.simulation,
            emission=self.emission,
            subject=subject,
            operator=operator,
            earlier=earlier,
            run_number=self.run_number,
        )


def mixed_rig_warnings(rig: Mapping[str, Any]) -> Iterator[Caution]:
    """Warn of a real camera with a simulated motor. `rig` is a rig file's contents, if any."""
    for name in ("wheel", "stage") if rig and rig["camera"]["driver"] != "simulated" else ():
        if rig[name]["driver"] == "simulated" or rig[name].get("port") == EMULATED:
            yield Caution(
                "simulated",
                f"The camera is real but the {name} is simulated or emulated, so no real {name} "
                "moves. Frames carry the positions that were asked for, not true ones.",
            )
