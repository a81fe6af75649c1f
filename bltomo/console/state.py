"""The console's state. The server holds all of it, so that closing a page loses nothing."""

import queue
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from bltomo.console.analyses import AnalysisProcess
from bltomo.console.contents import contents
from bltomo.console.folder import Folder
from bltomo.console.jobs import RigJob
from bltomo.console.scanning import WatchedScan
from bltomo.console.setup_jobs import Calibrate, Picture
from bltomo.errors import InputError
from bltomo.inspection import Facts
from bltomo.rig.standby import Standby, keeping_cold

CHOICES = {"rig": "rigs", "study": "studies", "calibration": "calibrations"}
_ABSENT_S = 15.0  # a page that has not been heard from for this long has been closed
_WAKE_S = 0.2
_FORGOTTEN_S = 3600.0


class NotInControlError(InputError):
    """Another page has control of the rig."""


class ConsoleState:
    """The rig's jobs, the running analysis, the chosen files, and which page has control.

    `jobs` has the latest job of each kind. `version` changes with anything that a page shows.
    """

    def __init__(self, folder: Folder) -> None:
        self.folder, self.version, self.is_closing = folder, 0, False
        self.jobs: dict[str, RigJob] = {}
        self.analysis: AnalysisProcess | None = None
        self.commanding = threading.Lock()  # one command at a time
        self.injected_at_s: float | None = None
        self._standby: Standby | None = None
        self._versions = count(1)
        self._waiting: queue.SimpleQueue[RigJob] = queue.SimpleQueue()
        self._chosen: dict[str, Path] = {}
        self._controller, self._last_contact_s = "", 0.0

    def changed(self) -> None:
        self.version = next(self._versions)

    def work(self) -> None:
        """Run the rig's jobs in this thread, until the console is told to end."""
        with keeping_cold() as self._standby:
            while not self.is_closing:
                with suppress(queue.Empty):
                    (job := self._waiting.get(timeout=_WAKE_S)).run()
                    self.is_closing |= job.ends_the_console
                    if isinstance(job, Calibrate) and job.outcome == "finished":
                        self.choose("calibration", job.out)

    def note_injection(self) -> None:
        """The animal of the scan under way has just been injected, or else the next one has."""
        if (scan := self.scan) and scan.outcome is None:
            scan.report_injection()
            scan.tell("The injection's time is noted.")
        else:
            self.injected_at_s = time.monotonic()

    @property
    def injection_age_s(self) -> float | None:
        """That of the next scan's animal. One that nobody scanned is forgotten in the end."""
        age_s = None if self.injected_at_s is None else time.monotonic() - self.injected_at_s
        return age_s if age_s is not None and age_s < _FORGOTTEN_S else None

    def close(self) -> None:
        if self.analysis:
            self.analysis.stop()
        if scan := self.scan:
            scan.close()

    @property
    def scan(self) -> WatchedScan | None:
        return job if isinstance(job := self.jobs.get(WatchedScan.kind), WatchedScan) else None

    @property
    def running(self) -> RigJob | None:
        """The job that is using the rig or, if one is waiting for the rig, that one."""
        return next((it for it in reversed([*self.jobs.values()]) if it.outcome is None), None)

    def start(self, job: RigJob) -> None:
        """Queue a job, stopping the live picture if necessary. A finished job is only shown."""
        if isinstance(running := self.running, Picture):
            running.stop()
        elif running:
            raise InputError("The rig is busy. Wait for it, or stop what it is doing.")
        if isinstance(earlier := self.jobs.get(job.kind), WatchedScan):
            earlier.close()
        others = {kind: it for kind, it in self.jobs.items() if kind != job.kind}
        self.jobs = others | {job.kind: job}
        if job.outcome is None:
            self._waiting.put(job)

    def require_no_analysis(self) -> None:
        if self.analysis and self.analysis.outcome is None:
            raise InputError("Another analysis is running. Wait for it, or stop it.")

    def analyse(
        self, name: str, inputs: Path | list[Path], stem: str, suffix: str = "", **options: object
    ) -> None:
        self.require_no_analysis()
        self.analysis = AnalysisProcess(
            self.folder, self.changed, name, inputs, self.folder.unused(stem, suffix), options
        )

    def choose(self, what: str, path: Path) -> None:
        self._chosen[what] = path
        self.changed()

    def chosen(self, what: str, listed: dict[str, list[Facts]] | None = None) -> Path | None:
        """The rig, study or calibration in use. Until one is chosen, the likeliest is used."""
        if not ((path := self._chosen.get(what)) and path.exists()):
            entries = (contents(self.folder) if listed is None else listed).get(CHOICES[what], [])
            entries = sorted(
                entries,
                key=lambda it: (it["name"] != f"{what}.toml", it.get("has_measurement", False)),
            )
            path = self.folder.path(entries[0]["name"]) if entries else None
        if path:
            self._chosen[what] = path
        return path

    def needed(self, what: str) -> Path:
        if (path := self.chosen(what)) is None:
            advice = (
                "Calibrate first, under Set up." if what == "calibration" else "Make one first."
            )
            raise InputError(f"The folder has no {what}. {advice}")
        return path

    def note_contact(self, client: str) -> None:
        """Note that `client` is still open, so that it keeps control if it has it."""
        if client == self._controller:
            self._last_contact_s = time.monotonic()

    def give_control(self, client: str, *, by_force: bool = False) -> None:
        """The first page to give a command keeps control, until it closes or another takes it."""
        if self._is_controlled_by_another(client) and not by_force:
            raise NotInControlError("Another page commands the rig. Take control first.")
        self._controller, self._last_contact_s = client, time.monotonic()

    def facts(self, client: str) -> Facts:
        version, running = self.version, self.running
        return {
            "version": version,
            "is_watching": self._is_controlled_by_another(client),
            "holds_camera": bool(self._standby and self._standby.holds_a_camera),
            "injection_age_s": self.injection_age_s,
            "running": running and running.kind,
            "jobs": {kind: job.facts() for kind, job in self.jobs.items()},
            "analysis": self.analysis and self.analysis.facts(),
            "chosen": {what: self.folder.name(path) for what, path in [*self._chosen.items()]},
        }

    def _is_controlled_by_another(self, client: str) -> bool:
        return (
            self._controller not in ("", client)
            and time.monotonic() - self._last_contact_s < _ABSENT_S
        )
