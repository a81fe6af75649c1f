"""The tables of simulated devices."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from bltomo.formats.session_frames import scan_start_s
from bltomo.rig.build_context import BuildContext, SubjectKind
from bltomo.rig.tables import sections
from bltomo.settings.toml_file import Distinct, Positive
from calibration.line import FEWEST_LEVELS
from calibration.target import Target
from hardware_sims import camera, lights, motion, scenes
from hardware_sims.lens import Lens
from hardware_sims.sensor import CCD, E_PER_COUNT_BY_GAIN


class SimulatedCameraTable(sections.CameraSection):
    binning: Literal[1, 2, 4, 8]
    metering_binning: Literal[1, 2, 4, 8] | None = 8
    temperature_c: float = Field(ge=camera.COLDEST_C, le=camera.ROOM_C)
    gain: Literal[1, 2, 3] = 2

    def build(self, context: BuildContext) -> camera.SimulatedCamera:
        sensor = CCD(
            context.simulation.seed,
            gain_e_per_count=E_PER_COUNT_BY_GAIN[self.gain],
            response_factors=context.simulation.response_factors,
            warmer_by_c=context.simulation.sensor_warmer_by_c,
        )
        # The true position of a real wheel or stage is unknown, so its reading stands in.
        sightline = camera.Sightline(
            context.filters,
            context.true_slot or (lambda _: context.wheel.slot()),
            context.true_angle_deg or (lambda _: context.stage.angle_deg()),
        )
        speed = context.simulation.speed if context.subject is SubjectKind.ANIMAL else None
        built = camera.SimulatedCamera(
            context.faults, sensor, _scene(context, sensor), sightline, context.random, speed
        )
        if context.earlier and context.earlier.chooses_its_steps:
            built.stay_at(self.temperature_c)  # or cooling again would use up the animal's minutes
        return built


def _scene(context: BuildContext, sensor: CCD) -> scenes.Scene:
    truth, nominal, sphere = context.simulation, context.geometry, context.sphere
    if context.subject is SubjectKind.SPHERE and sphere:
        if isinstance(sphere, lights.SimulatedSphere):
            return scenes.SphereScene(lambda _: sphere.true_nw_per_mm2)
        return scenes.SphereScene(sphere.exitance_nw_per_mm2)

    def is_lit() -> bool:
        return bool(context.lamp and context.lamp.level)

    lens = Lens(
        sensor.shape,
        truth.distance_mm or nominal.distance_mm,
        truth.focal_length_px or nominal.focal_length_px,
        nominal.principal_point_px,
        truth.axis_offset_mm,
        truth.axis_tilt_deg,
    )
    if context.subject is SubjectKind.TARGET:
        card = Target(context.target_pitch_mm)
        return scenes.TargetScene(card.size_mm, card.dots_mm, lens, is_lit)
    fading = truth.fading(scan_start_s(context.earlier) if context.earlier else None)
    fading.on_notes(context.earlier.notes if context.earlier else ())
    context.watchers.append(fading)
    return scenes.PhantomScene(
        context.emission(), lens, truth.slipping(), fading, is_lit, truth.coat
    )


class SimulatedWheelTable(sections.WheelSection):
    def build(self, context: BuildContext) -> motion.SimulatedWheel:
        wheel = motion.SimulatedWheel(context.faults, max(self.filters))
        context.true_slot = wheel.position
        return wheel


class SimulatedStageTable(sections.StageSection):
    def build(self, context: BuildContext) -> motion.SimulatedStage:
        stage = motion.SimulatedStage(context.faults)
        context.true_angle_deg = stage.position
        return stage


class SimulatedSphereTable(sections.SphereSection):
    levels_nw_per_mm2: Distinct[Positive] = Field(min_length=FEWEST_LEVELS)

    def levels(self, context: BuildContext) -> Sequence[float]:
        return sorted(self.levels_nw_per_mm2)

    def build(self, context: BuildContext) -> lights.SimulatedSphere:
        return lights.SimulatedSphere(context.faults, self.levels(context), context.random)


class SimulatedLampTable(sections.LampSection):
    def build(self, context: BuildContext) -> lights.SimulatedLamp:
        return lights.SimulatedLamp(context.faults)
