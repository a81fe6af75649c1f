"""What a dry run finds, and how that is said."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bltomo.planning.expectation import ExpectedErrors


@dataclass(frozen=True)
class DryRun:
    """The frames that a scan would take, and how long it would last.

    Attributes
    ----------
    frames
        Each frame's description and exposure in seconds, in order. An automatic exposure is counted
        at its longest.
    automatic_bands
        The bands whose exposure is chosen at the rig, from test frames.
    duration_s
        The estimated time for exposures, readout and moves. Cooling the camera is not included.
    warnings
        Warnings about the study, the rig and the calibration.
    animal_minutes
        The part of that time for which the animal is in the box.
    animal_waits_for_cooling
        Whether the animal is also in the box while the camera cools.
    is_adaptive
        Whether the scan chooses its own frames. Then `frames` has those that it would choose for
        the source of `expected_errors`, or without that only those that it always takes.
    expected_errors
        The error bars that one steady source should get, if they were asked for.
    """

    frames: tuple[tuple[str, float], ...]
    automatic_bands: tuple[str, ...]
    duration_s: float
    warnings: tuple[str, ...]
    animal_minutes: float = 0.0
    animal_waits_for_cooling: bool = True
    is_adaptive: bool = False
    expected_errors: "ExpectedErrors | None" = None

    def sentences(self) -> Iterator[str]:
        """Describe the times and the error bars.

        Yields
        ------
        str
            One or two whole sentences.
        """
        is_longest = self.automatic_bands and not (self.is_adaptive and self.expected_errors)
        if self.is_adaptive:
            yield "The scan chooses its own frames of light, so they will differ for each animal."
        elif self.automatic_bands:
            bands = ", ".join(self.automatic_bands)
            yield f"The exposures of {bands} are automatic, and may be shorter."
        minutes, seconds = divmod(round(self.duration_s), 60)
        about = "at most about" if is_longest else "about"
        frames = len(self.frames)
        yield f"{frames} frames in {about} {minutes} min {seconds} s, once the camera is cold."
        cooling = ", and also while the camera cools" * self.animal_waits_for_cooling
        yield f"The animal is in the box for {about} {self.animal_minutes:.1f} minutes{cooling}."
        if errors := self.expected_errors:
            source = errors.source
            yield (
                f"For a steady source of {source.power_nw:g} nW at {[*source.position_mm]} mm, "
                f"which is {errors.depth_mm:.1f} mm deep, expect error bars of about "
                f"{errors.position_sd_mm:.2f} mm and {errors.power_sd_share:.0%}. A further source "
                f"would be found from about {errors.detection_limit_nw:.2g} nW in half of the body."
            )
