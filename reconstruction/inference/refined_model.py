"""Correct the surrogate with the study's own light model, on an adaptively refined mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from reconstruction.anatomy.refinement import refine
from reconstruction.inference.body import Body
from reconstruction.inference.emitters import RADIUS, Emitter, Emitters, Focal, Organ, focal_of
from reconstruction.inference.forward import ForwardModel, Linearisation
from reconstruction.inference.surrogate import edges_mm
from reconstruction.parallel import parallel_map
from reconstruction.types import Flags, Floats

_MAX_REFINED = 9000  # tetrahedra
_VALID_WITHIN_MM = 3.0
_MAX_CORRECTION = 4.0
_TOLERANCE = 2e-6
_SECOND_RADIUS_SHARE, _SMALL_RADIUS_MM = 0.65, 1.4
_TOLERATED_ERROR = 0.02  # of a reading, by the estimate in `_coarse_elements`


@dataclass(frozen=True, eq=False)
class Corrected:
    """The refined model's `exitance` (N,) in each band, and the correction that follows.

    `refinement` (M,) is the logarithm of its readings over the surrogate's. `emitters` are the
    sources given, with the correction's dependence on size added to their perturbations.
    """

    emitters: Emitters
    exitance: dict[str, Floats]
    refinement: Floats


@dataclass(frozen=True, eq=False)
class RefinedModel:
    """A `body` that was refined for the sources `emitters`, and each band's `sampling` on it.

    Its first nodes are those of the study's mesh.
    """

    body: Body
    sampling: Mapping[str, sparse.csr_array]
    emitters: Emitters

    @classmethod
    def around(cls, forward: ForwardModel, linearisation: Linearisation) -> "RefinedModel":
        experiment = forward.experiment
        light = forward.responses.total(linearisation.emitters)
        weights = 1 / np.hypot(light, experiment.readings.knee)
        weights /= weights @ light
        marked = _coarse_elements(forward, linearisation, weights)
        if not marked.any():
            return cls(experiment.body, experiment.sampling, linearisation.emitters)
        refined = refine(experiment.body.mesh, marked)
        sampling = experiment.readings.sampling(refined.mesh.surface)
        return cls(Body.of(refined.mesh, experiment.body.skin_mm), sampling, linearisation.emitters)

    def is_valid_for(self, emitters: Emitters) -> bool:
        """Whether each source is an organ that the mesh was refined for, or near a focal one."""
        organs = [each.tissue for each in self.emitters if isinstance(each, Organ)]
        centres_mm = np.reshape([each.centre_mm for each in focal_of(self.emitters)], (-1, 3))
        return all(
            each.tissue in organs
            if isinstance(each, Organ)
            else (np.linalg.norm(centres_mm - each.centre_mm, axis=1) < _VALID_WITHIN_MM).any()
            for each in emitters
        )

    def correct(self, forward: ForwardModel, emitters: Emitters) -> Corrected:
        """Compute the correction. Tumours are also solved at a second size, for its slope."""
        exitance = self.exitance(forward, emitters)
        refinement = self._refinement(exitance, forward, emitters)
        if not forward.tumours:
            return Corrected(emitters, exitance, refinement)
        others = tuple(_resized(it) if isinstance(it, Focal) else it for it in emitters)
        change = self._refinement(self.exitance(forward, others), forward, others)
        change -= refinement
        pairs = zip(emitters, others, strict=True)
        return Corrected(
            tuple(_with_size_correction(*pair, change) for pair in pairs), exitance, refinement
        )

    def exitance(self, forward: ForwardModel, emitters: Emitters) -> dict[str, Floats]:
        """The exitance (N,) in each band, in nW/mm²."""
        experiment, optics = forward.experiment, forward.optics
        load_nw = np.sum([self.body.load_nw(each) for each in emitters], axis=0)
        fractions = experiment.fractions(self.body, [it.ellipsoid for it in focal_of(emitters)])

        def solve(part: int) -> Floats:
            medium = optics.medium(part, fractions)
            model = experiment.problem.build_light_model(self.body.mesh, medium)
            return model.exitance(load_nw, _TOLERANCE)

        bands: dict[str, Floats] = {band: np.zeros(len(load_nw)) for band in self.sampling}
        by_part = parallel_map(solve, range(len(optics.parts)))
        for part, light in zip(optics.parts, by_part, strict=True):
            bands[part.band] += part.share * light
        return bands

    def _refinement(
        self, exitance: Mapping[str, Floats], forward: ForwardModel, emitters: Emitters
    ) -> Floats:
        fine = np.concatenate([each @ exitance[band] for band, each in self.sampling.items()])
        coarse = forward.responses.total(emitters)
        floor = 1e-2 * forward.experiment.readings.knee  # next to no light needs no correction
        ratio = (fine.clip(0) + floor) / (coarse + floor)
        return np.asarray(np.log(ratio.clip(1 / _MAX_CORRECTION, _MAX_CORRECTION)))


def _resized(tumour: Focal) -> Focal:
    values = tumour.values.copy()
    values[RADIUS] += np.log(_SECOND_RADIUS_SHARE) * np.sign(tumour.radius_mm - _SMALL_RADIUS_MM)
    return replace(tumour, values=values)


def _with_size_correction(source: Emitter, resized: Emitter, change: Floats) -> Emitter:
    """Adjust a source so that its log readings also change by `change` (M,) at the second size."""
    if not (isinstance(source, Focal) and isinstance(resized, Focal) and source.perturbation):
        return source
    slopes = source.perturbation.slopes.copy()
    slopes[-1] += change / source.perturbation.growth_mm(resized.radius_mm)
    return replace(source, perturbation=replace(source.perturbation, slopes=slopes))


def _coarse_elements(forward: ForwardModel, linearisation: Linearisation, weights: Floats) -> Flags:
    """(T,): mark the tetrahedra that add most to the discretisation error of the readings.

    A tetrahedron's error is the light that it takes from the readings, times the square of its edge
    over the length scale of the fluence. Near a source, that length is the distance to it.
    """
    mesh = forward.experiment.body.mesh
    near_per_mm2 = np.zeros(len(mesh.tetrahedra))
    for source in focal_of(linearisation.emitters):
        offsets_mm = mesh.centres_mm - source.centre_mm
        near_per_mm2 += 1 / (np.vecdot(offsets_mm, offsets_mm) + source.radius_mm**2 + 1)
    errors = np.zeros(len(mesh.tetrahedra))
    for measurement_density, part in zip(
        forward.measurement_density(linearisation, weights), forward.surrogates, strict=True
    ):
        curvature_per_mm2 = part.medium.mueff_per_mm**2 + near_per_mm2
        passing = measurement_density[mesh.tetrahedra].mean(axis=1) / (
            3 * part.medium.attenuation_per_mm(1)
        )
        errors += passing * curvature_per_mm2**2
    errors *= mesh.volumes_mm3 * edges_mm(mesh) ** 2 / 20
    order = np.argsort(errors)
    worst = order[np.cumsum(errors[order]) > _TOLERATED_ERROR][-_MAX_REFINED:]
    return np.isin(np.arange(len(errors)), worst)
