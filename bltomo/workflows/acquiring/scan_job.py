"""Prepare a scan. Everything that can be checked is checked before a device is touched."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from acquisition import Operator, Session
from acquisition.engine.orchestrator import Adapting, Guidance
from acquisition.exposure.frame_levels import border_pixels
from acquisition.plans.adaptive import OVERHEAD_S, Planner
from acquisition.plans.plan import Conditions, Kind, Plan, Step
from acquisition.plans.planning import duration_s, with_subject
from acquisition.sessions.records import changes
from acquisition.sessions.watcher import Watcher
from bltomo.errors import InputError, blame
from bltomo.formats.calibration_file import encode_calibration, read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.outputs import require_new
from bltomo.rig.build_context import SubjectKind
from bltomo.rig.instrument import Instrument
from bltomo.rig.suitability import CalibrationAdvisor, mismatches, require_bands
from bltomo.study import read_study
from bltomo.study.attachments import (
    attached_calibration,
    attached_study,
    attached_visit,
    scan_attachments,
)
from bltomo.visit import UNNAMED, Visit
from bltomo.workflows.acquiring.dry_run import DryRun
from bltomo.workflows.acquiring.earlier_sessions import InjectionAdvisor, sessions_beside
from bltomo.workflows.acquiring.protocol import Protocol
from bltomo.workflows.acquiring.rig_run import RigRun, session_to_resume
from bltomo.workflows.reconstructing.choices import choose
from processing.view import render_view
from reconstruction import GlowingBall
from reconstruction.types import Caution, Progress, no_progress

if TYPE_CHECKING:
    from bltomo.planning.expectation import ExpectedErrors

_MOST_RIM_COVERED = 0.5
_SAME_BODY_SHARE, _ANY_MOUSE_SHARE = 0.04, 0.5


class ScanJob:
    """A study, rig and calibration that have been checked against each other."""

    def __init__(
        self,
        instrument: Instrument,
        study_path: Path,
        calibration_path: Path,
        visit: Visit = UNNAMED,
        blank: Collection[str] = (),
    ) -> None:
        """The study fills in what the `visit` lacks, other than the fields that stay `blank`."""
        ledger, rig = Ledger(), instrument.settings
        self._instrument, self._study = instrument, read_study(study_path, ledger)
        self._typed_visit, self._visit = visit, visit.over(self._study.visit)
        self._visit = replace(self._visit, **dict.fromkeys(blank))
        self._calibration = read_calibration(calibration_path, ledger)
        self._warnings = [*instrument.warnings(), *ledger.warnings, *self._calibration.warnings()]
        self._conditions = rig.conditions
        bands = list(self._study.settings.exposures_s)

        choose(self._study)
        if self._study.settings.scan.has_photographs and not rig.lamp:
            raise InputError(
                f"{study_path} asks for photographs, but {instrument.source} has no [lamp]."
            )
        if self._study.settings.subject.is_fitted and not self._study.settings.scan.has_photographs:
            raise InputError(
                f"{study_path} has an atlas, which is fitted to photographs. Write photographs = "
                "true under [scan]."
            )
        self._plan({})
        self._require_short_enough()
        require_bands(self._calibration, calibration_path, bands)
        self._require_same_geometry(calibration_path)
        self._conditions = self._checked_for_view()
        if instrument.is_simulated:
            self._warn_of_another_subject(study_path.name, bands)

    def record(
        self,
        out: Path,
        resume: bool,
        operator: Operator,
        progress: Progress,
        watchers: Sequence[Watcher] = (),
        *,
        injected_min: float | None = None,
        planner: Planner | None = None,
        anaesthesia_s: float = 0,
    ) -> Session:
        """An adaptive scan needs a `planner`. The animal has been asleep for `anaesthesia_s`."""
        run = RigRun(self._instrument, operator, progress, watchers)
        earlier, plan = self._resumed(out, run) if resume else (None, self._plan({}))
        if not resume:
            require_new(out)
        protocol, scan, conditions = self._protocol, self._study.settings.scan, self._conditions
        for warning in *self._warnings, *self._warnings_of_waiting(injected_min):
            operator.tell(warning)
        limits, is_simulated = protocol.limits(self._calibration), self._instrument.is_simulated
        advisor = CalibrationAdvisor(self._calibration, conditions, expects_light=not limits)
        return run.record(
            SubjectKind.ANIMAL,
            plan,
            out,
            earlier=earlier,
            attachments=scan_attachments(
                self._study, self._calibration, self._visit, anaesthesia_s
            ),
            guidance=Guidance(
                protocol.metering(self._calibration),
                protocol.monitoring(injected_min),
                Adapting(limits, planner) if limits and planner else None,
                sessions_beside(out) if scan.reuse_darks or scan.is_adaptive else (),
                loads_itself=is_simulated and not operator.can_answer(),
            ),
            advisor=InjectionAdvisor(
                advisor, out, self._visit.subject, self._calibration, conditions.binning
            ),
        )

    @property
    def is_adaptive(self) -> bool:
        return self._study.settings.scan.is_adaptive

    @property
    def longest_s(self) -> float | None:
        """The most time for which an adaptive scan keeps the animal."""
        return 60 * self._study.settings.scan.adaptive_min if self.is_adaptive else None

    def dry_run(self, resuming: Path | None, rehearses: bool, source: GlowingBall | None) -> DryRun:
        """If it `rehearses`, the open steps and the error bars are those for that `source`."""
        run = RigRun(self._instrument, Operator(), no_progress)
        with self._instrument.devices(SubjectKind.ANIMAL, run.operator, lamp=True):
            pass  # building the devices validates their settings
        protocol, plan, errors = self._protocol, self._plan({}), None
        limits, metering = protocol.limits(self._calibration), protocol.metering(self._calibration)
        steps: Sequence[Step] = plan.steps
        timed: Sequence[Step] = plan.steps
        if metering:
            steps = [*plan.steps, *metering.replan({}).steps] if plan.open_steps else plan.steps
            timed = [
                *metering.steps(),
                *(steps if plan.open_steps else metering.largest_plan().steps),
            ]
        if resuming:
            earlier = self._resumed(resuming, run)[0]
            later = steps[len(plan.steps) :] if earlier.plan.open_steps else ()
            timed = steps = [*earlier.missing_steps(), *later]
        elif rehearses:
            chosen, errors = self._rehearsed(source)
            timed, steps = (chosen, chosen) if limits else (timed, steps)
        whole_s = duration_s(timed, plan.conditions)
        animal_s = duration_s(with_subject(timed, plan.conditions), plan.conditions)
        if limits and not resuming:
            monitoring_s = OVERHEAD_S * sum(step.kind is Kind.LIGHT for step in steps)
            longer_s = monitoring_s if errors else limits.longest_s - animal_s
            whole_s, animal_s = whole_s + longer_s, animal_s + longer_s
        return DryRun(
            tuple((str(step), step.exposure_s) for step in steps),
            () if resuming else protocol.automatic_bands,
            whole_s,
            (*self._warnings, *mismatches(self._calibration, self._conditions, time.time())),
            animal_s / 60,
            not plan.conditions.waits_for_subject,
            bool(limits),
            errors,
        )

    @property
    def _protocol(self) -> Protocol:
        return Protocol(self._study.settings, self._instrument.settings, self._conditions)

    def _plan(self, chosen_s: Mapping[str, float]) -> Plan:
        with blame(self._study.source, self._instrument.source):
            return self._protocol.plan(chosen_s)

    def _rehearsed(self, source: GlowingBall | None) -> tuple[Sequence[Step], "ExpectedErrors"]:
        from bltomo.planning.expectation import Rehearsal

        protocol, binning = self._protocol, self._conditions.binning
        with blame(self._study.source):
            calibration = self._calibration.rebinned(binning, self._frame_shape)
            rehearsal = Rehearsal(self._study, calibration, self._conditions, source)
            if limits := protocol.limits(self._calibration):
                steps: Sequence[Step] = rehearsal.adaptive_steps(self._plan({}).steps, limits)
            else:
                metering = protocol.metering(self._calibration)
                steps = protocol.fixed_plan(
                    rehearsal.exposures_s(metering) if metering else {}
                ).steps
            return steps, rehearsal.errors(steps)

    @property
    def _frame_shape(self) -> tuple[int, int]:
        factor = self._calibration.pixel_ratio(self._conditions.binning)
        rows, columns = (int(n / factor) for n in self._calibration.frame_shape)
        return rows, columns

    def _require_short_enough(self) -> None:
        scan = self._study.settings.scan
        if scan.is_adaptive or not scan.longest_min:
            return
        plan = self._protocol.fixed_plan({})
        needed_min = duration_s(with_subject(plan.steps, plan.conditions), plan.conditions) / 60
        if needed_min > scan.longest_min:
            raise InputError(
                f"{self._study.source}, [scan] longest_min is {scan.longest_min:g}, but this fixed "
                f"plan can keep the animal for {needed_min:.1f} minutes. Shorten its exposures, or "
                'write plan = "adaptive".'
            )

    def _warnings_of_waiting(self, injected_min: float | None) -> Iterator[Caution]:
        if injected_min is not None and not self._study.settings.scan.loads_after_darks:
            yield Caution(
                "injection",
                "The animal's light fades while the camera cools and takes its darks. To load it "
                "after those, write load_after_darks = true under [scan].",
            )

    def _resumed(self, path: Path, run: RigRun) -> tuple[Session, Plan]:
        earlier = session_to_resume(path)
        lights = [step for step in earlier.plan.steps if step.kind is Kind.LIGHT]
        plan = self._plan({step.band or "": step.exposure_s for step in lights})
        run.require_unchanged(earlier, plan, list(self._changes_since(earlier)))
        return earlier, plan

    def _changes_since(self, earlier: Session) -> Iterator[str]:
        then, now = attached_study(earlier), self._study
        for table in "spectrum", "pose", "scan":
            old, new = (study.settings.model_dump(mode="json")[table] for study in (then, now))
            yield from (f"[{table}] {change}" for change in changes(old, new))
        recorded = attached_visit(earlier)
        yield from changes(asdict(recorded), asdict(self._typed_visit.over(recorded)))
        parts = "nodes_mm", "tetrahedra", "labels"
        if not all(np.array_equal(getattr(then.mesh, n), getattr(now.mesh, n)) for n in parts):
            yield "the mesh is different"
        if then.optics != now.optics:
            yield "the optical properties are different"
        # Both are encoded here, because another h5py may have laid the stored one out differently.
        stored = encode_calibration(attached_calibration(earlier))
        if stored != encode_calibration(self._calibration):
            yield "the calibration is different"

    def _require_same_geometry(self, calibration_path: Path) -> None:
        """A calibration keeps a copy of the rig's nominal geometry, which must still match."""
        factor = self._calibration.pixel_ratio(self._conditions.binning)
        typed = self._instrument.settings.nominal_geometry.binned(1 / factor)
        if not self._calibration.geometry_fit and not typed.is_close_to(self._calibration.geometry):
            raise InputError(
                f"{self._instrument.source}'s [geometry] has changed since {calibration_path} was "
                "made. Calibrate again."
            )

    def _warn_of_another_subject(self, study_name: str, bands: Sequence[str]) -> None:
        seen_mm3 = self._instrument.emission(bands).phantom.volume_mm3
        tolerance = _ANY_MOUSE_SHARE if self._study.settings.subject.is_fitted else _SAME_BODY_SHARE
        if abs(self._study.mesh.volumes_mm3.sum() / seen_mm3 - 1) > tolerance:
            seen = self._instrument.settings.simulation.subject_name
            warning = Caution(
                "simulated",
                f"The simulated camera sees the rig's {seen}, not this study's anatomy, so the "
                "result will be meaningless. To simulate a scan of your own anatomy, write "
                f'study = "{study_name}" under [simulation].',
            )
            self._warnings.append(warning)

    def _checked_for_view(self) -> Conditions:
        """The scan's conditions, once the subject is known to be in view.

        The test for light leaks uses the frame's rim, so it is turned off if the subject covers
        that.
        """
        factor = self._calibration.pixel_ratio(self._conditions.binning)
        surface, camera = self._study.mesh.surface, self._calibration.geometry.binned(factor)
        with blame(self._study.source):
            views = (
                render_view(surface, self._study.pose(), camera, angle_deg, self._frame_shape)
                for angle_deg in self._study.settings.scan.angles_deg
            )
            covered = max(border_pixels(view.silhouette).mean() for view in views)
        if covered <= _MOST_RIM_COVERED or self._conditions.leak_counts is None:
            return self._conditions
        self._warnings.append(
            Caution(
                "background", "The subject fills the frame, so a light leak would go unnoticed."
            )
        )
        return replace(self._conditions, leak_counts=None)
