"""The forward model at one estimate of the optics, and its linearisation about given sources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from reconstruction.cache import cached
from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from reconstruction.geometry.surface import Surface
from reconstruction.inference.experiment.body import Body
from reconstruction.inference.experiment.layouts import Mixture
from reconstruction.inference.experiment.responses import Responses
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.forward.surrogate import Surrogate
from reconstruction.inference.priors.names import Name
from reconstruction.inference.priors.optics import OpticsPrior
from reconstruction.inference.sources.emitter import Emitters
from reconstruction.light_models.system import MAX_NODES_TO_FACTOR, FiniteElementModel
from reconstruction.parallel import parallel_map
from reconstruction.types import Floats

_MIN_TRANSPORT_LENGTHS = 6.0  # transport lengths across the body
_LONGEST_TRANSPORT_MM = 2.5
_MAX_SLOPE_PER_MM = 2.0


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The surrogate's readings `light` (M,) of `emitters`, and each wavelength's fluence (N,).

    The other fields are derivatives of the logarithm of the readings: `shift_derivative` (M,) per
    nm of spectral shift, `width_derivative` (M,) by ln of a modelled spectrum's width, and
    `blur_derivative` (M,) per mm² of blur variance.
    """

    emitters: Emitters
    fluences: Sequence[Floats]
    light: Floats
    shift_derivative: Floats
    width_derivative: Floats
    blur_derivative: Floats


@dataclass(frozen=True, eq=False)
class ForwardModel:
    """The forward model with the optics and organs that `variates` give, and `tumours` in them.

    `factored` holds any models at these optics that are already factorised, by the part's name.
    """

    experiment: Experiment
    variates: Mapping[Name, float] = field(default_factory=dict)
    tumours: Sequence[TiltedEllipsoid] = ()
    factored: Mapping[str, FiniteElementModel] = field(default_factory=dict)

    @cached_property
    def optics(self) -> OpticsPrior:
        return self.experiment.optics.at(self.variates)

    @cached_property
    def mixture(self) -> Mixture | None:
        """The layout of the organs that `variates` give, if those are an atlas's."""
        return layouts.mixed(self.variates) if (layouts := self.experiment.layouts) else None

    @cached_property
    def body(self) -> Body:
        return self.mixture.arranged(self.experiment.body) if self.mixture else self.experiment.body

    @cached_property
    def log_mottle(self) -> Floats:
        """(N,): what the random field adds to ln μa."""
        if mottle := self.experiment.mottle:
            return mottle.log_factors(self.variates)
        return np.zeros(len(self.experiment.body.mesh.nodes_mm))

    @cached_property
    def surrogates(self) -> list[Surrogate]:
        body, sampling = self.body, self.experiment.sampling
        media = self.optics.media(self.fractions, self._mottle)
        return [
            Surrogate(body, medium, sampling[part.band], self.factored.get(part.name))
            for part, medium in zip(self.optics.parts, media, strict=True)
        ]

    def factor(self) -> dict[str, FiniteElementModel]:
        """Factorise each wavelength's model, to pass as `factored` when new readings arrive."""
        models = parallel_map(Surrogate.factor, self.surrogates)
        return {part.name: model for part, model in zip(self.optics.parts, models, strict=True)}

    @cached_property
    def responses(self) -> Responses:
        return Responses.of(
            self.experiment,
            self.body,
            self.mixture,
            self._sensitivities(),
            has_large_sources=bool(self.tumours),
        )

    @cached_property
    def transport_mm2(self) -> Floats:
        """(M,): the square of the transport length at the surface, in each reading's band."""
        outermost = np.nonzero(self.experiment.body.mesh.neighbours < 0)[0]
        by_band = {
            part.band: 1 / np.median(surrogate.medium.attenuation_per_mm(1)[outermost])
            for part, surrogate in zip(self.optics.parts, self.surrogates, strict=True)
        }
        lengths_mm = np.minimum([*by_band.values()], _LONGEST_TRANSPORT_MM)
        return np.asarray(self.experiment.readings.in_band @ lengths_mm**2)

    def linearise(self, emitters: Emitters) -> Linearisation:
        experiment, parts = self.experiment, range(len(self.optics.parts))
        loads_nw = np.column_stack([each.load_nw(self.body) for each in emitters])
        if not self.tumours:  # only their own optics need each source's own fluence
            loads_nw = loads_nw.sum(axis=1, keepdims=True)
        by_emitter = parallel_map(lambda each: each.fluence(loads_nw), self.surrogates)
        fluences = [each.sum(axis=1) for each in by_emitter]
        readings = [it.readings(u) for it, u in zip(self.surrogates, fluences, strict=True)]
        light = _floored(experiment.summed(readings), experiment)

        slopes = experiment.problem.uncertainty.spectral_slopes_per_nm
        shift_derivative = [-slopes.get(self.optics.parts[i].name, 0) * readings[i] for i in parts]
        widenings = experiment.problem.uncertainty.spectral_widenings or {}
        by_width = [widenings.get(self.optics.parts[i].name, 0) * readings[i] for i in parts]
        mesh = experiment.body.mesh
        laplacian = cached(mesh, "laplacian", None, lambda: _laplacian(mesh.surface))
        blur_derivative = [
            it.readings(laplacian @ fluence) / 2
            for it, fluence in zip(self.surrogates, fluences, strict=True)
        ]
        if self.tumours:
            emitters = tuple(
                each.linearised(self._tumour_slopes(each.tumour, [it[:, k] for it in by_emitter]))
                if each.tumour
                else each
                for k, each in enumerate(emitters)
            )
        shift, width, blur = (
            experiment.summed(it) / light for it in (shift_derivative, by_width, blur_derivative)
        )
        return Linearisation(emitters, fluences, light, shift, width, blur.clip(-1.5, 1.5))

    def optics_jacobian(self, linearisation: Linearisation) -> Floats:
        """(variates, M): the derivatives of the log readings, per standard deviation."""
        by_part = parallel_map(
            lambda part: self._optics_jacobian(part, linearisation.fluences[part]),
            range(len(self.optics.parts)),
        )
        return np.asarray(self.experiment.summed(by_part) / linearisation.light)

    def measurement_density(self, linearisation: Linearisation, weights: Floats) -> Floats:
        """(W, N): forward times adjoint fluence, for the readings summed with `weights` (M,)."""
        spans, scale = self.experiment.readings.spans, weights.max()
        adjoints = [
            part.share * scale * (it.sensitivity @ (weights[spans[part.band]] / scale).astype("f4"))
            for part, it in zip(self.optics.parts, self.surrogates, strict=True)
        ]
        return np.asarray(abs(np.array(adjoints) * linearisation.fluences))

    def _sensitivities(self) -> list[Floats]:
        """Each wavelength's matrix. In a nearly clear body the study's light model gives it."""
        problem, mesh = self.experiment.problem, self.experiment.body.mesh
        scattering_per_mm = min(mesh.mean(each.medium.musp_per_mm) for each in self.surrogates)
        is_clear = scattering_per_mm * np.ptp(mesh.nodes_mm, axis=0).min() < _MIN_TRANSPORT_LENGTHS
        if not is_clear or len(mesh.nodes_mm) > MAX_NODES_TO_FACTOR:
            return parallel_map(lambda each: each.sensitivity, self.surrogates)
        return parallel_map(
            lambda it: problem.build_light_model(mesh, it.medium).sensitivity(it.sampling),
            self.surrogates,
        )

    @cached_property
    def fractions(self) -> Floats:
        """(T, C): the volume fraction of each of the prior's tissues."""
        return self.experiment.fractions(self.body, self.tumours)

    @cached_property
    def _mottle(self) -> Floats:
        """(T,): the factor on μa."""
        return np.asarray(np.exp(self.body.to_elements @ self.log_mottle))

    def _optics_jacobian(self, part: int, fluence: Floats) -> Floats:
        """(variates, P): the derivatives of one wavelength's readings by the optics' variates."""
        optics, surrogate = self.optics, self.surrogates[part]
        if not optics.variates:
            return np.zeros((0, surrogate.sampling.shape[0]))
        by_mua, by_musp = surrogate.tissue_derivatives(fluence, self.fractions, self._mottle)
        return np.asarray(
            optics.slopes("absorption")[:, part] @ (by_mua * optics.mua_per_mm[part]).T
            + optics.slopes("scattering")[:, part] @ (by_musp * optics.musp_per_mm[part]).T
        )

    def _tumour_slopes(self, tumour: TiltedEllipsoid, fluences: Sequence[Floats]) -> Floats:
        """(4, M): the derivatives of a tumour's log readings by its optics' place and radius."""
        coefficients = np.stack([self.optics.mua_per_mm, self.optics.musp_per_mm], axis=1)
        contrasts = coefficients[..., -1:] - coefficients[..., :-2]
        pairs = list(zip(self.surrogates, fluences, strict=True))
        light = self.experiment.summed([it.readings(fluence) for it, fluence in pairs])
        changes = [
            it.tumour_derivatives(fluence, tumour, contrast)
            for (it, fluence), contrast in zip(pairs, contrasts, strict=True)
        ]
        slopes = self.experiment.summed(changes) / _floored(light, self.experiment)
        return slopes.clip(-_MAX_SLOPE_PER_MM, _MAX_SLOPE_PER_MM)


def _floored(light: Floats, experiment: Experiment) -> Floats:
    """The light with a floor, as a safe divisor: the faintest readings are only rounding error."""
    return np.asarray(abs(light) + 1e-6 * experiment.readings.peaks(light) + 1e-300)


def _laplacian(surface: Surface) -> sparse.csr_array:
    """(N, N): the Laplace-Beltrami operator of the surface, for values at its nodes."""
    opposite_mm = np.roll(surface.corners_mm, 1, axis=1) - np.roll(surface.corners_mm, -1, axis=1)
    local = opposite_mm @ opposite_mm.transpose(0, 2, 1) / (4 * surface.areas_mm2[:, None, None])
    corners, nodes = surface.triangles, len(surface.nodes_mm)
    rows, columns = np.repeat(corners, 3, axis=1).ravel(), np.tile(corners, 3).ravel()
    areas_mm2 = np.bincount(corners.ravel(), np.repeat(surface.areas_mm2 / 3, 3), nodes)
    return sparse.coo_array(
        (-local.ravel() / areas_mm2[rows], (rows, columns)), (nodes,) * 2
    ).tocsr()
