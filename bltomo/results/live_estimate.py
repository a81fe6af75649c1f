"""An estimate of the sources that is made while the scan goes on."""

from dataclasses import dataclass, field

from reconstruction.geometry.surface import Surface
from reconstruction.result import Source


@dataclass(frozen=True)
class LiveEstimate:
    """A quick estimate of the sources, from the frames that a running scan has taken so far.

    `scan` passes these to its `live` callback. They are a guide for the operator: the result to
    publish is that of `replay`.

    Attributes
    ----------
    sources
        The sources as `reconstruction.Source`, strongest first, with their standard deviations.
    frames
        How many bioluminescence frames the estimate uses. Darks and photographs are not counted.
    planned_frames
        How many bioluminescence frames the whole scan will have.
    explains_the_light
        False if the sources leave much of the measured light unexplained.
    duration_s
        How long the estimate took to compute, in seconds.
    skin
        The subject's surface, in the sources' coordinates. Its `nodes_mm` has shape (N, 3), and its
        `triangles`, of shape (F, 3), index those nodes.
    """

    sources: tuple[Source, ...]
    frames: int
    planned_frames: int
    explains_the_light: bool
    duration_s: float
    skin: Surface = field(repr=False, compare=False)
