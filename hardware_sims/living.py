"""What a living subject does to a scan: its light changes, it slips, and its skin has patches.

The curves and patterns here are not those that the reconstruction assumes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from acquisition.sessions.notes import Note, Topic, latest_s
from acquisition.sessions.watcher import Watcher
from hardware_sims.lens import Misplacement
from reconstruction.optics.band_names import edges_nm
from reconstruction.types import Floats

_INSTANTS = 16
_INJECTED_S = 300.0  # before the first light frame
_UPTAKE_OVER_CLEARANCE = 5.0
_SLIP_DEG_PER_MM = 2.0
_WAVES, _PATCH_MM, _PATCH_EDGE = 40, 7.0, 0.1
_REFERENCE_NM, _MELANIN_POWER = 620.0, 3.0
_BLACK_REFLECTANCE = 0.25  # much of the lamp's light is reflected above the melanin


@dataclass
class Fading(Watcher):
    """Sources have their stated power at `since_s`: by default, when they are first seen.

    With a `peak_s`, the light rises, has the stated power that long after the injection, and falls.
    Unless the run notes the injection, that was five minutes before the sources were first seen.
    """

    half_life_s: float = math.inf
    since_s: float | None = None
    peak_s: float | None = None
    injected_s: float | None = None

    def on_notes(self, notes: Sequence[Note]) -> None:
        self.injected_s = latest_s(notes, Topic.INJECTED) or self.injected_s

    def mean_share(self, opens_s: float, exposure_s: float) -> float:
        self.since_s = opens_s if self.since_s is None else self.since_s
        ages_s = opens_s - self.since_s + exposure_s * (np.arange(_INSTANTS) + 0.5) / _INSTANTS
        if self.peak_s is None:
            return float(np.mean(0.5 ** (ages_s / self.half_life_s)))
        ages_s += _INJECTED_S if self.injected_s is None else self.since_s - self.injected_s
        return float(np.mean(_bateman(ages_s.clip(0) / self.peak_s) / _bateman(1.0)))


def _bateman(times: Floats | float) -> Floats:
    """The level of a drug that is taken up and cleared at steady rates. It peaks at the time 1."""
    clearance = math.log(_UPTAKE_OVER_CLEARANCE) / (_UPTAKE_OVER_CLEARANCE - 1)
    return np.exp(-clearance * times) - np.exp(-_UPTAKE_OVER_CLEARANCE * clearance * times)


@dataclass
class Slipping:
    """A subject that starts at `misplacement`, and moves at random whenever the stage has turned.

    Each step has a spread of `step_mm` along each axis, and of 2° for each mm about it.
    """

    misplacement: Misplacement = field(default_factory=Misplacement)
    step_mm: float = 0.0
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    _angle_deg: float | None = None

    def at(self, angle_deg: float) -> Misplacement:
        if self.step_mm and self._angle_deg not in (None, angle_deg):
            shift_mm, turn_mm = self.random.normal(0, self.step_mm, (2, 3))
            self.misplacement = Misplacement(
                tuple((self.misplacement.shift_mm + shift_mm).tolist()),
                tuple((self.misplacement.rotation_deg + _SLIP_DEG_PER_MM * turn_mm).tolist()),
            )
        self._angle_deg = angle_deg
        return self.misplacement


@dataclass(frozen=True)
class Coat:
    """Black patches cover about `dark_share` of the skin, and pass `passed_share` at 620 nm."""

    dark_share: float = 0.0
    passed_share: float = 0.2
    seed: int = 0

    def transmittance(self, points_mm: Floats, band: str) -> Floats:
        """(P,): the share of a band's light that leaves the skin at `points_mm` (P, 3)."""
        colour = (_REFERENCE_NM / np.mean(edges_nm(band) or _REFERENCE_NM)) ** _MELANIN_POWER
        return np.asarray(self.passed_share ** (colour * self._melanin(points_mm)))

    def reflectance(self, points_mm: Floats) -> Floats:
        """(P,): how bright the skin is in a photograph, relative to clear skin."""
        return np.asarray(_BLACK_REFLECTANCE ** self._melanin(points_mm))

    def _melanin(self, points_mm: Floats) -> Floats:
        """(P,): from 0 in clear skin to 1 in a patch."""
        if not self.dark_share:
            return np.zeros(len(points_mm))
        random = np.random.default_rng([self.seed, 6])
        waves = random.normal(0, 1 / _PATCH_MM, (3, _WAVES))
        phases = points_mm @ waves + random.uniform(0, 2 * np.pi, _WAVES)
        level = np.cos(phases).sum(axis=1) / math.sqrt(_WAVES / 2)
        return np.asarray(special.expit((level + special.ndtri(self.dark_share)) / _PATCH_EDGE))
