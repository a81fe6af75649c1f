"""The state machine that carries out a plan and records it."""

import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from transitions import Machine

from acquisition import waits
from acquisition.devices import Device, Rig
from acquisition.plan import Kind, Plan, Step
from acquisition.records import Event, FrameRecord
from acquisition.session_layout import create_session
from acquisition.session_writer import SessionWriter
from acquisition.states import TRANSITIONS, State
from acquisition.types import HardwareError, PlanError, Progress


class Orchestrator:
    """One run of one plan.

    The table in `states` only decides what may come next. Devices are driven from `run`, never
    from the machine's callbacks, because `transitions` does not undo a change whose callback fails.
    """

    state: State
    trigger: Callable[[str], bool]

    def __init__(self, rig: Rig, plan: Plan, progress: Progress = lambda *_: None) -> None:
        if rig.sphere is None and any(step.kind is Kind.SPHERE for step in plan.steps):
            raise PlanError("The plan needs an integrating sphere, and the rig has none.")
        self._rig, self._plan, self._conditions = rig, plan, plan.conditions
        self._progress = progress
        self._connected: dict[str, Device] = {}
        self._writer: SessionWriter | None = None
        self._level_nw_per_mm2: float | None = None
        table = [list(row) for row in TRANSITIONS]
        Machine(self, states=State, transitions=table, initial=State.IDLE, auto_transitions=False)

    def run(self, path: Path, attachments: Mapping[str, bytes]) -> None:
        """Record a new session. However the run ends, the rig is made safe and the file closed."""
        try:
            self._connect(path, attachments)
            self._cool()
            for number, step in enumerate(self._plan.steps):
                self._progress("Recording", number, len(self._plan.steps))
                self._take(number, step)
            self._progress("Recording", len(self._plan.steps), len(self._plan.steps))
        except BaseException as error:
            for doubt in self._end("stop", str(error) or type(error).__name__):
                error.add_note(doubt)
            raise
        if doubts := self._end("finish", "All frames were taken."):
            raise HardwareError(" ".join([f"All frames are in {path}.", *doubts]))

    def _connect(self, path: Path, attachments: Mapping[str, bytes]) -> None:
        self._enter("connect")
        identities = {}
        for name, device in self._rig.devices().items():
            identities[name] = device.connect()
            self._connected[name] = device
        camera = self._rig.camera
        camera.close_shutter()  # some cameras start with it open
        camera.set_binning(self._conditions.binning)
        attachments = {**attachments, "devices.json": json.dumps(identities).encode()}
        create_session(path, self._plan, camera.frame_shape(), attachments)
        self._writer = SessionWriter(path)
        self._log("All devices answered.")

    def _cool(self) -> None:
        self._enter("cool", f"To {self._conditions.temperature_c:g} °C.")
        self._rig.camera.cool_to(self._conditions.temperature_c)
        waits.until_cold(self._rig.camera, self._conditions, self._rig.clock, self._progress)

    def _take(self, number: int, step: Step) -> None:
        if step.level_nw_per_mm2 is not None:
            self._set_sphere(step.level_nw_per_mm2)
        if step.angle_deg is not None:
            self._rotate(step.angle_deg)
        if step.band is not None:
            self._select_filter(step.band)
        trigger = "take_dark" if step.kind is Kind.DARK else "expose"
        self._enter(trigger, f"Step {number}, {step.exposure_s:g} s.")
        self._expose(number, step)

    def _set_sphere(self, level_nw_per_mm2: float) -> None:
        self._enter("set_sphere", f"To {level_nw_per_mm2:g} nW/mm².")
        if self._rig.sphere and level_nw_per_mm2 != self._level_nw_per_mm2:
            self._rig.sphere.set_level(level_nw_per_mm2)
            self._level_nw_per_mm2 = level_nw_per_mm2

    def _rotate(self, angle_deg: float) -> None:
        self._enter("rotate", f"To {angle_deg:g} degrees.")
        stage = self._rig.stage
        if not self._is_at(angle_deg, stage.angle_deg()):
            stage.turn_to(angle_deg)
        waits.until_still(
            "stage", stage.is_moving, self._conditions.stage_timeout_s, self._rig.clock
        )

    def _select_filter(self, band: str) -> None:
        self._enter("select_filter", f"To {band}.")
        wheel, slot = self._rig.wheel, self._conditions.slot_of(band)
        if wheel.slot() != slot:
            wheel.select(slot)
        waits.until_still(
            "wheel", wheel.is_moving, self._conditions.wheel_timeout_s, self._rig.clock
        )

    def _expose(self, number: int, step: Step) -> None:
        before = self._read_back(number, step)
        if fault := self._fault(step, before):
            raise HardwareError(fault)
        pixels = self._rig.camera.expose(step.exposure_s, open_shutter=step.kind is not Kind.DARK)

        assert self._writer is not None
        record, good = before, False
        try:
            after = self._read_back(number, step)
            worst_c = max(after.temperature_c, before.temperature_c, key=self._off_setpoint_c)
            record = replace(after, started_s=before.started_s, temperature_c=worst_c)
            if fault := self._fault(step, record):
                raise HardwareError(fault)
            good = True
        finally:
            # Even a doubtful frame is kept: it may be the only one there will ever be.
            self._writer.add_frame(pixels, record, good=good)

    def _read_back(self, number: int, step: Step) -> FrameRecord:
        rig = self._rig
        slot = rig.wheel.slot()
        band = self._conditions.filters.get(slot, "")
        sphere = rig.sphere if step.kind is Kind.SPHERE else None
        return FrameRecord(
            step=number,
            kind=step.kind.value,
            band=band,
            filter_slot=slot,
            angle_deg=rig.stage.angle_deg(),
            exposure_s=step.exposure_s,
            temperature_c=rig.camera.temperature_c(),
            sphere_nw_per_mm2=sphere.exitance_nw_per_mm2(band) if sphere else math.nan,
            started_s=rig.clock.now_s(),
        )

    def _fault(self, step: Step, read: FrameRecord) -> str | None:
        """Why the rig, as read back, does not suit the step."""
        wanted = self._conditions
        if not self._off_setpoint_c(read.temperature_c) <= wanted.temperature_tolerance_c:
            return f"The camera is at {read.temperature_c:.1f} °C, not {wanted.temperature_c:g} °C."
        if step.band is not None and read.band != step.band:
            return f"The wheel is at slot {read.filter_slot}, which does not hold {step.band}."
        if step.angle_deg is not None and not self._is_at(step.angle_deg, read.angle_deg):
            return f"The stage is at {read.angle_deg:.2f} degrees, not {step.angle_deg:g}."
        return None

    def _off_setpoint_c(self, temperature_c: float) -> float:
        return abs(temperature_c - self._conditions.temperature_c)

    def _is_at(self, wanted_deg: float, angle_deg: float) -> bool:
        gap_deg = abs(math.remainder(angle_deg - wanted_deg, 360))
        return gap_deg <= self._conditions.angle_tolerance_deg

    def _end(self, outcome: str, reason: str) -> list[str]:
        """Make the rig safe and close the session. Returns what could not be confirmed."""
        self.trigger("make_safe")
        doubts = self._make_safe()
        # A failing disk must not hide why the run ended.
        with suppress(HardwareError):
            for message in doubts or ["The rig is safe."]:
                self._log(message)
        self.trigger(outcome)
        with suppress(HardwareError):
            self._log(reason)
        if self._writer:
            with suppress(OSError, RuntimeError):  # every committed frame is on disk already
                self._writer.close()
        return doubts

    def _make_safe(self) -> list[str]:
        rig = self._rig
        actions = [
            ("camera", "closing the shutter", rig.camera.close_shutter),
            ("stage", "stopping the stage", rig.stage.stop),
            *(
                [("sphere", "switching the sphere off", rig.sphere.switch_off)]
                if rig.sphere
                else []
            ),
            *((name, f"releasing the {name}", it.disconnect) for name, it in rig.devices().items()),
        ]
        doubts = []
        for name, action, act in actions:
            try:
                if name in self._connected:
                    act()
            except Exception as error:  # one failure must not keep the other devices from safety
                doubts.append(f"Could not confirm {action}: {error}")
        return doubts

    def _enter(self, trigger: str, message: str = "") -> None:
        self.trigger(trigger)
        self._log(message)

    def _log(self, message: str) -> None:
        if self._writer:
            self._writer.add_event(Event(self._rig.clock.now_s(), self.state.value, message))
