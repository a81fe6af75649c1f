"""Start or resume one recording. Scans and calibrations share this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from acquisition import HardwareError, Operator, Session, read_session
from acquisition.engine.orchestrator import Guidance, Orchestrator
from acquisition.plans.plan import Kind, Plan
from acquisition.sessions.notes import reasons_of
from acquisition.sessions.watcher import Advisor, Watcher
from bltomo.errors import InputError, blame
from bltomo.rig.build_context import SubjectKind
from bltomo.rig.instrument import Instrument
from reconstruction.types import Progress


@dataclass(frozen=True)
class RigRun:
    instrument: Instrument
    operator: Operator
    progress: Progress
    watchers: Sequence[Watcher] = ()

    def record(
        self,
        subject: SubjectKind,
        plan: Plan,
        path: Path,
        *,
        earlier: Session | None = None,
        attachments: Mapping[str, bytes] | None = None,
        guidance: Guidance | None = None,
        advisor: Advisor | None = None,
        can_resume: bool = True,
    ) -> Session:
        """Finish `earlier`, or else record a new session at `path`."""
        if earlier:
            self.require_unchanged(earlier, plan)
            if earlier.is_complete and not (self.operator.retakes or earlier.damaged_slots()):
                return earlier
        lamp = any(step.kind is Kind.PHOTOGRAPH for step in plan.steps)
        watchers = [*self.watchers]
        with (
            blame(path),
            self.instrument.claimed(),
            self.instrument.devices(subject, self.operator, earlier, watchers, lamp=lamp) as rig,
        ):
            orchestrator = Orchestrator(
                rig,
                plan,
                path,
                timing=self.instrument.settings.timing,
                operator=self.operator,
                advisor=advisor,
                watchers=watchers,
                progress=self.progress,
                guidance=guidance,
            )
            try:
                if earlier:
                    orchestrator.resume(earlier)
                else:
                    orchestrator.record({**(attachments or {}), **self.instrument.attachments()})
            except (HardwareError, KeyboardInterrupt) as error:
                if can_resume and path.exists():
                    error.add_note(f"{path} keeps every frame taken. To go on, add --resume.")
                raise
            return read_session(path)

    def require_unchanged(self, earlier: Session, plan: Plan, others: Sequence[str] = ()) -> None:
        """Refuse to resume if the rig or the plan has changed, or there are `others` changes."""
        changes = [*others, *self.instrument.changes_since(earlier)]
        chosen = len(reasons_of(earlier.plan, earlier.notes))
        if plan.steps != earlier.plan.steps[: len(earlier.plan.steps) - chosen]:
            changes.append("the planned frames are not the same")
        if changes:
            raise InputError(
                f"{earlier.path} cannot be resumed, because the plan or rig has changed: "
                f"{'; '.join(changes)}. Undo that, or record a new session."
            )


def session_to_resume(path: Path) -> Session:
    if not path.exists():
        raise InputError(f"{path}: there is no such file to resume. Leave out --resume to start.")
    with blame(path):
        return read_session(path)
