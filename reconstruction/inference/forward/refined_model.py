"""Correct the surrogate with the study's own light model, on an adaptively refined mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reconstruction.anatomy.refinement import refine
from reconstruction.inference.experiment.body import Body
from reconstruction.inference.forward.model import ForwardModel, Linearisation
from reconstruction.inference.forward.surrogate import edges_mm
from reconstruction.inference.sources.emitter import Emitters, compact_of, total_light, tumours_of
from reconstruction.light_models.elements import Elements
from reconstruction.light_models.skin import node_depths_mm
from reconstruction.parallel import cores, meanwhile, parallel_map
from reconstruction.types import Flags, Floats

_MAX_REFINED = 9000  # tetrahedra
_VALID_WITHIN_MM = 3.0
_MAX_CORRECTION = 4.0
# A residual of 1 nW in the light model's equations changes a reading by about 0.003 nW/mm². So this
# keeps the solver's error to a few hundredths of the noise.
_RESIDUAL_PER_KNEE_MM2 = 0.6
_TOLERANCES = 2e-6, 2e-4  # the least and the most, relative to the load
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

    Its first nodes are those of the study's mesh, from which `prolongation` interpolates values.
    """

    body: Body
    prolongation: sparse.csr_array
    sampling: Mapping[str, sparse.csr_array]
    emitters: Emitters

    @classmethod
    def around(cls, forward: ForwardModel, linearisation: Linearisation) -> "RefinedModel":
        experiment = forward.experiment
        light = total_light(linearisation.emitters, forward.responses)
        weights = 1 / np.hypot(light, experiment.readings.knee)
        weights /= weights @ light
        marked = _coarse_elements(forward, linearisation, weights)
        if not marked.any():
            same = sparse.eye_array(len(experiment.body.mesh.nodes_mm), format="csr")
            return cls(experiment.body, same, experiment.sampling, linearisation.emitters)
        refined = refine(experiment.body.mesh, marked)
        mesh, has_skin = refined.mesh, bool(experiment.body.skin_mm)
        body, sampling = meanwhile(
            lambda: (experiment.body.refined(refined), experiment.readings.sampling(mesh.surface)),
            lambda: (Elements.of(mesh), has_skin and node_depths_mm(mesh)),
        )
        return cls(body, refined.prolongation, sampling, linearisation.emitters)

    def is_valid_for(self, emitters: Emitters) -> bool:
        """Whether each source is near one that the mesh was refined for."""
        return all(
            any(it.is_near(old, _VALID_WITHIN_MM) for old in self.emitters) for it in emitters
        )

    def correct(self, forward: ForwardModel, emitters: Emitters) -> Corrected:
        """Compute the correction. Tumours are also solved at a second size, for its slope."""
        others = tuple(each.resized() for each in emitters)
        exitance, *resized = self._exitances(
            forward, [emitters, others][: 1 + bool(forward.tumours)]
        )
        refinement = self._refinement(exitance, forward, emitters)
        if not resized:
            return Corrected(emitters, exitance, refinement)
        change = self._refinement(resized[0], forward, others) - refinement
        return Corrected(tuple(each.corrected(change) for each in emitters), exitance, refinement)

    def exitance(self, forward: ForwardModel, emitters: Emitters) -> dict[str, Floats]:
        """The exitance (N,) in each band, in nW/mm²."""
        return self._exitances(forward, [emitters])[0]

    def _exitances(
        self, forward: ForwardModel, sets: Sequence[Emitters]
    ) -> list[dict[str, Floats]]:
        experiment, optics, body = forward.experiment, forward.optics, self.body
        if mixture := forward.mixture:
            body = mixture.arranged(body, self.prolongation @ mixture.fractions)
        mottle = np.exp(body.to_elements @ (self.prolongation @ forward.log_mottle))

        def exitance(emitters: Emitters) -> dict[str, Floats]:
            load_nw = np.sum([each.load_nw(body) for each in emitters], axis=0)
            media = optics.media(experiment.fractions(body, tumours_of(emitters)), mottle)

            tolerances = _tolerances(forward, load_nw)

            def solve(part: int) -> Floats:
                model = experiment.problem.build_light_model(body.mesh, media[part])
                return model.exitance(load_nw, tolerances[optics.parts[part].band])

            bands: dict[str, Floats] = {band: np.zeros(len(load_nw)) for band in self.sampling}
            by_part = parallel_map(solve, range(len(media)), is_worthwhile=len(sets) < cores())
            for part, light in zip(optics.parts, by_part, strict=True):
                bands[part.band] += part.share * light
            return bands

        return parallel_map(exitance, sets)

    def _refinement(
        self, exitance: Mapping[str, Floats], forward: ForwardModel, emitters: Emitters
    ) -> Floats:
        fine = np.concatenate([each @ exitance[band] for band, each in self.sampling.items()])
        coarse = total_light(emitters, forward.responses)
        floor = 1e-2 * forward.experiment.readings.knee  # next to no light needs no correction
        ratio = (fine.clip(0) + floor) / (coarse + floor)
        return np.asarray(np.log(ratio.clip(1 / _MAX_CORRECTION, _MAX_CORRECTION)))


def _tolerances(forward: ForwardModel, load_nw: Floats) -> dict[str, float]:
    """The solver's tolerance in each band, which is tighter where less of the light gets out."""
    readings, tolerances = forward.experiment.readings, {}
    for band, span in readings.spans.items():
        share = sum(part.share for part in forward.optics.parts if part.band == band)
        residual_nw = _RESIDUAL_PER_KNEE_MM2 * np.median(readings.knee[span])
        size_nw = share * np.linalg.norm(load_nw) + 1e-300
        tolerances[band] = float(np.clip(residual_nw / size_nw, *_TOLERANCES))
    return tolerances


def _coarse_elements(forward: ForwardModel, linearisation: Linearisation, weights: Floats) -> Flags:
    """(T,): mark the tetrahedra that add most to the discretisation error of the readings.

    A tetrahedron's error is the light that it takes from the readings, times the square of its edge
    over the length scale of the fluence. Near a source, that length is the distance to it.
    """
    mesh = forward.experiment.body.mesh
    near_per_mm2 = np.zeros(len(mesh.tetrahedra))
    for source in compact_of(linearisation.emitters):
        offsets_mm = mesh.centres_mm - source.centre_mm
        near_per_mm2 += 1 / (np.vecdot(offsets_mm, offsets_mm) + source.radius_mm**2 + 1)
    errors = np.zeros(len(mesh.tetrahedra))
    for measurement_density, part in zip(
        forward.measurement_density(linearisation, weights), forward.surrogates, strict=True
    ):
        curvature_per_mm2 = part.medium.mueff_per_mm**2 + near_per_mm2
        passing = measurement_density[mesh.tetrahedra.T].mean(axis=0) / (
            3 * part.medium.attenuation_per_mm(1)
        )
        errors += passing * curvature_per_mm2**2
    errors *= mesh.volumes_mm3 * edges_mm(mesh) ** 2 / 20
    order = np.argsort(errors)
    worst = order[np.cumsum(errors[order]) > _TOLERATED_ERROR][-_MAX_REFINED:]
    return np.isin(np.arange(len(errors)), worst)
