"""The prior on the tissues' optical coefficients.

The logarithm of every coefficient is linear in a few standard normal variates. Some belong to one
tissue, and some are shared by all, as an animal's oxygenation is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.optics.band_parts import wavelength_nm
from reconstruction.optics.coefficients import Medium
from reconstruction.optics.tissue_library import TISSUES, Composition, library_name
from reconstruction.problem import Problem
from reconstruction.types import Floats

# Standard deviations: of the logarithm, except for oxygenation and the scattering power.
_BLOOD_SD, _OXYGENATION_SD, _SCATTERING_SD, _SCATTERING_POWER_SD = 0.4, 0.1, 0.3, 0.4
_TABLE_SD, _TABLE_BAND_SD = 0.15, 0.035
_STAND_IN_FACTOR, _TUMOUR_FACTOR = 2.0, 1.5
_SHARED_VARIANCE, _SHARED_TABLE_VARIANCE = 0.15, 0.5
_SKIN_FACTOR = 1.7  # its thickness is uncertain too
TUMOUR, SKIN, EVERY_TISSUE = "the tumour", "the skin", "every tissue"


@dataclass(frozen=True)
class Part:
    """One wavelength of a band, or a whole tabulated band, with its `share` of the power."""

    band: str
    name: str
    share: float


@dataclass(frozen=True, eq=False)
class Variate:
    """What one standard deviation adds to ln μa and ln μs′ (W, C)."""

    tissue: str
    quantity: str
    absorption: Floats
    scattering: Floats


@dataclass(frozen=True, eq=False)
class OpticsPrior:
    """For W `parts` and C tissues: the mesh's labels in order, then any skin and tumour."""

    parts: tuple[Part, ...]
    names: tuple[str, ...]
    mua_per_mm: Floats
    musp_per_mm: Floats
    variates: tuple[Variate, ...]
    refractive_index: float
    anisotropy: float

    @property
    def is_in_vivo(self) -> bool:
        return self.names[-1] == TUMOUR

    @property
    def has_tumour_optics(self) -> bool:
        """Whether focal sources have optics of their own, which exact optics rule out."""
        return self.is_in_vivo and bool(self.variates)

    def slopes(self, quantity: str) -> Floats:
        """(variates, ...): one field of every variate."""
        slopes = [getattr(each, quantity) for each in self.variates]
        return np.reshape(slopes, (-1, *self.mua_per_mm.shape))

    def at(self, variates: Floats) -> "OpticsPrior":
        """A copy with the coefficients that these values of the variates give."""
        absorption, scattering = (
            np.tensordot(variates, self.slopes(quantity), 1)
            for quantity in ("absorption", "scattering")
        )
        return replace(
            self,
            mua_per_mm=self.mua_per_mm * np.exp(absorption),
            musp_per_mm=self.musp_per_mm * np.exp(scattering),
        )

    def medium(self, part: int, fractions: Floats) -> Medium:
        """One wavelength's optics in tetrahedra with the tissue `fractions` (T, C)."""
        return Medium(
            fractions @ self.mua_per_mm[part],
            fractions @ self.musp_per_mm[part],
            self.refractive_index,
            self.anisotropy,
        )


def optics_prior(problem: Problem) -> OpticsPrior:
    """Library tissues imply a living animal, so the prior also covers its skin and tumours."""
    optics, mesh, share = problem.optics, problem.mesh, problem.uncertainty.optics_share
    parts = tuple(
        Part(band, name, band_share * weight)
        for band, band_share in problem.spectrum.items()
        for name, weight in optics.parts_of(band).items()
    )
    tissues = [optics.tissues[label] for label in mesh.tissue_labels.tolist()]
    rows = [[tissue.bands[part.name] for part in parts] for tissue in tissues]
    names, likes = [each.name for each in tissues], [each.like for each in tissues]
    widths = [1 if it.like in (None, library_name(it.name)) else _STAND_IN_FACTOR for it in tissues]
    at_nm = np.array([wavelength_nm(part.name) or np.nan for part in parts])
    if is_in_vivo := any(likes):
        rows += [[TISSUES[like].at(nm) for nm in at_nm] for like in ("skin", "tumour")]
        names, likes = [*names, SKIN, TUMOUR], [*likes, "skin", "tumour"]
        widths += [_SKIN_FACTOR, _TUMOUR_FACTOR]
    mua, musp = np.transpose([[(it.mua_per_mm, it.musp_per_mm) for it in row] for row in rows])

    spreads = [
        _spreads(TISSUES[like] if like else None, at_nm, parts, width, share)
        for like, width in zip(likes, widths, strict=True)
    ]
    shared = _SHARED_VARIANCE if is_in_vivo and share is None else _SHARED_TABLE_VARIANCE
    variates = tuple(_variates(names, spreads, shared)) if share != 0 else ()
    boundary = optics.refractive_index, optics.anisotropy
    return OpticsPrior(parts, tuple(names), mua, musp, variates, *boundary)


def _spreads(
    tissue: Composition | None,
    at_nm: Floats,
    parts: tuple[Part, ...],
    width: float,
    share: float | None,
) -> dict[str, Floats]:
    """For each quantity, what one standard deviation adds to ln μa and ln μs′ (2, W)."""
    ones = np.ones(len(parts))
    if tissue is None:
        sd = _TABLE_SD if share is None else math.log1p(share)
        spreads = {"absorption": np.outer([sd, 0], ones), "scattering": np.outer([0, sd], ones)}
        for band in dict.fromkeys(part.band for part in parts):
            own = _TABLE_BAND_SD / _TABLE_SD * sd * np.array([it.band == band for it in parts])
            spreads[f"absorption in band {band}"] = np.outer([1, 0], own)
        return spreads
    mua = tissue.mua_per_mm(at_nm)
    saturated, venous = (replace(tissue, oxygenated_share=x).mua_per_mm(at_nm) for x in (1, 0))
    blood = 1 - replace(tissue, blood_share=0).mua_per_mm(at_nm) / mua
    scale = 1 if share is None else math.log1p(share) / _BLOOD_SD
    return {
        "absorption": scale * np.outer([width * _BLOOD_SD, 0], blood),
        "oxygenation": scale * np.outer([_OXYGENATION_SD, 0], (saturated - venous) / mua),
        "scattering": scale * np.outer([0, width * _SCATTERING_SD], ones),
        "scattering power": scale * np.outer([0, _SCATTERING_POWER_SD], np.log(620 / at_nm)),
    }


def _variates(
    names: list[str], spreads: list[dict[str, Floats]], shared_variance: float
) -> Iterator[Variate]:
    for quantity in dict.fromkeys(quantity for each in spreads for quantity in each):
        nothing = np.zeros_like(spreads[0]["absorption"])
        every = np.stack([each.get(quantity, nothing) for each in spreads], axis=-1)
        yield Variate(EVERY_TISSUE, quantity, *math.sqrt(shared_variance) * every)
        for name, is_own in zip(names, np.eye(len(names)), strict=True):
            if (own := math.sqrt(1 - shared_variance) * every * is_own).any():
                yield Variate(name, quantity, *own)
