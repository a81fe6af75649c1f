"""The simulated devices, assembled around a phantom, for use from Python without a rig file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from acquisition.devices import Camera, FilterWheel, Light, RotationStage, Sphere
from hardware_sims.camera import Sightline, SimulatedCamera
from hardware_sims.clock import SimulatedClock
from hardware_sims.emission import Emission
from hardware_sims.faults import Faults
from hardware_sims.lens import Lens
from hardware_sims.lights import SimulatedLamp, SimulatedSphere
from hardware_sims.motion import SimulatedStage, SimulatedWheel
from hardware_sims.phantoms import PHANTOMS
from hardware_sims.scenes import PhantomScene, SphereOrSubject
from hardware_sims.sensor import CCD
from hardware_sims.types import PhantomError
from reconstruction import GlowingBall, Mesh, Optics

_SPHERE_LEVELS_NW_PER_MM2 = 0.0001, 0.0004, 0.0014, 0.005, 0.015, 0.0432, 0.1
_MESH_SIZES_MM = 0.3, 3.0
_SETTLED_WITHIN_C = 0.01


class SimulatedRig:
    """A simulated camera, filter wheel, rotation stage, sphere and lamp, with a phantom in view.

    The devices have the methods of real ones. A `with` block connects them, and disconnects them
    at its end. They share a simulated clock, so exposures and cooling take no real time. As on a
    real rig, the camera starts warm and unbinned, and a frame is smeared if a motor is still
    moving, so call `settle` before you expose.

    The camera is a 16-bit CCD of 1300 rows and 1340 columns that bins by 1, 2, 4 or 8, with shot
    noise, read noise, dark current, hot pixels, cosmic rays and vignetting. The phantom's light is
    computed with the SP3 model, when it is first needed.

    Parameters
    ----------
    phantom
        `cylinder`, `cube` or `thorax`.
    sources
        The sources inside the phantom, in place of its own.
    sphere_levels_nw_per_mm2
        The nominal exitance of the sphere at levels 1, 2 and so on. The sphere comes within a few
        percent of each, so read its meter. By default there are seven, from 0.0001 to 0.1.
    mesh_size_mm
        The element size of the mesh on which the light is simulated, from 0.3 to 3.
    seed
        Selects the camera's responsivities and hot pixels, and all the noise.

    Attributes
    ----------
    camera : acquisition.Camera
        The camera. It is level, and looks along +y at `centre_mm`.
    wheel : acquisition.FilterWheel
        The filter wheel, which holds `filters`.
    stage : acquisition.RotationStage
        The stage, which turns the phantom about the vertical line through `centre_mm`.
    sphere : acquisition.Sphere
        The integrating sphere. While it is on, the camera sees its port in place of the phantom.
    lamp : acquisition.Light
        The lamp for photographs.
    filters : Mapping[int, str]
        The band in each slot of the wheel, counted from 1.
    optics : reconstruction.Optics
        The phantom's true optical properties.
    spectrum : Mapping[str, float]
        The fraction of a source's power in each band.
    sources : tuple[reconstruction.GlowingBall, ...]
        The true sources.
    centre_mm : tuple[float, float, float]
        The phantom's centre in its own coordinates, which lies at the stage's origin.
    distance_mm : float
        The distance from the camera's pinhole to the stage's axis.
    focal_length_px : float
        The camera's focal length, in unbinned pixels.
    principal_point_px : tuple[float, float]
        The column and row of the optical axis, in unbinned pixels.

    Raises
    ------
    ValueError
        If the phantom is unknown, a number is out of range, or a source is not wholly inside the
        phantom.
    """

    def __init__(
        self,
        phantom: str = "cylinder",
        *,
        sources: Sequence[GlowingBall] | None = None,
        sphere_levels_nw_per_mm2: Sequence[float] = _SPHERE_LEVELS_NW_PER_MM2,
        mesh_size_mm: float = 0.8,
        seed: int = 0,
    ) -> None:
        if phantom not in PHANTOMS:
            raise PhantomError(
                f"There is no phantom {phantom!r}. The choices are {', '.join(PHANTOMS)}."
            )
        if not all(0 < level < math.inf for level in sphere_levels_nw_per_mm2):
            raise PhantomError(
                f"The sphere's levels are {list(sphere_levels_nw_per_mm2)}. Give numbers above 0."
            )
        _require_mesh_size(mesh_size_mm)
        chosen = PHANTOMS[phantom]
        own_sources = (each for each in chosen.sources if isinstance(each, GlowingBall))
        self.sources = tuple(own_sources if sources is None else sources)
        self._phantom = replace(chosen, sources=self.sources)
        self.optics: Optics = chosen.optics
        self.spectrum: Mapping[str, float] = dict(chosen.spectrum)
        self.filters: Mapping[int, str] = dict(enumerate(chosen.spectrum, start=1))
        self.centre_mm = chosen.body.centre_mm
        self.distance_mm, self.focal_length_px = 130.0, 2750.0
        self.principal_point_px = 669.5, 649.5

        faults, sensor, random = Faults(SimulatedClock()), CCD(seed), np.random.default_rng(seed)
        wheel, stage = SimulatedWheel(faults, len(self.filters)), SimulatedStage(faults)
        sphere = SimulatedSphere(faults, sphere_levels_nw_per_mm2, random)
        lamp = SimulatedLamp(faults)
        lens = Lens(sensor.shape, self.distance_mm, self.focal_length_px, self.principal_point_px)
        subject = PhantomScene(
            Emission(self._phantom, mesh_size_mm), lens, is_lit=lambda: bool(lamp.level)
        )
        scene = SphereOrSubject(lambda: sphere.true_nw_per_mm2, subject)
        sightline = Sightline(self.filters, wheel.position, stage.position)
        self._camera = SimulatedCamera(faults, sensor, scene, sightline, random)
        self.camera: Camera = self._camera
        self.wheel: FilterWheel = wheel
        self.stage: RotationStage = stage
        self.sphere: Sphere = sphere
        self.lamp: Light = lamp
        self._devices = self._camera, wheel, stage, sphere, lamp

    def __enter__(self) -> Self:
        for device in self._devices:
            device.connect()
        return self

    def __exit__(self, *_: object) -> None:
        for device in self._devices:
            device.disconnect()

    def settle(self) -> None:
        """Let simulated time pass until the motors are still and the camera is at its setpoint.

        Raises
        ------
        acquisition.HardwareError
            If the devices are not connected.
        """
        camera = self._camera
        while (
            self.wheel.is_moving()
            or self.stage.is_moving()
            or abs(camera.temperature_c() - camera.setpoint_c) > _SETTLED_WITHIN_C
        ):
            camera.clock.sleep(0.5)

    def mesh(self, size_mm: float) -> Mesh:
        """Mesh the phantom, for a reconstruction.

        Choose another size than the simulation's. A reconstruction on the very mesh that made the
        data (an inverse crime) looks more accurate than it is.

        Parameters
        ----------
        size_mm
            The element size, from 0.3 to 3.

        Returns
        -------
        reconstruction.Mesh
            A tetrahedral mesh in the phantom's own coordinates, with the labels of `optics`.

        Raises
        ------
        ValueError
            If the size is out of range.
        """
        _require_mesh_size(size_mm)
        return self._phantom.mesh(size_mm)


def _require_mesh_size(size_mm: float) -> None:
    finest_mm, coarsest_mm = _MESH_SIZES_MM
    if not finest_mm <= size_mm <= coarsest_mm:
        raise PhantomError(
            f"The mesh size is {size_mm:g} mm. Give one from {finest_mm:g} to {coarsest_mm:g} mm."
        )
