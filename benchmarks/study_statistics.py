"""False positives, coverage and power of the comparison of groups, in simulated studies.

python -m benchmarks.study_statistics [STUDIES [SEED]]

Each animal grows on a Gompertz curve with its own start and pace. Its days share an
autoregressive error. Neither is what the mixed model assumes. Each study has five to eight animals
in a group, which are imaged weekly. It is run once without an effect and once with one.
"""

import sys
from dataclasses import dataclass

import numpy as np

from bltomo.cohort.effects import GroupModel, effects_on
from bltomo.cohort.series import NOISE_FLOOR, Series

DAYS = np.arange(0.0, 43, 7)
_SLOWING_DAYS = 30


@dataclass(frozen=True)
class Design:
    """Levels are natural logarithms, and start near 0. The drug lowers the pace by `effect`."""

    pace_per_day: float = 0.25
    effect_per_day: float = -0.1
    correlation: float = 0.4
    wander_sd: float = 0.25
    last_day: float = 42
    others_last_day: float = 42
    cull_level: float = np.inf
    limit_level: float = -np.inf
    groups: int = 2


DESIGNS = {
    "Unequal follow-up": Design(last_day=28, others_last_day=14),
    "Correlated days": Design(correlation=0.85, wander_sd=0.7),
    "Culling by size": Design(cull_level=4.8),
    "Vanishing tumours": Design(pace_per_day=-0.08, limit_level=-1.8),
    "Four groups": Design(groups=4),
}


def mean_level(pace_per_day, days):
    return pace_per_day * _SLOWING_DAYS * (1 - np.exp(-days / _SLOWING_DAYS))


def group(design, name, pace_per_day, last_day, count, random):
    """An animal is culled by the true size of its tumour, which its light shows only roughly."""
    days, members = DAYS[last_day >= DAYS], []
    shared = design.correlation ** abs(np.subtract.outer(days, days) / 7)
    for number in range(count):
        true = random.normal(0, 0.5) + mean_level(random.normal(pace_per_day, 0.03), days)
        true += design.wander_sd * np.linalg.cholesky(shared) @ random.normal(size=len(days))
        seen = random.normal(true, 0.25)[: 1 + np.argmax([*(true > design.cull_level), True])]
        flags = [(NOISE_FLOOR,) if level < design.limit_level else () for level in seen]
        values = np.exp(seen.clip(design.limit_level))
        members.append(Series(str(number), name, days[: len(seen)], values, None, flags=flags))
    return GroupModel.of(members, 1)


def study(design, random):
    """Whether a sham was said to differ, all intervals held, and the drug's effect was found."""
    count, pace, last = random.integers(5, 9), design.pace_per_day, design.others_last_day
    models = {"control": group(design, "control", pace, design.last_day, count, random)}
    models |= {
        str(n): group(design, str(n), pace, last, count, random) for n in range(1, design.groups)
    }
    sham = effects_on({name: it for name, it in models.items() if it}, "control")
    models["1"] = group(design, "1", pace + design.effect_per_day, last, count, random)
    effects = effects_on({name: it for name, it in models.items() if it}, "control")

    def holds(effect):
        days = DAYS[(effect.first_day <= DAYS) & (effect.last_day >= DAYS)]
        gaps = mean_level(design.effect_per_day if effect.group == "1" else 0, days)
        true = np.polyfit(days, gaps, 1)[0]
        return (effect.low_per_day or -np.inf) <= true <= (effect.high_per_day or np.inf)

    return (
        any(each.p_value < 0.05 for each in sham),
        all(map(holds, effects)) if effects else np.nan,
        any(each.group == "1" and each.p_value < 0.05 for each in effects),
        not (sham and effects),
    )


def rates(design, studies, seed):
    random = np.random.default_rng(seed)
    return np.nanmean([study(design, random) for _ in range(studies)], axis=0)


def main(studies=2000, seed=1):
    print("| Design | False positives | Intervals that hold | Power | No estimate |")
    for name, design in DESIGNS.items():
        print("|", name, *(f"| {it:.1%}" for it in rates(design, studies, seed)), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
