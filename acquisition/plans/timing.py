"""How long to wait, and how often to try again. None of this changes what a frame means."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """The wait before a retry starts at `retry_wait_s`, and doubles each time.

    A motor's `settle_s` is the minimum wait for any of its moves. With `retake_unlit`, a frame is
    taken again if it is dark although the others imply that it should show light.
    """

    retries: int = 6
    retry_wait_s: float = 2.0
    connect_timeout_s: float = 120.0
    reply_timeout_s: float = 20.0
    readout_timeout_s: float = 90.0
    move_timeout_s: float = 120.0
    cooling_timeout_s: float = 7200.0
    recooling_timeout_s: float = 1500.0
    pause_timeout_s: float = 3600.0
    wheel_settle_s: float | None = None
    stage_settle_s: float | None = None
    test_exposure_s: float = 0.01
    retake_unlit: bool = True
