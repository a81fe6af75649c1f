"""Wire the simulated devices into a rig."""

from collections.abc import Mapping

import numpy as np

from acquisition.devices import Rig
from hardware_sims.camera import SimulatedCamera
from hardware_sims.clock import SimulatedClock
from hardware_sims.glow import Glow
from hardware_sims.motion import SimulatedStage, SimulatedWheel
from hardware_sims.render import Lens, PhantomScene
from hardware_sims.sensor import Sensor
from hardware_sims.sphere import SimulatedSphere


def simulated_rig(
    sensor: Sensor, lens: Lens, filters: Mapping[int, str], subject: Glow | None
) -> Rig:
    """The camera faces `subject` on the stage or, without one, the integrating sphere."""
    clock = SimulatedClock()
    # A scan must not repeat the noise of its calibration.
    random = np.random.default_rng([sensor.seed, 3, subject is None])
    wheel, stage = SimulatedWheel(clock, max(filters)), SimulatedStage(clock)
    sphere = SimulatedSphere(clock, random)
    scene = PhantomScene(subject, lens, sensor.shape) if subject else sphere
    camera = SimulatedCamera(clock, sensor, scene, wheel, stage, filters, random)
    return Rig(camera, wheel, stage, clock, sphere=None if subject else sphere)
