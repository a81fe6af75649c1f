"""What a cohort keeps of each measurement. It is small, to pass between processes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bltomo.visit import Visit
from reconstruction import OrganPower, Source


@dataclass(frozen=True)
class Member:
    """`name` is that of its result's folder. The last three replace what its `file` says.

    `animal` counts from the left of an IVIS image.
    """

    name: str
    file: Path
    visit: Visit
    measurement: Path | None = None
    animal: int | None = None


@dataclass(frozen=True)
class Outcome:
    """`error` says why there is no result. `checksum` is the same for the same measurement."""

    name: str
    file: Path
    visit: Visit
    sources: tuple[Source, ...] = ()
    warnings: tuple[str, ...] = ()
    explains_the_light: bool = False
    checksum: str | None = None
    error: str | None = None
    organs: tuple[OrganPower, ...] = ()

    @property
    def status(self) -> str:
        if self.error:
            return "failed"
        if not self.explains_the_light:
            return "poor fit"
        return "ok" if self.sources else "no source"

    def total(self, quantity: str, tissue: str | None = None) -> float | None:
        """Of a field of the sources. Their errors add too, since most of those go together."""
        values = [getattr(it, quantity) for it in self.sources if tissue in (None, it.tissue)]
        return None if self.error or None in values else float(sum(values))

    def power_nw(self, tissue: str | None = None) -> float:
        return self.total("power_nw", tissue) or 0.0

    def volume_mm3(self) -> tuple[float, float, float] | None:
        """Of its focal sources together: the best estimate, and the two ends of its range."""
        sized = [
            (it.volume_mm3, *it.volume_range_mm3) for it in self.sources if it.volume_range_mm3
        ]
        if not sized:
            return None
        best, low, high = np.sum(np.array(sized, float), axis=0).tolist()
        return best, low, high
