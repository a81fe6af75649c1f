"""Whether the sources of two successive iterations are the same."""

import math
from collections.abc import Sequence
from dataclasses import replace

from reconstruction.inference.forward.model import ForwardModel
from reconstruction.inference.search.fitting import Fit
from reconstruction.inference.sources.emitter import Emitter, Emitters

_POSITION_TOLERANCE_MM = 0.45
_FAINT_SHARE = 0.05
# About the length of a position's error bar, by what any atlas was fitted to, and of a centroid's.
_SETTLED_MM = {None: 0.45, "ct": 0.7, "photographs": 0.9, "one view": 0.9}
_SETTLED_CENTROID_MM = 1.5
_DOUBTFUL_COST = 12.0


def close_rivals(fits: Sequence[Fit]) -> list[Fit]:
    """The sets that add a doubtful source to the best. Such a source may well come and go."""
    best = fits[0]

    def is_kept(rival: Fit) -> bool:
        return all(
            any(it.is_near(own, _SETTLED_CENTROID_MM) for it in rival.emitters)
            for own in best.emitters
        )

    rivals = (it for it in fits if it.cost < best.cost + _DOUBTFUL_COST)
    return [it for it in rivals if (it.kinds - best.kinds).total() == 1 and is_kept(it)]


def is_within_bars(began: Emitters, ended: Emitters, fit: Fit, forward: ForwardModel) -> bool:
    """Whether the same sources are listed, and none has changed by more than its error bars."""

    fitted_to = forward.experiment.anatomy.atlas_fitted_to if forward.mixture else None

    def is_same(new: Emitter, old: Emitter) -> bool:
        slopes = fit.power_slopes(new)
        is_as_bright = math.log(new.power_nw / old.power_nw) ** 2 < slopes @ fit.covariance @ slopes
        reach_mm = _SETTLED_MM[fitted_to] if new.is_compact else _SETTLED_CENTROID_MM
        return bool(is_as_bright and new.is_near(old, reach_mm))

    pairs = (any(is_same(new, old) for old in began) for new in ended)
    return len(began) == len(ended) and all(pairs)


def has_stayed(began: Fit, ended: Fit, forward: ForwardModel) -> bool:
    """Whether the fitted sources are still where the model was linearised."""

    def is_same(new: Emitter, old: Emitter) -> bool:
        # The radius matters only where it sets the extent of a tumour's own optics.
        growth_mm = (new.radius_mm - old.radius_mm) / 2 if forward.tumours else 0
        moved_mm = math.hypot(new.gap_mm(old), growth_mm)
        return new.identity == old.identity and moved_mm < _POSITION_TOLERANCE_MM

    is_near = all(any(is_same(new, old) for old in began.emitters) for new in ended.emitters)
    # Its first fit may hold a faint source that was later removed.
    if not forward.optics.is_in_vivo:
        least_nw = _FAINT_SHARE * sum(each.power_nw for each in began.emitters)
        kept = replace(began, emitters=tuple(it for it in began.emitters if it.power_nw > least_nw))
        began = kept if kept.kinds == ended.kinds else began
    return began.kinds == ended.kinds and is_near
