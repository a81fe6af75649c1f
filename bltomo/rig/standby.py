"""Keep a camera connected between runs, because one that is released may warm up."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, cast

from acquisition import Camera, HardwareError
from bltomo.rig.build_context import BuildContext
from hardware_sims.camera import SimulatedCamera

_RELEASE_S = 30.0


class Standby:
    """Holds the camera of the last run, and that rig's lock, until it is released."""

    def __init__(self) -> None:
        self._key: str | None = None
        self._camera: Camera | None = None
        self._context: BuildContext | None = None
        self._name: str | None = None  # what the camera answered, while it is connected
        self._lock = ExitStack()

    @property
    def holds_a_camera(self) -> bool:
        return self._name is not None

    def prepare(self, key: str, context: BuildContext) -> None:
        """Call this before any device is built. `key` stands for the camera's settings."""
        if key != self._key:
            self.release()
        if self._context and "micro_manager" in vars(self._context):  # its devices share one core
            context.micro_manager = self._context.micro_manager
        self._key, self._context = key, context

    def camera(self, build: Callable[[], Camera], lock: AbstractContextManager[None]) -> Camera:
        if self._camera is None or isinstance(self._camera, SimulatedCamera):
            # A simulated one is built for each scene, and takes over only the last one's cold.
            earlier, self._camera, self._name = self._camera, build(), None
            if isinstance(self._camera, SimulatedCamera) and isinstance(earlier, SimulatedCamera):
                self._camera.stay_at(earlier.setpoint_c)
            elif not isinstance(self._camera, SimulatedCamera):
                self._lock.enter_context(lock)
        return cast(Camera, _Lent(self._camera, self._connect))

    def release(self) -> None:
        camera, was_connected = self._camera, self.holds_a_camera
        self._key = self._camera = self._context = self._name = None
        with self._lock, suppress(HardwareError, TimeoutError):
            if camera and was_connected:
                camera.clock.within(_RELEASE_S, camera.disconnect)

    def _connect(self, *, anew: bool) -> str:
        camera = self._camera
        assert camera is not None
        if self._name is not None:
            with suppress(HardwareError):
                if not anew:
                    camera.temperature_c()  # it may have been switched off meanwhile
                    return self._name
            self._name = None
            with suppress(HardwareError):
                camera.disconnect()
        self._name = camera.connect()
        return self._name


class _Lent:
    """The camera, for one run. It is truly disconnected only if the run then connects it again."""

    def __init__(self, camera: Camera, connect: Callable[..., str]) -> None:
        self._camera, self._connect, self._was_given_back = camera, connect, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._camera, name)

    def connect(self) -> str:
        return self._connect(anew=self._was_given_back)

    def disconnect(self) -> None:
        self._was_given_back = True


STANDBY: ContextVar[Standby | None] = ContextVar("standby", default=None)


@contextmanager
def keeping_cold() -> Iterator[Standby]:
    """Keep the camera connected and cold from one run to the next, within a `with` block.

    Its shutter is closed between the runs, and no other program can use a real rig meanwhile. The
    camera is released at the end of the block, or when a run has other settings for it.

    Yields
    ------
    Standby
        Its `release` method gives the camera up sooner.
    """
    token = STANDBY.set(standby := Standby())
    try:
        yield standby
    finally:
        STANDBY.reset(token)
        standby.release()
