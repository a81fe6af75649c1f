"""How each tissue absorbs and scatters light in each band."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from reconstruction.types import Floats, Indices, ReconstructionError


@dataclass(frozen=True)
class Coefficients:
    """The optical coefficients of one tissue in one band.

    Parameters
    ----------
    mua_per_mm
        The absorption coefficient μa, 0 or more.
    musp_per_mm
        The reduced scattering coefficient μs′, above 0.

    Raises
    ------
    ReconstructionError
        If either is out of range or not finite.
    """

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
    """A tissue, with its optical coefficients in each band.

    Parameters
    ----------
    name
        The name by which results and regions refer to it.
    bands
        The coefficients, by the name of the band.
    like
        The tissue of the built-in library from which bltomo computed the coefficients. It is set
        by `library_optics`. Leave it as `None` for coefficients of your own.
    """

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
        """(T,): the effective attenuation coefficient, at which diffuse light decays."""
        return np.sqrt(3 * self.mua_per_mm * self.attenuation_per_mm(1))

    def attenuation_per_mm(self, order: int) -> Floats:
        """(T,): the attenuation of that Legendre moment of the radiance.

        The phase function is Henyey-Greenstein's. Order 1 gives the transport coefficient, μa +
        μs′.
        """
        per_musp = (1 - self.anisotropy**order) / (1 - self.anisotropy)
        return self.mua_per_mm + per_musp * self.musp_per_mm


@dataclass(frozen=True)
class Optics:
    """The optical properties of a body.

    Parameters
    ----------
    tissues
        The tissue of each label in the mesh.
    refractive_index
        That of the whole body, 1 or more. The outside is air.
    anisotropy
        The mean cosine g of the scattering angle in the whole body, from 0 to under 1.
    parts
        The bands that are modelled as a weighted sum of a few wavelengths. For each, it gives the
        weight of each part, by the name under which the tissues list that part's coefficients. The
        band's own coefficients are then only typical values. `library_optics` fills this in.
    skin_mm
        The thickness of a layer of the library's skin that covers the body. It applies only to the
        parts that bltomo made for tissues from its library.

    Raises
    ------
    ReconstructionError
        If the refractive index or the anisotropy is out of range.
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
        """Check that every label has coefficients in every band.

        Parameters
        ----------
        labels
            Tissue labels, such as a mesh's `labels`.
        bands
            The names of the bands.

        Raises
        ------
        ReconstructionError
            If any coefficients are missing.
        """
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
                if not hasattr(row := tissue.bands[band], "mua_per_mm"):
                    raise ReconstructionError(
                        f"Label {label} ({tissue.name}) has {row!r} in band {band}. Give "
                        "Coefficients(mua_per_mm, musp_per_mm)."
                    )

    def scaled(self, absorption: float, scattering: float) -> "Optics":
        """Scale the coefficients of every tissue in every band.

        Parameters
        ----------
        absorption
            The factor on μa.
        scattering
            The factor on μs′.

        Returns
        -------
        Optics
            A copy with the scaled coefficients.
        """

        def scale(tissue: Tissue) -> Tissue:
            bands = {
                band: Coefficients(absorption * row.mua_per_mm, scattering * row.musp_per_mm)
                for band, row in tissue.bands.items()
            }
            return replace(tissue, bands=bands)

        return replace(self, tissues={label: scale(each) for label, each in self.tissues.items()})

    def key(self, band: str) -> Hashable:
        """Make a cache key for the optics of one band.

        Parameters
        ----------
        band
            The name of the band.

        Returns
        -------
        Hashable
            A value that is equal for optics that are the same in this band.
        """
        rows = tuple(
            (weight, label, tissue.bands.get(part))
            for part, weight in self.parts_of(band).items()
            for label, tissue in self.tissues.items()
        )
        return rows, self.refractive_index, self.anisotropy, self.skin_mm

    def parts_of(self, band: str) -> Mapping[str, float]:
        """List the parts of which a band is the weighted sum.

        Parameters
        ----------
        band
            The name of the band.

        Returns
        -------
        Mapping
            The weight of each part, by name. A band that is not split is its own part, with weight
            1.
        """
        return self.parts.get(band, {band: 1.0})

    def medium(self, labels: Indices, band: str) -> Medium:
        """Look up one band's coefficients for each tetrahedron, without any skin layer.

        Parameters
        ----------
        labels
            The tissue label of each tetrahedron (T,).
        band
            The name of the band, or of a part of one.

        Returns
        -------
        Medium
            It has `mua_per_mm`, `musp_per_mm` and the effective attenuation `mueff_per_mm`, each
            (T,).

        Raises
        ------
        ReconstructionError
            If a label has no coefficients in the band.
        """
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
