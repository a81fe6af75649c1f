"""The eight rules that edit the posterior after the fit. None of them follows from the model.

Each stands in for something that the model lacks, and was set on the tuning mice. The manual's
paragraph for a methods section states them all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.geometry.surface import Surface
from reconstruction.inference.experiment.responses import Responses
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.priors.constants import Priors
from reconstruction.inference.priors.model_error import ModelError
from reconstruction.inference.sources.compact import CENTRE
from reconstruction.inference.sources.emitter import (
    POWER,
    Emitter,
    Emitters,
    compact_of,
    total_light,
)
from reconstruction.inference.sources.focal import RADIUS, SHAPE, Focal, volume_mm3
from reconstruction.optics.tissue_library import library_name
from reconstruction.result import Source
from reconstruction.types import Floats

MIN_PROTRUSION_MM = 1.0  # a smaller protrusion draws no warning
_MAX_PROTRUSION_MM = 2.0
_NEAR_DEPTHS = 1.3
_VANISHED = math.log(1e-3)


@dataclass(frozen=True, eq=False)
class Alternative:
    emitters: Emitters
    probability: float


@dataclass(frozen=True, eq=False)
class Samples:
    """A source's posterior `draws` (D, V). The true skin is `protrusion_mm` above the mesh's.

    A tumour with `lobes` also has their draws.
    """

    emitter: Emitter
    draws: Floats
    protrusion_mm: float = 0.0
    lobes: tuple["Samples", ...] = ()


def adjusted(samples: Samples, experiment: Experiment, random: np.random.Generator) -> Samples:
    """Apply whichever of rules 4 to 6 suit the source."""
    emitter, surface, priors = samples.emitter, experiment.body.mesh.surface, experiment.priors
    if emitter.kind == Focal.kind and experiment.optics.is_in_vivo:
        samples = filling_a_swelling(samples, surface, priors, random)
        if experiment.anatomy.skin:
            samples = raising_the_skin(samples, surface, priors, random)
    if emitter.tissue is not None and experiment.organ_sd_mm(emitter.tissue):
        organ = library_name(experiment.optics.names[emitter.tissue]) or ""
        samples = with_uncertain_shape(samples, organ, priors, random)
    return samples


def adjusted_source(source: Source, samples: Samples, experiment: Experiment) -> Source:
    """Apply rules 7 and 8 to the summary of those `samples`."""
    if samples.emitter.kind != Focal.kind:
        return source
    source = under_raised_skin(source, samples, experiment.optics.names[experiment.body.bulk])
    return with_lower_volume(source, samples, experiment.priors)


def tempered(cost: float, prior_cost: float, error: ModelError) -> float:
    """Rule 1: temper the likelihood of a radius, on which the surrogate's error feigns evidence."""
    return float(prior_cost + (cost - prior_cost) / error.size_tempering)


def stray_spots_of(emitters: Emitters, responses: Responses) -> Emitters:
    """Rule 2: do not list spots at the skin, such as a limb that a bright flank lights.

    They are the faint and shallow sources, and any but the brightest that lies on the skin itself.
    """
    experiment, priors = responses.experiment, responses.experiment.priors
    totals = {it: total_light(it.parts, responses) @ experiment.readings.areas for it in emitters}

    def is_stray(source: Emitter) -> bool:
        depth_mm = _depth_mm(experiment.body.mesh.surface, source.centre_mm)
        if totals[source] < priors.stray_spot_share * sum(totals.values()):
            return depth_mm < priors.stray_spot_depth_mm
        is_outshone = experiment.optics.is_in_vivo and totals[source] < max(totals.values())
        return bool(is_outshone and depth_mm < priors.on_the_skin_mm)

    return tuple(filter(is_stray, compact_of(emitters)))


def listed(lesions: Emitters, responses: Responses) -> Emitters:
    stray_spots = stray_spots_of(lesions, responses) if lesions[1:] else ()
    return tuple(each for each in lesions if each not in stray_spots)


def with_alternatives(
    samples: Samples, best: Emitters, alternatives: Sequence[Alternative]
) -> Samples:
    """Rule 3: move a share of the draws, equal to each alternative's probability, to its values."""
    draws, source, start = samples.draws.copy(), samples.emitter, 0
    for alternative in alternatives:
        rows = slice(start, start := start + round(alternative.probability * len(draws)))
        if pieces := [it for it in alternative.emitters if min(best, key=it.gap_mm) is source]:
            step = source.step_to(max(pieces, key=lambda each: each.power_nw))
            if not source.is_compact:  # its pieces are all the same disease
                step[POWER] = math.log(sum(it.power_nw for it in pieces) / source.power_nw)
            draws[rows] += step
        else:
            draws[rows, POWER] += _VANISHED
    return replace(samples, draws=draws)


def unsettled(
    source: Emitter, best: Emitters, earlier: Emitters, alternatives: Sequence[Alternative]
) -> list[Alternative]:
    """The rest of rule 3: a fit that has not settled is no likelier than the one before it.

    This gives the `source` as that `earlier` fit had it, if it had just one in its place.
    """
    own = [each for each in earlier if min(best, key=each.gap_mm) is source]
    if [each.identity for each in own] != [source.identity]:
        return []
    return [Alternative((*own,), (1 - sum(each.probability for each in alternatives)) / 2)]


def filling_a_swelling(
    samples: Samples, surface: Surface, priors: Priors, random: np.random.Generator
) -> Samples:
    """Rule 4: if skin encloses a focal source, enlarge some draws to fill the swelling.

    The light is nearly the same whether a small source glows in its middle or all of it does, and
    the light model's error there favours the small source.
    """
    draws = samples.draws.copy()
    depth_mm, share = skin_enclosure(surface, draws[:, CENTRE].mean(axis=0))
    probability = np.interp(share, priors.enclosed_shares, [0, priors.filling_probability])
    probability *= depth_mm < priors.deepest_swelling_mm
    rows = random.permutation(len(draws))[: round(probability * len(draws))]
    filling = np.log(depth_mm * random.uniform(*priors.filling_depths, len(rows)) + 1e-9)
    draws[rows, RADIUS] = np.maximum(draws[rows, RADIUS], filling)
    draws[rows, SHAPE] *= 0.5  # the swelling is nearly round
    return replace(samples, draws=draws)


def raising_the_skin(
    samples: Samples, surface: Surface, priors: Priors, random: np.random.Generator
) -> Samples:
    """Rule 5: widen the draws of a focal source that seems to stick out of a fitted skin.

    Such a skin misses any swelling that no outline shows.
    """
    draws = samples.draws.copy()
    reach_mm = np.exp(draws[:, RADIUS]).mean() + priors.cover_mm
    protrusion_mm = float(max(reach_mm - _depth_mm(surface, draws[:, CENTRE].mean(axis=0)), 0))
    noise = min(protrusion_mm, _MAX_PROTRUSION_MM) * random.normal(size=draws.shape)
    power_sd, shift_sd_mm, radius_sd = priors.protrusion_sds_per_mm
    draws[:, POWER] += power_sd * noise[:, POWER]
    draws[:, CENTRE] += shift_sd_mm * noise[:, CENTRE]
    draws[:, RADIUS] += radius_sd * abs(noise[:, RADIUS])
    return replace(samples, draws=draws, protrusion_mm=protrusion_mm)


def with_uncertain_shape(
    samples: Samples, organ: str, priors: Priors, random: np.random.Generator
) -> Samples:
    """Rule 6: widen an organ's power, which depends on a shape that an atlas only guesses."""
    sd = priors.dark_organ_power_sds.get(organ, priors.organ_power_sd)
    draws = samples.draws.copy()
    draws[:, POWER] = random.normal(draws[:, POWER], sd)
    return replace(samples, draws=draws)


def under_raised_skin(source: Source, samples: Samples, bulk: str) -> Source:
    """Rule 7: a source that raises the skin is deeper, and in the `bulk` whatever the atlas has."""
    return replace(
        source,
        tissue=bulk if samples.protrusion_mm > MIN_PROTRUSION_MM else source.tissue,
        depth_mm=(source.depth_mm or 0) + samples.protrusion_mm,
        depth_sd_mm=math.hypot(source.depth_sd_mm or 0, samples.protrusion_mm / 3),
    )


def with_lower_volume(source: Source, samples: Samples, priors: Priors) -> Source:
    """Rule 8: take the least volume under a prior that is flat in the radius, or else a point."""
    assert source.volume_range_mm3 is not None
    volumes_mm3, weights = volume_mm3(samples.draws), np.exp(-samples.draws[:, RADIUS])
    least_mm3 = float(np.quantile(volumes_mm3, 0.025, weights=weights, method="inverted_cdf"))
    least_mm3 = least_mm3 if least_mm3 > priors.point_mm3 else 0.0
    return replace(source, volume_range_mm3=(least_mm3, source.volume_range_mm3[1]))


def skin_enclosure(surface: Surface, centre_mm: Floats) -> tuple[float, float]:
    """The depth in mm, and the fraction of directions in which the skin is about that near.

    Under flat skin that is 0.12.
    """
    depth_mm, offsets_mm = _depth_mm(surface, centre_mm), surface.centres_mm - centre_mm
    distances_mm = np.linalg.norm(offsets_mm, axis=1) + 1e-9
    solid_angles = surface.areas_mm2 * np.vecdot(offsets_mm, surface.normals) / distances_mm**3
    return depth_mm, float(solid_angles[distances_mm < _NEAR_DEPTHS * depth_mm].sum() / (4 * np.pi))


def _depth_mm(surface: Surface, point_mm: Floats) -> float:
    return float(surface.nearest(point_mm[None]).gap_mm[0])
