"""The light of given sources by the study's own light model, on a mesh refined where it matters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from reconstruction.anatomy.refinement import refine
from reconstruction.inference.body import Body
from reconstruction.inference.emitters import RADIUS, Emitter, Emitters, Focal, Organ, focal_of
from reconstruction.inference.forward import Expansion, Forward
from reconstruction.inference.surrogate import edges_mm
from reconstruction.parallel import side_by_side
from reconstruction.types import Flags, Floats

_MOST_REFINED = 9000  # tetrahedra
_SERVED_MM = 3.0
_MOST_CORRECTION = 4.0
_TOLERANCE = 2e-6
_SECOND_RADIUS_SHARE, _SMALL_RADIUS_MM = 0.65, 1.4
_ERROR_LEFT = 0.02  # of a reading, by the estimate in `_coarse_elements`


@dataclass(frozen=True, eq=False)
class Corrected:
    """The sources' `exitance` by band (N,), and the logarithm of its readings over the surrogate's,
    `refinement` (M,). The `emitters` are those given, with anchors that allow for the same.
    """

    emitters: Emitters
    exitance: dict[str, Floats]
    refinement: Floats


@dataclass(frozen=True, eq=False)
class Transport:
    """A refined `body`, whose first nodes are the study's, and each band's `sampling` on it.

    It was refined for the sources `emitters`.
    """

    body: Body
    sampling: Mapping[str, sparse.csr_array]
    emitters: Emitters

    @classmethod
    def around(cls, forward: Forward, expansion: Expansion) -> "Transport":
        experiment = forward.experiment
        light = forward.responses.total(expansion.emitters)
        weights = 1 / np.hypot(light, experiment.readings.knee)
        weights /= weights @ light
        marked = _coarse_elements(forward, expansion, weights)
        if not marked.any():
            return cls(experiment.body, experiment.sampling, expansion.emitters)
        refined = refine(experiment.body.mesh, marked)
        sampling = experiment.readings.sampling(refined.mesh.surface)
        return cls(Body.of(refined.mesh, experiment.body.skin_mm), sampling, expansion.emitters)

    def serves(self, emitters: Emitters) -> bool:
        """Whether each of these is an organ that it was refined for, or is near such a source."""
        organs = [each.tissue for each in self.emitters if isinstance(each, Organ)]
        centres_mm = np.reshape([each.centre_mm for each in focal_of(self.emitters)], (-1, 3))
        return all(
            each.tissue in organs
            if isinstance(each, Organ)
            else (np.linalg.norm(centres_mm - each.centre_mm, axis=1) < _SERVED_MM).any()
            for each in emitters
        )

    def correct(self, forward: Forward, emitters: Emitters) -> Corrected:
        """The surrogate shows a tumour's size poorly, so tumours are also lit at a second size."""
        exitance = self.exitance(forward, emitters)
        refinement = self._refinement(exitance, forward, emitters)
        if not forward.tumours:
            return Corrected(emitters, exitance, refinement)
        others = tuple(_resized(it) if isinstance(it, Focal) else it for it in emitters)
        change = self._refinement(self.exitance(forward, others), forward, others)
        change -= refinement
        pairs = zip(emitters, others, strict=True)
        return Corrected(tuple(_reanchored(*pair, change) for pair in pairs), exitance, refinement)

    def exitance(self, forward: Forward, emitters: Emitters) -> dict[str, Floats]:
        """By band (N,), in nW/mm²."""
        experiment, optics = forward.experiment, forward.optics
        load_nw = np.sum([self.body.load_nw(each) for each in emitters], axis=0)
        fractions = experiment.fractions(self.body, [it.ellipsoid for it in focal_of(emitters)])

        def solve(part: int) -> Floats:
            medium = optics.medium(part, fractions)
            model = experiment.problem.build_light_model(self.body.mesh, medium)
            return model.exitance_once(load_nw, _TOLERANCE)

        bands: dict[str, Floats] = {band: np.zeros(len(load_nw)) for band in self.sampling}
        by_part = side_by_side(solve, range(len(optics.parts)))
        for part, light in zip(optics.parts, by_part, strict=True):
            bands[part.band] += part.share * light
        return bands

    def _refinement(
        self, exitance: Mapping[str, Floats], forward: Forward, emitters: Emitters
    ) -> Floats:
        fine = np.concatenate([each @ exitance[band] for band, each in self.sampling.items()])
        rough = forward.responses.total(emitters)
        floor = 1e-2 * forward.experiment.readings.knee  # next to no light needs no correction
        ratio = (fine.clip(0) + floor) / (rough + floor)
        return np.asarray(np.log(ratio.clip(1 / _MOST_CORRECTION, _MOST_CORRECTION)))


def _resized(tumour: Focal) -> Focal:
    values = tumour.values.copy()
    values[RADIUS] += np.log(_SECOND_RADIUS_SHARE) * np.sign(tumour.radius_mm - _SMALL_RADIUS_MM)
    return replace(tumour, values=values)


def _reanchored(source: Emitter, resized: Emitter, change: Floats) -> Emitter:
    """So that its light also changes by `change` (M,), in the logarithm, at that other size."""
    if not (isinstance(source, Focal) and isinstance(resized, Focal) and source.anchor):
        return source
    slopes = source.anchor.slopes.copy()
    slopes[-1] += change / source.anchor.growth_mm(resized.radius_mm)
    return replace(source, anchor=replace(source.anchor, slopes=slopes))


def _coarse_elements(forward: Forward, expansion: Expansion, weights: Floats) -> Flags:
    """(T,): those that spoil the readings most.

    A tetrahedron's error is the light that it takes from the readings, times the square of its
    edge over the length in which the fluence changes. Near a source that length is the distance.
    """
    mesh = forward.experiment.body.mesh
    near_per_mm2 = np.zeros(len(mesh.tetrahedra))
    for source in focal_of(expansion.emitters):
        offsets_mm = mesh.centres_mm - source.centre_mm
        near_per_mm2 += 1 / (np.vecdot(offsets_mm, offsets_mm) + source.radius_mm**2 + 1)
    errors = np.zeros(len(mesh.tetrahedra))
    for traffic, part in zip(forward.traffic(expansion, weights), forward.surrogates, strict=True):
        bending_per_mm2 = part.medium.mueff_per_mm**2 + near_per_mm2
        passing = traffic[mesh.tetrahedra].mean(axis=1) / (3 * part.medium.attenuation_per_mm(1))
        errors += passing * bending_per_mm2**2
    errors *= mesh.volumes_mm3 * edges_mm(mesh) ** 2 / 20
    order = np.argsort(errors)
    worst = order[np.cumsum(errors[order]) > _ERROR_LEFT][-_MOST_REFINED:]
    return np.isin(np.arange(len(errors)), worst)
