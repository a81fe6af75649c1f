"""The outcome of a rig's daily check, and of its acceptance test."""

from dataclasses import dataclass
from pathlib import Path

from calibration.verification import Check
from reconstruction import GlowingBall


@dataclass(frozen=True)
class Verification:
    """What `bltomo.verify` found.

    Attributes
    ----------
    recorded_s
        When the frames were taken, in seconds since 1970, UTC.
    calibration
        The name of the calibration's file.
    calibrated_s
        When that calibration was made, which tells it from any other of the same name.
    checks
        Each quantity's `name`, `unit`, `value`, `expected` value and `tolerance`, and its `problem`
        if it failed.
    """

    recorded_s: float
    calibration: str
    calibrated_s: float
    checks: tuple[Check, ...]

    @property
    def problems(self) -> list[str]:
        """A sentence for each check that failed."""
        return [check.problem for check in self.checks if check.problem]

    @property
    def has_passed(self) -> bool:
        """Whether the rig still matches its calibration."""
        return not self.problems


@dataclass(frozen=True)
class Acceptance:
    """What `bltomo.accept` found. If no source was found, the errors are `None`.

    Attributes
    ----------
    directory
        The folder with the session, its result and `acceptance.json`.
    source
        The known source.
    sources_found
        How many sources the reconstruction lists.
    position_error_mm
        The distance from the known source to the strongest that was found.
    position_sd_mm
        The length of that one's error bar.
    power_error_share
        The relative error of its power.
    power_sd_share
        The standard deviation of its power, relative to the known power.
    problems
        A sentence for each limit that was exceeded.
    """

    directory: Path
    source: GlowingBall
    sources_found: int
    position_error_mm: float | None
    position_sd_mm: float | None
    power_error_share: float | None
    power_sd_share: float | None
    problems: tuple[str, ...]

    @property
    def has_passed(self) -> bool:
        """Whether one source was found, within the limits."""
        return not self.problems
