"""The prior on the tissues' optical coefficients.

The logarithm of every coefficient is linear in a few standard normal variates. Some belong to one
tissue, and some are shared by all, as an animal's oxygenation is.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.inference.priors.constants import Priors
from reconstruction.inference.priors.names import Name
from reconstruction.optics.band_parts import wavelength_nm
from reconstruction.optics.coefficients import Medium
from reconstruction.optics.tissue_library import TISSUES, Composition, library_name
from reconstruction.problem import Problem
from reconstruction.types import Floats

TUMOUR, SKIN, EVERY_TISSUE = "the tumour", "the skin", "every tissue"


@dataclass(frozen=True)
class Part:
    """One wavelength of a band, or a whole tabulated band, with its `share` of the power."""

    band: str
    name: str
    share: float


@dataclass(frozen=True, eq=False)
class Variate:
    """What one standard deviation adds to ln μa and ln μs′ (W, C).

    The number in its `name` is its tissue's index, or `None` if all the tissues share it.
    """

    name: Name
    absorption: Floats
    scattering: Floats


@dataclass(frozen=True, eq=False)
class OpticsPrior:
    """For W `parts` and C tissues: the mesh's labels in order, then in vivo skin and tumour."""

    parts: tuple[Part, ...]
    names: tuple[str, ...]
    mua_per_mm: Floats
    musp_per_mm: Floats
    variates: tuple[Variate, ...]
    refractive_index: float
    anisotropy: float
    is_in_vivo: bool

    @property
    def skin(self) -> int | None:
        """The skin's index among the tissues, if there is one."""
        return len(self.names) - 2 if self.is_in_vivo else None

    @property
    def has_tumour_optics(self) -> bool:
        """Whether focal sources have optics of their own, which exact optics rule out."""
        return self.is_in_vivo and bool(self.variates)

    def slopes(self, quantity: str) -> Floats:
        """(variates, ...): one field of every variate."""
        slopes = [getattr(each, quantity) for each in self.variates]
        return np.reshape(slopes, (-1, *self.mua_per_mm.shape))

    def at(self, values: Mapping[Name, float]) -> "OpticsPrior":
        """A copy with the coefficients that these `values` give. Any other variate is 0."""
        variates = [values.get(each.name, 0.0) for each in self.variates]
        absorption, scattering = (
            np.tensordot(variates, self.slopes(quantity), 1)
            for quantity in ("absorption", "scattering")
        )
        return replace(
            self,
            mua_per_mm=self.mua_per_mm * np.exp(absorption),
            musp_per_mm=self.musp_per_mm * np.exp(scattering),
        )

    def media(self, fractions: Floats, mottle: Floats | float = 1.0) -> list[Medium]:
        """Each wavelength's optics for the tissue `fractions` (T, C). `mottle` (T,) scales μa."""
        mua, musp = np.vsplit(
            np.vstack([self.mua_per_mm, self.musp_per_mm], dtype=fractions.dtype) @ fractions.T, 2
        )
        mua *= mottle
        pairs = zip(mua, musp, strict=True)
        return [Medium(*pair, self.refractive_index, self.anisotropy) for pair in pairs]


def optics_prior(problem: Problem, priors: Priors) -> OpticsPrior:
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
    stands_in = [it.like not in (None, library_name(it.name)) for it in tissues]
    widths = [priors.stand_in_factor if it else 1 for it in stands_in]
    at_nm = np.array([wavelength_nm(part.name) or np.nan for part in parts])
    if is_in_vivo := any(likes):
        rows += [[TISSUES[like].at(nm) for nm in at_nm] for like in ("skin", "tumour")]
        names, likes = [*names, SKIN, TUMOUR], [*likes, "skin", "tumour"]
        widths += [priors.skin_factor, priors.tumour_factor]
    mua, musp = np.transpose([[(it.mua_per_mm, it.musp_per_mm) for it in row] for row in rows])

    spreads = [
        _spreads(TISSUES[like] if like else None, at_nm, parts, width, share, priors)
        for like, width in zip(likes, widths, strict=True)
    ]
    is_published = is_in_vivo and share is None
    shared = priors.shared_variance if is_published else priors.shared_table_variance
    variates = tuple(_variates(names, spreads, shared)) if share != 0 else ()
    boundary = optics.refractive_index, optics.anisotropy
    return OpticsPrior(parts, tuple(names), mua, musp, variates, *boundary, is_in_vivo)


def _spreads(
    tissue: Composition | None,
    at_nm: Floats,
    parts: tuple[Part, ...],
    width: float,
    share: float | None,
    priors: Priors,
) -> dict[str, Floats]:
    """For each quantity, what one standard deviation adds to ln μa and ln μs′ (2, W)."""
    ones = np.ones(len(parts))
    if tissue is None:
        sd = priors.table_sd if share is None else math.log1p(share)
        band_sd = priors.table_band_sd / priors.table_sd * sd
        spreads = {"absorption": np.outer([sd, 0], ones), "scattering": np.outer([0, sd], ones)}
        for band in dict.fromkeys(part.band for part in parts):
            own = band_sd * np.array([it.band == band for it in parts])
            spreads[f"absorption in band {band}"] = np.outer([1, 0], own)
        return spreads
    mua = tissue.mua_per_mm(at_nm)
    saturated, venous = (replace(tissue, oxygenated_share=x).mua_per_mm(at_nm) for x in (1, 0))
    blood = 1 - replace(tissue, blood_share=0).mua_per_mm(at_nm) / mua
    scale = 1 if share is None else math.log1p(share) / priors.blood_sd
    return {
        "absorption": scale * np.outer([width * priors.blood_sd, 0], blood),
        "oxygenation": scale * np.outer([priors.oxygenation_sd, 0], (saturated - venous) / mua),
        "scattering": scale * np.outer([0, width * priors.scattering_sd], ones),
        "scattering power": scale * np.outer([0, priors.scattering_power_sd], np.log(620 / at_nm)),
    }


def _variates(
    names: list[str], spreads: list[dict[str, Floats]], shared_variance: float
) -> Iterator[Variate]:
    for quantity in dict.fromkeys(quantity for each in spreads for quantity in each):
        nothing = np.zeros_like(spreads[0]["absorption"])
        every = np.stack([each.get(quantity, nothing) for each in spreads], axis=-1)
        yield Variate(Name(EVERY_TISSUE, quantity), *math.sqrt(shared_variance) * every)
        for index, is_own in enumerate(np.eye(len(names))):
            if (own := math.sqrt(1 - shared_variance) * every * is_own).any():
                yield Variate(Name(names[index], quantity, number=index), *own)
