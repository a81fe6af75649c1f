"""A hook through which the caller can add warnings to a run, but cannot control it."""

from collections.abc import Iterable

from acquisition.plans.plan import Step
from acquisition.sessions.records import Identity
from acquisition.types import Pixels


class Advisor:
    """The warnings that these methods return are shown to the operator, and logged."""

    def on_connecting(self, identity: Identity, now_s: float) -> Iterable[str]:
        return ()

    def on_frame(self, step: Step, pixels: Pixels) -> Iterable[str]:
        return ()
