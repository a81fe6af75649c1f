"""An estimate of the sources that is made while the scan goes on."""

from dataclasses import dataclass, field

from reconstruction.geometry.surface import Surface
from reconstruction.result import Source


@dataclass(frozen=True)
class LiveEstimate:
    """The sources as the frames so far show them. It is a guide: quote `replay`'s result.

    Attributes
    ----------
    sources
        Strongest first, each with its error bars.
    frames, planned_frames
        How many light frames it rests on, and how many the scan will have.
    explains_the_light
        False if the sources leave much of the light unexplained.
    duration_s
        How long it took to make.
    skin
        The subject's surface, in the sources' coordinates.
    """

    sources: tuple[Source, ...]
    frames: int
    planned_frames: int
    explains_the_light: bool
    duration_s: float
    skin: Surface = field(repr=False, compare=False)
