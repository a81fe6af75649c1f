"""The default method's warnings, each with its likely cause."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, permutations

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from reconstruction.inference.adjustments import MIN_PROTRUSION_MM
from reconstruction.inference.priors.names import (
    ANATOMY,
    CALIBRATION,
    IMAGE,
    KINETICS,
    LAYOUT,
    MODEL,
    PIGMENT,
    SPECTRUM,
)
from reconstruction.inference.search.iterations import Iteration
from reconstruction.inference.search.other_side import OtherSide
from reconstruction.inference.sources.emitter import Emitters, compact_of
from reconstruction.inference.summary.estimates import Summary
from reconstruction.result import Source
from reconstruction.screening import POOR_FIT_SHARE, depth_warnings, unexplained_share
from reconstruction.types import Caution, Floats

# Of a position in mm and of a power, by what any atlas was fitted to. An atlas alone widens them.
_LARGE_SDS = {
    None: (0.6, 0.35),
    "ct": (0.6, 0.6),
    "photographs": (1.2, 0.6),
    "one view": (3.5, 0.8),
}
_PRIOR_CONFLICT_SD = 3.5
_REPORTED_PROBABILITY = 0.05
_OTHER_SIDE_LN_ODDS = 3.0
_MAX_ERROR_FACTOR = 3.0
# This many sources, each within this distance of another, may be one irregular source.
_CLUSTERS_MM = {2: 4.0, 3: 7.0}
_TOUCHING_MM = 1.0
_LARGEST_FOCAL_MM3 = 500.0
_MODEL_ERROR_SHARE = 0.05
_SAME_SOURCE_MM = 1.0
_MAPPING_ADVICE = "To map a source that is spread out, use the method tikhonov or adaptive."
_GEOMETRY = "a wrong pose, anatomy or permissible region, mirrored images, or bad dark frames"
_CAUSES = {
    **dict.fromkeys((ANATOMY, LAYOUT), "The fitted anatomy is probably unlike this animal's."),
    SPECTRUM: "Check the source's spectrum, and the bands' names.",
    IMAGE: "Check the dark frames, the focus, and whether stray light got in.",
    KINETICS: "Check the frames' times, and whether the animal moved.",
    PIGMENT: "Look for shadows or marks on the animal in the photographs.",
    MODEL: f"The likely cause is {_GEOMETRY}.",
}


def unexplained_fraction(final: Iteration) -> float:
    """The fraction of the light that the sources do not explain, beyond its noise."""
    readings = final.experiment.readings
    measured = readings.exitance_nw_per_mm2
    level = np.maximum(measured, final.best.light).clip(0)
    weights = 1 / (readings.variance + _MODEL_ERROR_SHARE**2 * readings.peaks(level) * level)
    sums = ((measured - final.best.light) ** 2, readings.variance, measured**2)
    return unexplained_share(*(float(weights @ each) for each in sums))


def fit_warnings(final: Iteration, summary: Summary, is_converged: bool) -> Iterator[Caution]:
    yield from (Caution("unexplained", each) for each in _misfits(final))
    yield from _count_warnings(final, summary)
    yield from _source_warnings(final, summary)
    if not is_converged:
        yield Caution(
            "not-converged",
            "The fit of the sources and the optics did not settle on one answer. Treat the error "
            "bars as approximate.",
        )
    highest_mm = max((each.samples.protrusion_mm for each in summary.estimates), default=0)
    if highest_mm > MIN_PROTRUSION_MM:
        yield Caution(
            "atlas",
            f"A source is too large for its depth, so it probably raises the skin by about "
            f"{highest_mm:.1f} mm where no photograph's outline shows that. Its depth and error "
            "bars allow for this.",
        )


def side_warnings(other: OtherSide | None) -> Iterator[Caution]:
    if other and other.ln_odds > _OTHER_SIDE_LN_ODDS:
        yield Caution(
            "pose",
            "The light fits better if the animal lay the other way up, with its back and its belly "
            f"exchanged. Its sources would then have about {other.power_factor:.2g} times this "
            "power. Look at the photograph, and check side under [pose].",
        )


def _misfits(final: Iteration) -> Iterator[str]:
    cause = f"The likely cause is {_GEOMETRY}"
    if conflicts := _prior_conflicts(final):
        cause = "The next warning gives the likely cause"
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


def _prior_conflicts(final: Iteration) -> list[str]:
    """Warn of the bands whose calibration conflicts with its prior, or else the worst nuisance."""
    means = final.likelihood.nuisance_means(final.typical.residual)
    conflicts = {name: value for name, value in means.items() if abs(value) > _PRIOR_CONFLICT_SD}
    if not (final.best.emitters and conflicts):
        return []
    gains = {name: value for name, value in conflicts.items() if name.of == CALIBRATION}
    if gains:
        return [
            f"Band {name.scope.band} has {np.exp(sds * final.likelihood.effects[name].max()):.2f} "
            "times the light that the sources predict. Check its name, its calibration, its optics "
            "and its share of the spectrum."
            for name, sds in gains.items()
        ]
    worst, value = max(conflicts.items(), key=lambda pair: abs(pair[1]))
    what = "light model's error" if worst.of == MODEL else worst
    cause = _CAUSES.get(worst.of, "The likely cause is wrong optics, or a wrong tissue name.")
    return [
        f"The light fits only if the {what} is {abs(value):.0f} standard deviations "
        f"{'above' if value > 0 else 'below'} what was expected. {cause}"
    ]


def _count_warnings(final: Iteration, summary: Summary) -> Iterator[Caution]:
    best, most = final.best, final.experiment.priors.max_sources
    listed = tuple(each.samples.emitter for each in summary.estimates)
    if len(best.emitters) == most:
        yield Caution(
            "sources-in-doubt",
            f"The search stops at {most} sources. There may be more, or some of these may be "
            "artefacts of wrong optics or geometry.",
        )
    elif (others := summary.alternatives) and others[0].probability >= _REPORTED_PROBABILITY:
        yield Caution(
            "sources-in-doubt",
            f"The sources are in doubt. Another explanation has a probability of "
            f"{others[0].probability:.0%}. It {_compared(others[0].emitters, listed)}. "
            "The error bars allow for it.",
        )


def _compared(other: Emitters, listed: Emitters) -> str:
    """How another explanation differs from the listed one. Users must see what is not in doubt."""
    kept, dropped, added = shared_sources(listed, other)
    if not (kept and (dropped or added)):
        return f"has {_described(other)}"
    change = f"adds {_described(added)}" if added else f"lacks {_named(dropped)}"
    if added and dropped:
        change = f"replaces {_named(dropped)} with {_described(added)}"
    return f"keeps {_named(kept)}, and {change}"


def shared_sources(listed: Emitters, other: Emitters) -> tuple[Emitters, Emitters, Emitters]:
    """The `listed` sources that `other` has too, those that it lacks, and its own further ones."""
    kept, unmatched = [], list(other)
    for each in listed:
        if twin := next((it for it in unmatched if each.is_near(it, _SAME_SOURCE_MM)), None):
            kept.append(each)
            unmatched.remove(twin)
    return tuple(kept), tuple(it for it in listed if it not in kept), tuple(unmatched)


def _named(emitters: Emitters) -> str:
    return " and ".join(map(str, emitters))


def _described(emitters: Emitters) -> str:
    return " and ".join(f"{it.power_nw:.2g} nW {it.place}" for it in emitters) or "no source"


def _source_warnings(final: Iteration, summary: Summary) -> Iterator[Caution]:
    experiment, sources = final.experiment, summary.sources
    compact = [each.source for each in summary.estimates if each.samples.emitter.is_compact]
    centres_mm = np.reshape([each.position_mm for each in compact], (-1, 3))
    if summary.stray_spots:
        cause, remedy = "stray light", "cover the bright source"
        if experiment.optics.is_in_vivo:
            cause = "a glowing spot on the skin or the fur, such as urine, or for stray light"
            remedy = "wipe that place, cover the bright source"
        yield Caution(
            "on-the-skin",
            f"Light at the surface was taken for {cause}, and is not listed: "
            f"{_described(summary.stray_spots)}. To see if it is a real source, {remedy} and image "
            "again.",
        )
    if any(experiment.space.is_at_the_edge(it.centre_mm) for it in compact_of(final.best.emitters)):
        yield Caution(
            "region",
            "A source lies right at the region's edge, so the light probably comes from "
            "outside the permissible region. Make the region larger.",
        )
    if span_mm := max(_cluster_span_mm(centres_mm), _touching_span_mm(compact)):
        close = f"Some sources lie so close that they may be one, at least {span_mm:.0f} mm across."
        yield Caution("sources-in-doubt", f"{close} {_MAPPING_ADVICE}")
    if any((each.volume_mm3 or 0) > _LARGEST_FOCAL_MM3 for each in sources):
        large = "A focal source is so large that an ellipsoid may not describe it."
        yield Caution("sources-in-doubt", f"{large} {_MAPPING_ADVICE}")
    large_mm, large_share = _LARGE_SDS[experiment.anatomy.atlas_fitted_to]
    if any(
        (each.kind == "focal" and max(each.position_sd_mm or [0]) > large_mm)
        or (each.power_sd_nw or 0) > large_share * each.power_nw
        for each in sources
    ):
        cause = "The light is too faint, or the optics too uncertain,"
        if experiment.anatomy.atlas_fitted_to:
            cause = "The light is too faint, or the optics and the anatomy too uncertain,"
        if len(experiment.readings.spans) == 1:
            cause = "One band gives too little information on depth"
        yield Caution(
            "coverage",
            f"{cause} to fix every source well in position and power. Quote the error bars, and "
            "treat large ones as approximate.",
        )
    yield from depth_warnings(experiment.body.mesh.surface, centres_mm)


def _touching_span_mm(sources: Sequence[Source]) -> float:
    """The longest distance between two sources whose ellipsoids all but touch.

    A long source is often fitted as its two halves, whose centres lie far apart.
    """
    spans_mm = [0.0]
    for pair in combinations(filter(None, (it.ellipsoid for it in sources)), 2):
        gap_mm = math.dist(*(it.centre_mm for it in pair))
        filled = sum(1 / own.radii(other.centre_mm) for own, other in permutations(pair))
        if gap_mm * (1 - filled) < _TOUCHING_MM:
            spans_mm.append(gap_mm)
    return max(spans_mm)


def _cluster_span_mm(centres_mm: Floats) -> float:
    gaps_mm, spans_mm = cdist(centres_mm, centres_mm), [0.0]
    for fewest, reach_mm in _CLUSTERS_MM.items() if len(gaps_mm) else ():
        _, group = connected_components(gaps_mm < reach_mm)
        clustered = (group[:, None] == group) & (np.bincount(group)[group] >= fewest)
        spans_mm.append(gaps_mm[clustered].max(initial=0))
    return max(spans_mm)
