"""How each tissue absorbs and scatters light in each band."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from reconstruction.types import Floats, Indices, ReconstructionError


@dataclass(frozen=True)
class Coefficients:
    """Absorption and reduced scattering."""

    mua_per_mm: float
    musp_per_mm: float

    def __post_init__(self) -> None:
        if not (0 <= self.mua_per_mm < np.inf and 0 < self.musp_per_mm < np.inf):
            raise ReconstructionError(
                f"mua_per_mm is {self.mua_per_mm:g} and musp_per_mm is {self.musp_per_mm:g}. "
                "Absorption cannot be negative, and scattering must be above zero."
            )


@dataclass(frozen=True)
class Tissue:
    """`like` names the library's tissue that gave the coefficients, unless a table did."""

    name: str
    bands: Mapping[str, Coefficients]
    like: str | None = None


@dataclass(frozen=True, eq=False)
class Medium:
    """One band's optics in every tetrahedron: `mua_per_mm` (T,) and `musp_per_mm` (T,)."""

    mua_per_mm: Floats
    musp_per_mm: Floats
    refractive_index: float
    anisotropy: float

    @property
    def mueff_per_mm(self) -> Floats:
        """(T,): how fast diffuse light decays."""
        return np.sqrt(3 * self.mua_per_mm * self.attenuation_per_mm(1))

    def attenuation_per_mm(self, order: int) -> Floats:
        """(T,): how fast a Legendre moment of the radiance decays, for Henyey-Greenstein."""
        mus_per_mm = self.musp_per_mm / (1 - self.anisotropy)
        return self.mua_per_mm + mus_per_mm * (1 - self.anisotropy**order)


@dataclass(frozen=True)
class Optics:
    """Tissues by mesh label. One refractive index and one anisotropy hold for the whole body.

    The light of a band in `parts` is the weighted sum of the bands named there. Its own
    coefficients then only say what is typical of it. Such bands also see a layer of the library's
    skin, `skin_mm` thick, all over the body.
    """

    tissues: Mapping[int, Tissue]
    refractive_index: float = 1.37
    anisotropy: float = 0.9
    parts: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False)
    skin_mm: float = 0.0

    def __post_init__(self) -> None:
        if not (self.refractive_index >= 1 and 0 <= self.anisotropy < 1):
            raise ReconstructionError(
                f"The refractive index ({self.refractive_index:g}) must be at least 1, and the "
                f"anisotropy ({self.anisotropy:g}) at least 0 and under 1."
            )

    def require(self, labels: Indices, bands: Iterable[str]) -> None:
        """Refuse unless every one of `labels` has coefficients in every one of `bands`."""
        present = np.unique(labels).tolist()
        if unknown := [label for label in present if label not in self.tissues]:
            raise ReconstructionError(
                f"The mesh has tissue label {_listed(unknown)} with no optics; the optics cover "
                f"label {_listed(self.tissues)}. Add a row for each band."
            )
        for band in bands:
            for label in present:
                tissue = self.tissues[label]
                if band not in tissue.bands:
                    raise ReconstructionError(
                        f"Label {label} ({tissue.name}) has no optics for band {band}, only for "
                        f"{_listed(tissue.bands)}. Name the bands alike in every file."
                    )

    def scaled(self, absorption: float, scattering: float) -> "Optics":
        """With every coefficient of each kind multiplied by its factor."""

        def scale(tissue: Tissue) -> Tissue:
            bands = {
                band: Coefficients(absorption * row.mua_per_mm, scattering * row.musp_per_mm)
                for band, row in tissue.bands.items()
            }
            return replace(tissue, bands=bands)

        return replace(self, tissues={label: scale(each) for label, each in self.tissues.items()})

    def key(self, band: str) -> Hashable:
        """Equal for optics that are the same in this band."""
        rows = tuple(
            (weight, label, tissue.bands.get(part))
            for part, weight in self.parts_of(band).items()
            for label, tissue in self.tissues.items()
        )
        return rows, self.refractive_index, self.anisotropy, self.skin_mm

    def parts_of(self, band: str) -> Mapping[str, float]:
        return self.parts.get(band, {band: 1.0})

    def medium(self, labels: Indices, band: str) -> Medium:
        """Spread one band's coefficients over tetrahedra with these `labels` (T,)."""
        present, index = np.unique(labels, return_inverse=True)
        self.require(present, [band])
        rows = [self.tissues[label].bands[band] for label in present.tolist()]
        return Medium(
            np.array([row.mua_per_mm for row in rows])[index],
            np.array([row.musp_per_mm for row in rows])[index],
            self.refractive_index,
            self.anisotropy,
        )


def _listed(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))
