"""A way for the caller to judge a run as it goes, without a say in it."""

from collections.abc import Iterable

from acquisition.plans.plan import Step
from acquisition.sessions.records import Identity
from acquisition.types import Pixels


class Advisor:
    """Looks over a run's shoulder. Its warnings are told to the operator, and logged."""

    def on_connecting(self, identity: Identity, now_s: float) -> Iterable[str]:
        return ()

    def on_frame(self, step: Step, pixels: Pixels) -> Iterable[str]:
        return ()
