"""A cohort's record of each measurement. It is kept small, to pass between processes."""

from dataclasses import astuple, dataclass, field
from pathlib import Path

import numpy as np

from bltomo.cohort.body import Body
from bltomo.visit import Visit
from reconstruction import OrganPower, Source


@dataclass(frozen=True)
class Remarks:
    """What a table says of a measurement, beyond who it is of. A text that is not given is empty.

    Attributes
    ----------
    view, reporter
        Such as `"dorsal"` and `"firefly"`. Measurements that differ in either are never pooled.
    exclude
        The reason for leaving the measurement out of the statistics.
    fate
        What became of the animal, such as `"culled"`.
    """

    view: str = ""
    reporter: str = ""
    exclude: str = ""
    fate: str = ""

    @property
    def kind(self) -> tuple[str, str]:
        """Equal for the measurements that may be pooled."""
        return self.view.casefold(), self.reporter.casefold()

    def over(self, other: "Remarks") -> "Remarks":
        """These remarks, with their empty ones taken from `other`."""
        return Remarks(*(a or b for a, b in zip(astuple(self), astuple(other), strict=True)))


NO_REMARKS = Remarks()


@dataclass(frozen=True)
class Member:
    """One measurement of a cohort, before it is reconstructed.

    `name` is that of its result folder. `visit`, `measurement` and `animal` override what its
    `file` says. `animal` counts from the left of an IVIS image. `slot` counts the nose
    cones instead, empty or not.
    """

    name: str
    file: Path
    visit: Visit
    measurement: Path | None = None
    animal: int | None = None
    slot: int | None = None
    remarks: Remarks = NO_REMARKS


@dataclass(frozen=True)
class Outcome:
    """The result of one measurement of a cohort, or the reason why it has none.

    Attributes
    ----------
    name
        The name of its result folder.
    file
        The session or study file.
    visit
        Who was imaged, and when.
    sources
        The sources that were found, strongest first.
    warnings
        The warnings of its result.
    explains_the_light
        False if the sources leave much of the measured light unexplained.
    checksum
        A digest of its input data, by which copies of one measurement are recognised.
    error
        Why it failed, or `None` if it did not.
    organs
        The power in each tissue, from the default method.
    remarks
        The `view`, `reporter`, `exclude` and `fate` that the cohort's table gives it.
    own_sd_shares
        For each source, the relative standard deviation of its power without the errors that an
        animal's days share: its optics, the spectrum and the calibration.
    body
        The outline and the organs' centres, by which sources of different days are compared.
    is_ivis
        Whether its images are from an IVIS.
    """

    name: str
    file: Path
    visit: Visit
    sources: tuple[Source, ...] = ()
    warnings: tuple[str, ...] = ()
    explains_the_light: bool = False
    checksum: str | None = None
    error: str | None = None
    organs: tuple[OrganPower, ...] = ()
    remarks: Remarks = NO_REMARKS
    own_sd_shares: tuple[float, ...] = field(default=(), repr=False)
    body: Body | None = field(default=None, repr=False, compare=False)
    is_ivis: bool = False

    @property
    def status(self) -> str:
        """One of `"ok"`, `"no source"`, `"poor fit"` and `"failed"`."""
        if self.error:
            return "failed"
        if not self.explains_the_light:
            return "poor fit"
        return "ok" if self.sources else "no source"

    def total(self, quantity: str, tissue: str | None = None) -> float | None:
        """Sum a field of `Source` over all the sources, or over those in one `tissue`.

        Standard deviations add linearly too, because the sources' errors are mostly correlated. The
        sum is `None` if the measurement failed, or if a source lacks the field.
        """
        values = [getattr(it, quantity) for it in self.sources if tissue in (None, it.tissue)]
        return None if self.error or None in values else float(sum(values))

    def power_nw(self, tissue: str | None = None) -> float:
        """The summed power of all the sources, or of those in one `tissue`. It is 0 with none."""
        return self.total("power_nw", tissue) or 0.0

    def own_sd_nw(self, tissue: str | None = None) -> float:
        """The standard deviation of `power_nw`, from the errors that differ from day to day."""
        pairs = zip(self.sources, self.own_sd_shares, strict=False)
        return sum(it.power_nw * share for it, share in pairs if tissue in (None, it.tissue))

    def volume_mm3(self) -> tuple[float, float, float] | None:
        """The focal sources' summed volume: the best estimate, then the ends of its range."""
        sized = [
            (it.volume_mm3, *it.volume_range_mm3) for it in self.sources if it.volume_range_mm3
        ]
        if not sized:
            return None
        best, low, high = np.sum(np.array(sized, float), axis=0).tolist()
        return best, low, high
