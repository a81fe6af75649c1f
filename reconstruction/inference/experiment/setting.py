"""The data, the body and the priors of one reconstruction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from reconstruction.cache import cached
from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from reconstruction.inference.experiment.body import Body
from reconstruction.inference.experiment.layouts import Layouts
from reconstruction.inference.experiment.mottle import Mottle
from reconstruction.inference.experiment.random_layouts import VISCERA
from reconstruction.inference.experiment.readings import PATCHES, Readings, patches_of, pool
from reconstruction.inference.experiment.search_space import SearchSpace
from reconstruction.inference.experiment.territories import Territory, territories_of
from reconstruction.inference.priors.constants import Priors
from reconstruction.inference.priors.names import Name
from reconstruction.inference.priors.optics import OpticsPrior, optics_prior
from reconstruction.inference.priors.organs import OrganSpreads
from reconstruction.optics.tissue_library import library_name
from reconstruction.parallel import together
from reconstruction.problem import AnatomyUncertainty, Problem
from reconstruction.types import Floats

_INTERPOLATION_WIDTH_MM = 2.0
_SEEN_IN_A_CT = "bone", "lung", "brain"


@dataclass(frozen=True, eq=False)
class Experiment:
    """Everything that stays fixed throughout one reconstruction."""

    problem: Problem
    priors: Priors
    optics: OpticsPrior
    space: SearchSpace
    readings: Readings

    @classmethod
    def of(
        cls,
        problem: Problem,
        priors: Priors,
        patches: int = PATCHES,
        space: SearchSpace | None = None,
    ) -> "Experiment":
        """Each band is pooled into at most that many `patches`. An earlier `space` is reused."""
        optics, measurement = optics_prior(problem, priors), problem.measurement

        def readings() -> Readings:
            return pool(measurement, patches_of(measurement, patches), priors.stray_light_share)

        def search_space() -> SearchSpace:
            body = Body.of(problem.mesh, problem.optics.skin_mm if optics.is_in_vivo else 0)
            permitted = problem.region.elements(problem.mesh, problem.optics)
            return SearchSpace(body, permitted, priors.largest_organ_share)

        return cls(problem, priors, optics, *together(lambda: space or search_space(), readings))

    @property
    def body(self) -> Body:
        return self.space.body

    @property
    def anatomy(self) -> AnatomyUncertainty:
        return self.problem.uncertainty.anatomy or AnatomyUncertainty()

    @cached_property
    def sampling(self) -> dict[str, sparse.csr_array]:
        return self.readings.sampling(self.body.mesh.surface)

    @cached_property
    def nodes(self) -> KDTree:
        return KDTree(self.body.mesh.nodes_mm)

    def fractions(self, body: Body, tumours: Sequence[TiltedEllipsoid]) -> Floats:
        """(T, C): the volume fraction of each of the prior's tissues, on this body's mesh."""
        if not self.optics.is_in_vivo:
            return body.fractions
        return body.in_vivo_fractions(tumours if self.optics.has_tumour_optics else ())

    def summed(self, by_part: Sequence[Floats]) -> Floats:
        """(..., M): the readings of all bands, from those (..., P) of 1 nW at each wavelength."""
        bands: dict[str, Floats] = {}
        for part, values in zip(self.optics.parts, by_part, strict=True):
            bands[part.band] = part.share * values + bands.get(part.band, 0)
        return np.concatenate([*bands.values()], axis=-1)

    @property
    def tissue_names(self) -> tuple[str, ...]:
        """Those of the mesh's labels."""
        return self.optics.names[: self.body.fractions.shape[1]]

    @property
    def organ_spreads(self) -> OrganSpreads | None:
        """How far the organs may lie from the mesh's, if those are an atlas's."""
        if not (self.anatomy.atlas_fitted_to and self.optics.is_in_vivo):
            return None
        by_ct = self.anatomy.atlas_fitted_to == "ct"
        return self.priors.organs_by_ct if by_ct else self.priors.organs_by_photographs

    @cached_property
    def layouts(self) -> Layouts | None:
        if not (spreads := self.organ_spreads):
            return None
        measured = self.anatomy.measured_tissues or _SEEN_IN_A_CT * (
            self.anatomy.atlas_fitted_to == "ct"
        )
        mua_per_mm = np.median(self.optics.mua_per_mm, axis=0)[: len(self.tissue_names)]
        draw = partial(Layouts.of, self.body, self.tissue_names, mua_per_mm, spreads, measured)
        return cached(self.body, "layouts", (repr(spreads), measured, *mua_per_mm), draw)

    @cached_property
    def mottle(self) -> Mottle | None:
        if not (self.layouts and self.organ_spreads and self.organ_spreads.mottle_sd):
            return None
        is_viscus = np.isin([library_name(name) or "" for name in self.tissue_names], VISCERA)
        viscera = self.layouts.probabilities @ is_viscus
        return Mottle.of(self.body.mesh.nodes_mm, viscera, self.organ_spreads)

    @property
    def organ_names(self) -> tuple[Name, ...]:
        """The nuisances for where the organs lie and what they hold."""
        return tuple(name for it in (self.layouts, self.mottle) if it for name in it.names)

    @cached_property
    def territories(self) -> tuple[Territory, ...]:
        """Where disease may be spread. A phantom has none."""
        if not self.optics.is_in_vivo:
            return ()

        def find() -> tuple[Territory, ...]:
            body = self.layouts.mixed({}).arranged(self.body) if self.layouts else self.body
            return (*territories_of(body, self.space.organs, self.tissue_names, self.priors),)

        return cached(self.space, "territories", repr((self.priors, self.organ_spreads)), find)

    @cached_property
    def displaced_organs(self) -> tuple[Territory, ...]:
        """The territories of the organs that an atlas placed, for an even glow."""
        if not (layouts := self.layouts):
            return ()
        is_placed = layouts.is_movable & (np.arange(len(self.tissue_names)) != self.body.bulk)
        own = [each for each in self.territories if is_placed[each.hosts].all()]
        return cached(
            self.space,
            "displaced organs",
            (*own,),
            lambda: tuple(each.displaced(self.body, layouts) for each in own),
        )

    def organ_sd_mm(self, tissue: int) -> float:
        """The standard deviation of an organ's position. `tissue` indexes the mesh's labels."""
        if not (self.layouts and self.organ_spreads and self.layouts.is_movable[tissue]):
            return 0.0
        if (kind := library_name(self.optics.names[tissue]) or "") in self.anatomy.measured_tissues:
            return self.organ_spreads.seen_shift_sd_mm
        return self.organ_spreads.sd_mm(kind)

    @property
    def spectrum_shift_sd_nm(self) -> float:
        uncertainty = self.problem.uncertainty
        if uncertainty.spectrum_shift_sd_nm is not None:
            return uncertainty.spectrum_shift_sd_nm
        if uncertainty.spectral_widenings is None:
            return self.priors.spectrum_shift_sd_nm
        return self.priors.model_spectrum_shift_sd_nm

    @property
    def skin_sd_mm(self) -> float:
        """The error that the mesh's skin adds to a depth."""
        return self.priors.fitted_skin_sd_mm if self.anatomy.skin else self.priors.skin_sd_mm

    @cached_property
    def skin_moves_mm(self) -> Floats:
        """(modes, M, 3): the modes of a fitted skin and of its slips, at the readings' centres."""
        moves_mm = [np.zeros((0, *self.readings.centres_mm.shape))]
        for modes in filter(None, (self.anatomy.skin, self.anatomy.slips)):
            squares_mm2 = cdist(self.readings.centres_mm, modes.points_mm, "sqeuclidean")
            further_mm2 = squares_mm2 - squares_mm2.min(axis=1, keepdims=True)
            weights = np.exp(-further_mm2 / _INTERPOLATION_WIDTH_MM**2)
            moves_mm.append(weights / weights.sum(axis=1, keepdims=True) @ modes.moves_mm)
        return np.vstack(moves_mm)

    def lit_skin_moves_mm(self, light: Floats) -> Floats:
        """(modes, 3): the means of those modes, weighted by the escaping `light` (M,)."""
        weights = light * self.readings.areas + 1e-300
        return np.asarray(np.average(self.skin_moves_mm, axis=1, weights=weights))

    def power_nw(self, powers_nw: Floats) -> tuple[float, float]:
        """The mean of sampled powers, and their standard deviation with the calibration's."""
        mean_nw, share = float(powers_nw.mean()), self.problem.uncertainty.calibration_share
        return mean_nw, math.hypot(powers_nw.std(), share * mean_nw)
