"""Whether the dark frames of an earlier session still describe the camera."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from acquisition.plans.plan import Kind, Plan
from acquisition.sessions.reader import Session
from acquisition.sessions.records import Identity
from acquisition.types import Pixels

_OLDEST_S = 12 * 3600.0
_CHECK_S = 10.0
_BIAS_SD = 0.15  # of one pixel's noise; a replay warns of an offset from 0.25
_NOISE_SHARE, _HOT_SHARE = 0.15, 0.15
_HOT_SD = 10.0


def reusable_slots(
    earlier: Session, plan: Plan, identity: Identity, now_s: float
) -> dict[int, int]:
    """The slot of `earlier` that can serve each dark step of `plan`, or none unless all can."""
    then, now = earlier.plan.conditions, plan.conditions
    if (then.binning, then.temperature_c) != (now.binning, now.temperature_c):
        return {}
    if _camera_of(earlier.identity).change_to(_camera_of(identity), now.harmless_properties):
        return {}
    free = {
        slot: record.exposure_s
        for slot, record in earlier.records.items()
        if record.kind == Kind.DARK and abs(now_s - record.started_s) < _OLDEST_S
    }
    slots: dict[int, int] = {}
    for number, step in enumerate(plan.steps):
        if step.kind is Kind.DARK:
            if (slot := next((s for s in free if free[s] == step.exposure_s), None)) is None:
                return {}
            slots[number] = slot
            del free[slot]
    return slots


def _camera_of(identity: Identity) -> Identity:
    devices = {"camera": identity.devices["camera"]}
    return Identity(devices, identity.camera_settings, identity.frame_shape)


def check_exposure_s(exposures_s: Collection[float]) -> float:
    """The exposure of a new dark that tests darks of these exposures."""
    return float(np.clip(_CHECK_S, min(exposures_s), max(exposures_s)))


def change_since(darks: Mapping[float, Sequence[Pixels]], new: Pixels) -> str | None:
    """How a `new` dark differs from the earlier `darks`, which are by exposure, if it does."""
    exposures_s = sorted(darks)
    shares = [np.interp(check_exposure_s(darks), exposures_s, it) for it in np.eye(len(darks))]
    used = [(share, darks[it]) for share, it in zip(shares, exposures_s, strict=True) if share]
    # A median removes cosmic rays, but only a mean resolves less than one count.
    expected = np.sum([share * np.mean(frames, axis=0) for share, frames in used], axis=0)
    robust = np.sum([share * np.median(frames, axis=0) for share, frames in used], axis=0)
    noise, earlier_noise = _noise_counts(new), _noise_counts(max(used, key=lambda it: it[0])[1][0])
    difference = new - expected
    offset = np.mean(difference.clip(*np.percentile(difference, [1, 99])))
    if abs(offset) > noise * (_BIAS_SD + 6 / new.size**0.5):
        return f"the dark level has moved by {offset:+.1f} counts"
    if abs(noise / earlier_noise - 1) > _NOISE_SHARE + 6 / new.size**0.5:
        return f"the noise is {noise:.1f} counts, and was {earlier_noise:.1f}"
    # Hot pixels show a change of the dark current long before the others do.
    excess = robust - np.median(robust)
    if (is_hot := excess > _HOT_SD * noise).sum() > 2:
        factor = np.median((new[is_hot] - np.median(new)) / excess[is_hot])
        if abs(factor - 1) > _HOT_SHARE + 2 / _HOT_SD / is_hot.sum() ** 0.5:
            return f"the hot pixels are {factor:.1f} times as bright"
    return None


def _noise_counts(pixels: Pixels) -> float:
    steps = np.diff(pixels.astype(np.float32), axis=0)
    kept = steps.clip(*np.percentile(steps, [1, 99]))
    return max(float(kept.std()) / 2**0.5, 0.3)
