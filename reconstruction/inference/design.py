"""Bayesian experimental design: what readings that were not taken would tell about the sources.

The model is linearised about the present sources, over all of the skin and in every band. The
posterior's covariance then depends only on which readings are taken and on their noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from reconstruction.inference.experiment.readings import Readings
from reconstruction.inference.experiment.search_space import SearchSpace
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.forward.model import ForwardModel
from reconstruction.inference.likelihood.marginal import error_covariances
from reconstruction.inference.likelihood.terms import surrogate_terms
from reconstruction.inference.priors.constants import DEFAULT_PRIORS
from reconstruction.inference.priors.names import Name
from reconstruction.inference.sources.compact import CENTRE
from reconstruction.inference.sources.emitter import POWER, Emitters, tumours_of
from reconstruction.measurement import SurfaceLight
from reconstruction.problem import Problem
from reconstruction.types import Floats, Indices

_PATCHES, _PROBES = 120, 40
_FIGURES = 5  # of each source: its power, and its place and size or else the first modes of its map
_FALLOFF_MM = 2.5  # roughly that of light on the skin, by which the patches are sized
_PROBE_DEPTH_MM = 1.5
_DETECTION_SD = 15.0  # the search can miss a source of 11 standard deviations, and finds one of 22
_FLAT_LN_POWER_SD = 2.0
# No frame can take a figure's error below this, and no source this much fainter is sought.
_FLOOR_SD, _FAINTEST_SHARE = 0.1, 0.03


@dataclass(frozen=True, eq=False)
class Design:
    """The expected `light` (M,) of the `emitters` in `readings` that cover all the skin.

    `start` is what is known before any of them is taken.
    """

    emitters: Emitters
    readings: Readings
    light: Floats
    start: "Knowledge"

    @classmethod
    def of(
        cls,
        problem: Problem,
        spectrum: Mapping[str, float],
        emitters: Emitters,
        variates: Mapping[Name, float],
        space: SearchSpace | None = None,
    ) -> "Design":
        """For every band of the `spectrum`. The `problem`'s own measurement is not used."""
        skin = _sketch(problem.mesh.surface.centres_mm, emitters)
        problem = replace(problem, spectrum=spectrum, measurement=dict.fromkeys(spectrum, skin))
        experiment = Experiment.of(problem, DEFAULT_PRIORS, _PATCHES, space)
        tumours = tumours_of(emitters) if experiment.optics.has_tumour_optics else []
        forward = ForwardModel(experiment, variates, tumours)
        probes = forward.responses.at_nodes(_probe_nodes(experiment)).astype(float)
        light, covariance = _joint_covariance(forward, emitters)
        floor_nw = _FAINTEST_SHARE * sum(each.power_nw for each in emitters)
        start = Knowledge(covariance, probes.T, np.zeros(len(probes)), floor_nw)
        return cls(emitters, experiment.readings, light, start)

    def pooled(self, band: str, by_triangle: Floats) -> Floats:
        """(M,): the sums of a value (F,) over the triangles of each of that band's readings."""
        sums = np.zeros(len(self.light))
        sums[self.readings.spans[band]] = (self.readings.means[band] > 0) @ by_triangle
        return sums

    def sds(self, known: "Knowledge") -> tuple[float, Floats]:
        """The first source's standard deviations: of ln power, and of its centre (3,) in mm."""
        sds = np.sqrt(known.variances)
        return float(sds[POWER]), sds[CENTRE]


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The `covariance` of the M true readings and then the sources' figures, given some frames.

    Q probes are further sources that might exist. `signatures` (M, Q) are the parts of their light
    that the frames so far would not explain away, and `information` (Q,) is 1 over the variance of
    each one's power.
    """

    covariance: Floats
    signatures: Floats
    information: Floats
    floor_nw: float

    @property
    def variances(self) -> Floats:
        return np.asarray(self.covariance.diagonal()[len(self.signatures) :])

    @property
    def detection_limits_nw(self) -> Floats:
        """(Q,): the power at which a further source would be found."""
        return _limits_nw(self.information)

    def gains(self, precision: Floats) -> tuple[float, float]:
        """The mean fall of ln of the error bars, and of the detection limits, from one frame.

        `precision` (M,) is 1 over the variance of its noise, and 0 for what it does not see.
        """
        by_figures, by_probes = self._whitened(precision, np.s_[len(self.signatures) :])
        variances = (self.variances - np.sum(by_figures**2, axis=0)).clip(0)
        limits_nw = _limits_nw(self.information + np.sum(by_probes**2, axis=0))
        bars = np.log((self.variances + _FLOOR_SD**2) / (variances + _FLOOR_SD**2)) / 2
        limits = np.hypot(self.detection_limits_nw, self.floor_nw) / np.hypot(
            limits_nw, self.floor_nw
        )
        return float(bars.mean()) if bars.size else 0.0, float(np.log(limits).mean())

    def after(self, precision: Floats) -> "Knowledge":
        """Kalman's update, with Friedland's for the probes, so that none disturbs the others."""
        by_all, by_probes = self._whitened(precision, np.s_[:])
        signatures = self.signatures - by_all[:, : len(self.signatures)].T @ by_probes
        information = self.information + np.sum(by_probes**2, axis=0)
        return Knowledge(
            self.covariance - by_all.T @ by_all, signatures, information, self.floor_nw
        )

    def _whitened(self, precision: Floats, columns: slice) -> tuple[Floats, Floats]:
        """The frame's covariances with those `columns`, and with the probes, over its own root."""
        seen = np.flatnonzero(precision)
        weights = np.sqrt(precision[seen])[:, None]
        own = weights * self.covariance[np.ix_(seen, seen)] * weights.T + np.eye(len(seen))
        others = weights * np.hstack([self.covariance[seen, columns], self.signatures[seen]])
        whitened = linalg.solve_triangular(np.linalg.cholesky(own), others, lower=True)
        return whitened[:, : -len(self.information)], whitened[:, -len(self.information) :]


def _limits_nw(information: Floats) -> Floats:
    return np.asarray(_DETECTION_SD / np.sqrt(information + 1e-12))


def _sketch(points_mm: Floats, emitters: Emitters) -> SurfaceLight:
    centres_mm = np.reshape([each.centre_mm for each in emitters], (-1, 3))
    gaps_mm = cdist(points_mm, centres_mm)
    light = np.exp((gaps_mm.min(axis=0) - gaps_mm) / _FALLOFF_MM).sum(axis=1)
    return SurfaceLight(points_mm, light, np.full(len(light), 1e-12))


def _probe_nodes(experiment: Experiment) -> Indices:
    """Nodes that are drawn evenly from the volume in which a source may lie."""
    body, depths_mm = experiment.body, experiment.body.depths_mm
    is_deep = depths_mm >= min(_PROBE_DEPTH_MM, depths_mm.max())
    volumes_mm3 = np.cumsum(body.mesh.node_volumes_mm3 * is_deep)
    shares = np.random.default_rng(0).random(_PROBES)
    return np.asarray(np.searchsorted(volumes_mm3, shares * volumes_mm3[-1]))


def _joint_covariance(forward: ForwardModel, emitters: Emitters) -> tuple[Floats, Floats]:
    """The readings (M,), and the prior covariance of those and then the sources' figures."""
    experiment, readings = forward.experiment, forward.experiment.readings
    if not emitters:
        return np.zeros(len(readings.variance)), np.zeros((len(readings.variance),) * 2)
    terms = surrogate_terms(forward, emitters, experiment.priors.model_error)
    lights = [each.light(forward.responses) for each in emitters]
    light = np.sum([each.readings for each in lights], axis=0) + 1e-300
    effects = np.array([it.effect_on(readings) for it in terms.nuisances if not it.is_additive])
    white, smooth = error_covariances(terms.error, readings, light)
    errors = (np.diag(white) + smooth + effects.T @ effects) * np.outer(light, light)
    errors += np.diag((experiment.priors.stray_light_share * readings.peaks(light)) ** 2)

    roots, figures = [], []
    for each, own in zip(emitters, lights, strict=True):
        curvature = each.prior(experiment)[2]
        curvature[POWER] += _FLAT_LN_POWER_SD**-2
        sds = np.minimum(curvature.clip(1e-12) ** -0.5, 3 * np.array([*each.max_steps.values()]))
        roots.append(sds[:, None] * own.derivatives)
        figures.append(np.diag(sds)[:, :_FIGURES])
    root = np.hstack([np.vstack(roots), linalg.block_diag(*figures)])
    covariance = root.T @ root
    covariance[: len(light), : len(light)] += errors
    return light, covariance
