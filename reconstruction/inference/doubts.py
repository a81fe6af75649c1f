"""The default method's warnings, each with its likely cause."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from reconstruction.inference.bulges import LEAST_BULGE_MM
from reconstruction.inference.emitters import Emitters, Focal, Organ, focal_of
from reconstruction.inference.nuisances import ANATOMY, CALIBRATION, IMAGE, MODEL, SPECTRUM
from reconstruction.inference.rivals import Rival
from reconstruction.inference.rounds import Round
from reconstruction.inference.search import MOST_SOURCES
from reconstruction.result import Source
from reconstruction.screening import POOR_FIT_SHARE, depth_warnings, unexplained_share
from reconstruction.types import Floats

_LOOSE_MM, _LOOSE_SHARE = 0.6, 0.35
_SPECK_SHARE, _SPECK_DEPTH_MM = 0.02, 2.0
_STRAINED_SD = 3.5
_RIVAL_TO_NAME = 0.05
_MOST_ERROR_TIMES = 3.0
# So many sources, each this near to another, may be one body of irregular shape.
_CROWDS_MM = {2: 4.0, 3: 7.0}
_LARGEST_FOCAL_MM3 = 500.0
_USUAL_ERROR_SHARE = 0.05
_TO_A_MAP = "The method tikhonov or adaptive maps a source that is spread out."
_GEOMETRY = "a wrong pose, anatomy or permissible region, mirrored images, or the darks"
_CAUSES = {
    ANATOMY: "The fitted anatomy is probably unlike this animal's.",
    SPECTRUM: "Check the source's spectrum, and the bands' names.",
    IMAGE: "Check the darks, the focus, and whether stray light got in.",
    MODEL: f"The likely cause is {_GEOMETRY}.",
}


def unexplained(final: Round) -> float:
    """The share of the light that the sources leave over, beyond its noise."""
    readings = final.forward.experiment.readings
    measured = readings.exitance_nw_per_mm2
    level = np.maximum(measured, final.best.light).clip(0)
    weights = 1 / (readings.variance + _USUAL_ERROR_SHARE**2 * readings.peaks(level) * level)
    sums = ((measured - final.best.light) ** 2, readings.variance, measured**2)
    return unexplained_share(*(float(weights @ each) for each in sums))


def specks_of(final: Round) -> list[Focal]:
    """Faint spots at the skin. A bright flank can light a limb so, or show through beside it."""
    surface, fitter = final.forward.experiment.body.mesh.surface, final.search.fitter
    areas = fitter.likelihood.readings.areas
    totals = {it: fitter.responses.light(it).readings @ areas for it in final.best.emitters}
    return [
        each
        for each in focal_of(final.best.emitters)
        if totals[each] < _SPECK_SHARE * sum(totals.values())
        and surface.nearest(each.centre_mm[None]).gap_mm[0] < _SPECK_DEPTH_MM
    ]


def doubts(
    final: Round, rivals: Sequence[Rival], sources: Sequence[Source], is_settled: bool
) -> Iterator[str]:
    strained = _strains(final)
    cause = (
        "The next warning gives the likely cause"
        if strained
        else f"The likely cause is {_GEOMETRY}"
    )
    if not strained and final.likelihood.error.further_source_cost:
        cause = f"A faint or widespread glow may have gone unlisted. Other causes are {_GEOMETRY}"
    if (share := unexplained(final)) > POOR_FIT_SHARE:
        yield (
            f"The sources leave {share:.0%} of the light unexplained, beyond its noise. {cause}. "
            f"{_TO_A_MAP}"
        )
    elif (times := np.sqrt(final.likelihood.scales[1:].max())) > _MOST_ERROR_TIMES:
        yield (
            f"The misfit is {times:.0f} times the light model's usual error, and the error bars "
            f"were widened for it. {cause}."
        )
    yield from strained
    yield from _about_the_count(final, rivals)
    yield from _about_further_sources(final)
    yield from _about_the_sources(final, sources)
    if not is_settled:
        yield "The fit of the sources and the optics did not settle. Take the bars as rough."


def about_bulges(heights_mm: Iterable[float]) -> Iterator[str]:
    if (highest_mm := max(heights_mm, default=0)) > LEAST_BULGE_MM:
        yield (
            f"A source is too large for its depth, so it probably bulges by about {highest_mm:.1f} "
            "mm where no outline shows that. Its depth and error bars allow for it."
        )


def _strains(final: Round) -> list[str]:
    """The bands that are far beyond their prior or, failing those, the farthest nuisance."""
    pairs = zip(final.likelihood.nuisances, final.nuisance_values().tolist(), strict=True)
    strained = [(each, value) for each, value in pairs if abs(value) > _STRAINED_SD]
    if not (final.best.emitters and strained):
        return []
    if bands := [(each, value) for each, value in strained if each.of == CALIBRATION]:
        return [
            f"{each.quantity.capitalize()} has {np.exp(value * each.effect.max()):.2f} times the "
            "light that the sources predict. Check its name, its calibration, its optics and its "
            "share of the spectrum."
            for each, value in bands
        ]
    worst, value = max(strained, key=lambda pair: abs(pair[1]))
    what = "light model's error" if worst.of == MODEL else f"{worst.quantity} of {worst.of}"
    cause = _CAUSES.get(worst.of, "The likely cause is wrong optics, or a wrong tissue name.")
    return [
        f"The light fits only if the {what} is {abs(value):.0f} standard deviations "
        f"{'above' if value > 0 else 'below'} what was expected. {cause}"
    ]


def _about_the_count(final: Round, rivals: Sequence[Rival]) -> Iterator[str]:
    if len(final.best.emitters) == MOST_SOURCES:
        yield (
            f"The search stops at {MOST_SOURCES} sources. There may be more, or these may be "
            "making up for wrong optics or geometry."
        )
    elif rivals and rivals[0].probability >= _RIVAL_TO_NAME:
        yield (
            f"The sources are in doubt. Another explanation has a probability of "
            f"{rivals[0].probability:.0%}: {_described(rivals[0].fit.emitters, final)}. "
            "The error bars allow for it."
        )


def _about_further_sources(final: Round) -> Iterator[str]:
    """One that would have been listed, were the anatomy the animal's own."""
    best, bar = final.best, final.likelihood.error.further_source_cost
    fuller = [
        it
        for it in final.fits
        if len(focal_of(it.emitters)) > len(focal_of(best.emitters)) and len(it.emitters) > 1
    ]
    if bar and fuller and fuller[0].cost - bar < best.cost:
        yield (
            "The light hints at a further source, which an atlas's errors could also feign: "
            f"{_described(fuller[0].emitters, final)}. The error bars do not allow for it."
        )


def _described(emitters: Emitters, final: Round) -> str:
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


def _about_the_sources(final: Round, sources: Sequence[Source]) -> Iterator[str]:
    room, experiment = final.search.fitter.room, final.forward.experiment
    centres_mm = np.reshape([it.position_mm for it in sources if it.kind == "focal"], (-1, 3))
    if specks := specks_of(final):
        yield (
            f"Faint light at the skin was taken for stray light, and is not listed: "
            f"{_described(tuple(specks), final)}. To see if it is a source, cover the bright one."
        )
    if any(room.is_at_the_edge(each.centre_mm) for each in focal_of(final.best.emitters)):
        yield (
            "A source is pressed against the region's edge, so the light probably comes from "
            "outside the permissible region. Widen it."
        )
    if span_mm := _crowd_span_mm(centres_mm):
        yield (
            f"Some sources lie so close that they may be one, at least {span_mm:.0f} mm across. "
            f"{_TO_A_MAP}"
        )
    if any((each.volume_mm3 or 0) > _LARGEST_FOCAL_MM3 for each in sources):
        yield f"A focal source is so large that an ellipsoid may not describe it. {_TO_A_MAP}"
    if any(
        max(each.position_sd_mm or [0]) > _LOOSE_MM
        or (each.power_sd_nw or 0) > _LOOSE_SHARE * each.power_nw
        for each in sources
    ):
        cause = "The light is too faint, or the optics too unsure,"
        if (anatomy := experiment.problem.uncertainty.anatomy) and anatomy.organ_sds_mm:
            cause = "The light is too faint, or the optics and the anatomy too unsure,"
        if len(experiment.readings.spans) == 1:
            cause = "One band says too little about depth"
        yield f"{cause} to fix every source well. Quote the error bars; large ones are rough."
    yield from depth_warnings(experiment.body.mesh.surface, centres_mm)


def _crowd_span_mm(centres_mm: Floats) -> float:
    gaps_mm, spans_mm = cdist(centres_mm, centres_mm), [0.0]
    for fewest, reach_mm in _CROWDS_MM.items() if len(gaps_mm) else ():
        _, group = connected_components(gaps_mm < reach_mm)
        crowded = (group[:, None] == group) & (np.bincount(group)[group] >= fewest)
        spans_mm.append(gaps_mm[crowded].max(initial=0))
    return max(spans_mm)
