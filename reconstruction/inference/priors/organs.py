"""How far an animal's own organs may lie from those of an atlas that was fitted to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from reconstruction.inference.priors import POSITIVE, Tuned, check_constants

_SHIFTS_MM = {"bone": 0.4, "brain": 0.6, "lung": 0.5, "heart": 1.2, "liver": 0.8, "bowel": 1.0}
_SHIFTS_MM |= dict.fromkeys(("kidney", "spleen", "stomach"), 1.5)
_SIZES = {"brain": 0.04, "lung": 0.08, "heart": 0.06, "liver": 0.1, "bowel": 0.12}
_SIZES |= {"kidney": 0.13, "spleen": 0.18, "stomach": 0.2}
_TYPICAL = {"liver": 0.93, "kidney": 0.9, "spleen": 0.9}


@dataclass(frozen=True)
class OrganSpreads:
    """The prior on the organs' layout. Each spread is one standard deviation.

    Attributes
    ----------
    roll_sd_deg, slide_sd_mm
        How far all the viscera may be rolled about the body's axis, and moved along it.
    warp_sd_mm, warp_mm
        The spread along each axis of a smooth warp of all the organs, and its correlation length.
    shift_sds_mm, size_sds
        The further spread of each organ's position along each axis, and that of the logarithm of
        its length, by its name in the tissue library.
    typical_sizes
        The median length of an organ over the atlas's, if that is not 1. Digimouse's liver, kidneys
        and spleen are large for a mouse.
    ripple_share, ripple_mm
        How far an organ's border may ripple, relative to its shift, and the correlation length.
    mottle_sd, mottle_mm
        The spread of a smooth random factor on the viscera's absorption, which stands for their
        contents and for what the layouts leave out, and the size of its patches.
    seen_shift_sd_mm, seen_size_sd
        These take the place of all the shifts and sizes above for a solid organ that a CT showed.
    """

    roll_sd_deg: Tuned[float] = 15.0
    slide_sd_mm: Tuned[float] = 2.0
    warp_sd_mm: Tuned[float] = 0.8
    warp_mm: Tuned[float] = 7.0
    shift_sds_mm: Tuned[Mapping[str, float]] = field(default_factory=_SHIFTS_MM.copy)
    size_sds: Tuned[Mapping[str, float]] = field(default_factory=_SIZES.copy)
    typical_sizes: Tuned[Mapping[str, float]] = field(default_factory=_TYPICAL.copy)
    ripple_share: Tuned[float] = 0.8
    ripple_mm: Tuned[float] = 3.0
    mottle_sd: Tuned[float] = 0.6
    mottle_mm: Tuned[float] = 4.0
    seen_shift_sd_mm: Tuned[float] = 0.5
    seen_size_sd: Tuned[float] = 0.05

    def __post_init__(self) -> None:
        sizes = "warp_mm", "ripple_mm", "mottle_mm", "typical_sizes"
        check_constants(self, dict.fromkeys(sizes, POSITIVE))

    def sd_mm(self, organ: str) -> float:
        """About how far that organ's centre may be from the atlas's, along each axis."""
        return math.hypot(self.shift_sds_mm.get(organ, 0), self.warp_sd_mm, self.slide_sd_mm / 2)
