"""The default method's warnings, each with its likely cause."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from reconstruction.inference.alternatives import Alternative
from reconstruction.inference.emitters import Emitter, Emitters, Focal, Organ, focal_of
from reconstruction.inference.iterations import Iteration
from reconstruction.inference.nuisances import ANATOMY, CALIBRATION, IMAGE, MODEL, SPECTRUM
from reconstruction.inference.search import MAX_SOURCES
from reconstruction.inference.subcutaneous import MIN_PROTRUSION_MM
from reconstruction.result import Source
from reconstruction.screening import POOR_FIT_SHARE, depth_warnings, unexplained_share
from reconstruction.types import Floats

_LARGE_SD_MM, _LARGE_SD_SHARE = 0.6, 0.35
_STRAY_SPOT_SHARE, _STRAY_SPOT_DEPTH_MM = 0.02, 2.0
_PRIOR_CONFLICT_SD = 3.5
_REPORTED_PROBABILITY = 0.05
_MAX_ERROR_FACTOR = 3.0
# This many sources, each within this distance of another, may be one irregular source.
_CLUSTERS_MM = {2: 4.0, 3: 7.0}
_LARGEST_FOCAL_MM3 = 500.0
_MODEL_ERROR_SHARE = 0.05
_SAME_SOURCE_MM = 1.0
_MAPPING_ADVICE = "To map a source that is spread out, use the method tikhonov or adaptive."
_GEOMETRY = "a wrong pose, anatomy or permissible region, mirrored images, or bad dark frames"
_CAUSES = {
    ANATOMY: "The fitted anatomy is probably unlike this animal's.",
    SPECTRUM: "Check the source's spectrum, and the bands' names.",
    IMAGE: "Check the dark frames, the focus, and whether stray light got in.",
    MODEL: f"The likely cause is {_GEOMETRY}.",
}


def unexplained_fraction(final: Iteration) -> float:
    """The fraction of the light that the sources do not explain, beyond its noise."""
    readings = final.forward.experiment.readings
    measured = readings.exitance_nw_per_mm2
    level = np.maximum(measured, final.best.light).clip(0)
    weights = 1 / (readings.variance + _MODEL_ERROR_SHARE**2 * readings.peaks(level) * level)
    sums = ((measured - final.best.light) ** 2, readings.variance, measured**2)
    return unexplained_share(*(float(weights @ each) for each in sums))


def stray_spots_of(final: Iteration) -> list[Focal]:
    """Faint spots at the skin, such as a limb that is lit by a bright flank beside it."""
    surface, fitter = final.forward.experiment.body.mesh.surface, final.search.fitter
    areas = fitter.likelihood.readings.areas
    totals = {it: fitter.responses.light(it).readings @ areas for it in final.best.emitters}
    return [
        each
        for each in focal_of(final.best.emitters)
        if totals[each] < _STRAY_SPOT_SHARE * sum(totals.values())
        and surface.nearest(each.centre_mm[None]).gap_mm[0] < _STRAY_SPOT_DEPTH_MM
    ]


def fit_warnings(
    final: Iteration,
    alternatives: Sequence[Alternative],
    sources: Sequence[Source],
    is_converged: bool,
) -> Iterator[str]:
    conflicts = _prior_conflicts(final)
    cause = (
        "The next warning gives the likely cause"
        if conflicts
        else f"The likely cause is {_GEOMETRY}"
    )
    if not conflicts and final.likelihood.error.further_source_cost:
        cause = f"A faint or widespread glow may have gone unlisted. Other causes are {_GEOMETRY}"
    if (share := unexplained_fraction(final)) > POOR_FIT_SHARE:
        yield (
            f"The sources leave {share:.0%} of the light unexplained, beyond its noise. {cause}. "
            f"{_MAPPING_ADVICE}"
        )
    elif (times := np.sqrt(final.likelihood.scales[1:].max())) > _MAX_ERROR_FACTOR:
        yield (
            f"The misfit is {times:.0f} times the light model's usual error, and the error bars "
            f"were widened for it. {cause}."
        )
    yield from conflicts
    yield from _count_warnings(final, alternatives)
    yield from _further_source_warnings(final)
    yield from _source_warnings(final, sources)
    if not is_converged:
        yield (
            "The fit of the sources and the optics did not settle on one answer. Treat the error "
            "bars as approximate."
        )


def protrusion_warnings(heights_mm: Iterable[float]) -> Iterator[str]:
    if (highest_mm := max(heights_mm, default=0)) > MIN_PROTRUSION_MM:
        yield (
            f"A source is too large for its depth, so it probably raises the skin by about "
            f"{highest_mm:.1f} mm where no photograph's outline shows that. Its depth and error "
            "bars allow for this."
        )


def _prior_conflicts(final: Iteration) -> list[str]:
    """Warn of the bands whose calibration conflicts with its prior, or else the worst nuisance."""
    pairs = zip(final.likelihood.nuisances, final.nuisance_values().tolist(), strict=True)
    conflicts = [(each, value) for each, value in pairs if abs(value) > _PRIOR_CONFLICT_SD]
    if not (final.best.emitters and conflicts):
        return []
    if bands := [(each, value) for each, value in conflicts if each.of == CALIBRATION]:
        return [
            f"{each.quantity.capitalize()} has {np.exp(value * each.effect.max()):.2f} times the "
            "light that the sources predict. Check its name, its calibration, its optics and its "
            "share of the spectrum."
            for each, value in bands
        ]
    worst, value = max(conflicts, key=lambda pair: abs(pair[1]))
    what = "light model's error" if worst.of == MODEL else f"{worst.quantity} of {worst.of}"
    cause = _CAUSES.get(worst.of, "The likely cause is wrong optics, or a wrong tissue name.")
    return [
        f"The light fits only if the {what} is {abs(value):.0f} standard deviations "
        f"{'above' if value > 0 else 'below'} what was expected. {cause}"
    ]


def _count_warnings(final: Iteration, alternatives: Sequence[Alternative]) -> Iterator[str]:
    if len(final.best.emitters) == MAX_SOURCES:
        yield (
            f"The search stops at {MAX_SOURCES} sources. There may be more, or some of these may "
            "be artefacts of wrong optics or geometry."
        )
    elif alternatives and (second := alternatives[0]).probability >= _REPORTED_PROBABILITY:
        yield (
            f"The sources are in doubt. Another explanation has a probability of "
            f"{second.probability:.0%}. It {_compared(second.fit.emitters, final)}. "
            "The error bars allow for it."
        )


def _further_source_warnings(final: Iteration) -> Iterator[str]:
    """Warn of a source that would have been listed if the anatomy were not an atlas's."""
    best, penalty = final.best, final.likelihood.error.further_source_cost
    with_more = [
        it
        for it in final.fits
        if len(focal_of(it.emitters)) > len(focal_of(best.emitters)) and len(it.emitters) > 1
    ]
    if penalty and with_more and with_more[0].cost - penalty < best.cost:
        yield (
            "The light hints at a further source, but it may be an artefact of the atlas. That "
            f"explanation {_compared(with_more[0].emitters, final)}. The error bars do not allow "
            "for it."
        )


def _compared(other: Emitters, final: Iteration) -> str:
    """How another explanation differs from the listed one. Users must see what is not in doubt."""
    names = final.forward.experiment.prior.names
    kept, dropped, added = shared_sources(final.best.emitters, other)

    def named(emitters: Emitters) -> str:
        return " and ".join(
            f"the glow of {names[each.tissue]}"
            if isinstance(each, Organ)
            else "the source at ({:.1f}, {:.1f}, {:.1f}) mm".format(*each.centre_mm)
            for each in emitters
        )

    if not (kept and (dropped or added)):
        return f"has {_described(other, final)}"
    change = f"adds {_described(added, final)}" if added else f"lacks {named(dropped)}"
    if added and dropped:
        change = f"replaces {named(dropped)} with {_described(added, final)}"
    return f"keeps {named(kept)}, and {change}"


def shared_sources(listed: Emitters, other: Emitters) -> tuple[Emitters, Emitters, Emitters]:
    """The `listed` sources that `other` has too, those that it lacks, and its own further ones."""

    def is_same(a: Emitter, b: Emitter) -> bool:
        if isinstance(a, Focal) and isinstance(b, Focal):
            return bool(np.linalg.norm(a.centre_mm - b.centre_mm) < _SAME_SOURCE_MM)
        return isinstance(a, Organ) and isinstance(b, Organ) and a.tissue == b.tissue

    kept, unmatched = [], list(other)
    for each in listed:
        if twin := next((it for it in unmatched if is_same(each, it)), None):
            kept.append(each)
            unmatched.remove(twin)
    return tuple(kept), tuple(it for it in listed if it not in kept), tuple(unmatched)


def _described(emitters: Emitters, final: Iteration) -> str:
    names = final.forward.experiment.prior.names
    parts = [
        f"{each.power_nw:.2g} nW "
        + (
            f"throughout {names[each.tissue]}"
            if isinstance(each, Organ)
            else "at ({:.1f}, {:.1f}, {:.1f}) mm".format(*each.centre_mm)
        )
        for each in emitters
    ]
    return " and ".join(parts) or "no source"


def _source_warnings(final: Iteration, sources: Sequence[Source]) -> Iterator[str]:
    space, experiment = final.search.fitter.space, final.forward.experiment
    centres_mm = np.reshape([it.position_mm for it in sources if it.kind == "focal"], (-1, 3))
    if stray_spots := stray_spots_of(final):
        yield (
            f"Faint light at the skin was taken for stray light, and is not listed: "
            f"{_described(tuple(stray_spots), final)}. To see if it is a real source, cover "
            "the bright source and image again."
        )
    if any(space.is_at_the_edge(each.centre_mm) for each in focal_of(final.best.emitters)):
        yield (
            "A source lies right at the region's edge, so the light probably comes from "
            "outside the permissible region. Make the region larger."
        )
    if span_mm := _cluster_span_mm(centres_mm):
        yield (
            f"Some sources lie so close that they may be one, at least {span_mm:.0f} mm across. "
            f"{_MAPPING_ADVICE}"
        )
    if any((each.volume_mm3 or 0) > _LARGEST_FOCAL_MM3 for each in sources):
        yield f"A focal source is so large that an ellipsoid may not describe it. {_MAPPING_ADVICE}"
    if any(
        max(each.position_sd_mm or [0]) > _LARGE_SD_MM
        or (each.power_sd_nw or 0) > _LARGE_SD_SHARE * each.power_nw
        for each in sources
    ):
        cause = "The light is too faint, or the optics too uncertain,"
        if (anatomy := experiment.problem.uncertainty.anatomy) and anatomy.organ_sds_mm:
            cause = "The light is too faint, or the optics and the anatomy too uncertain,"
        if len(experiment.readings.spans) == 1:
            cause = "One band gives too little information on depth"
        yield (
            f"{cause} to fix every source well in position and power. Quote the error bars, and "
            "treat large ones as approximate."
        )
    yield from depth_warnings(experiment.body.mesh.surface, centres_mm)


def _cluster_span_mm(centres_mm: Floats) -> float:
    gaps_mm, spans_mm = cdist(centres_mm, centres_mm), [0.0]
    for fewest, reach_mm in _CLUSTERS_MM.items() if len(gaps_mm) else ():
        _, group = connected_components(gaps_mm < reach_mm)
        clustered = (group[:, None] == group) & (np.bincount(group)[group] >= fewest)
        spans_mm.append(gaps_mm[clustered].max(initial=0))
    return max(spans_mm)
