"""What became of each animal, and each group's survival."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bltomo.biostatistics.survival import Lives, holm, kaplan_meier, log_rank_p_value
from bltomo.cohort.growth import Visited, days_of, who
from bltomo.errors import InputError
from bltomo.visit import Visit
from reconstruction.types import Caution

_ALIVE = re.compile(
    r"(?i)alive|surviv|censor|\blost\b|complete|withdr|removed|end of|study.?end|scheduled|planned"
)


@dataclass(frozen=True)
class Life:
    """An animal's `last_day` in the study, with its `fate` as typed. That is empty if none was."""

    subject: str
    group: str | None
    last_day: float
    fate: str

    @property
    def has_died(self) -> bool:
        """Whether the fate counts as a death. Words such as `alive` and `censored` do not."""
        return bool(self.fate) and not _ALIVE.search(self.fate)


@dataclass(frozen=True)
class Survival:
    """One group's survival.

    Attributes
    ----------
    group
        Its name.
    lives
        Each animal's `subject`, `last_day`, `fate` and `has_died`.
    days, shares
        The Kaplan-Meier curve: the share that survived each of these days.
    p_value
        The log-rank test against the control, with Holm's correction for the number of groups.
    """

    group: str | None
    lives: Sequence[Life]
    days: Sequence[float]
    shares: Sequence[float]
    p_value: float | None = None

    @property
    def median_days(self) -> float | None:
        """The first day that no more than half survived, if there is one."""
        pairs = zip(self.days, self.shares, strict=True)
        return next((day for day, share in pairs if share <= 0.5 + 1e-9), None)


def survival_of(
    measured: Sequence[Visited],
    fates: Iterable[tuple[Visit, str]],
    control: str | None,
    warnings: list[Caution],
) -> list[Survival]:
    """There are no curves unless a fate is given. An animal without one counts as censored."""
    if not (fates := [*fates]):
        return []
    days, lives = days_of(measured), dict[tuple[str, str], Life]()
    timed = sorted((it for it in measured if it.name in days), key=lambda it: days[it.name])
    for each in (it for it in timed if it.visit.subject):
        lives[who(each.visit)] = Life(
            each.visit.subject or "", each.visit.group, days[each.name], ""
        )
    excluded = lives.keys() - {who(it.visit) for it in timed if not it.remarks.exclude}
    last_seen = {key: life.last_day for key, life in lives.items()}
    origin_s = next((s - 86_400 * days[it.name] for it in timed if (s := it.visit.recorded_s)), 0)
    for visit, fate in fates:
        key, day = _whose(visit, [*lives]), visit.day
        if day is None:
            day = (visit.recorded_s - origin_s) / 86_400 if visit.recorded_s else last_seen.get(key)
        if day is None:
            raise InputError(f"The fate of {visit.subject} has no day. Give it in the table.")
        known = lives.get(key) or Life(visit.subject or "", visit.group, day, "")
        if not known.fate or day >= known.last_day:  # a fate may stand on all of an animal's rows
            lives[key] = replace(known, last_day=day, fate=fate)
    for key, life in lives.items():
        if key not in last_seen:
            text = f"{life.subject} has a fate, but was never measured. It counts in the survival."
            warnings.append(Caution("cohort", f"{text} Check how its name is spelt."))
        elif life.has_died and last_seen[key] > life.last_day + 1:
            text = f"{life.subject} was measured on day {last_seen[key]:.4g}, after its fate"
            warnings.append(
                Caution("cohort", f"{text} on day {life.last_day:.4g}. Check who is who.")
            )
    groups: dict[str, list[Life]] = {}
    for key in sorted(lives.keys() - excluded):
        groups.setdefault(key[0], []).append(lives[key])
    return _compared(groups, (control or "").casefold())


def _whose(visit: Visit, known: Sequence[tuple[str, str]]) -> tuple[str, str]:
    """A fate's row needs no group, if only one animal has that name."""
    alike = [key for key in known if key[1] == who(visit)[1]]
    if not visit.group and len(alike) > 1:
        raise InputError(f"{visit.subject} is in several groups. Give the group beside its fate.")
    return alike[0] if alike and not visit.group else who(visit)


def _compared(groups: dict[str, list[Life]], control: str) -> list[Survival]:
    def arrays(key: str) -> Lives:
        days = np.array([each.last_day for each in groups[key]])
        return days, np.array([each.has_died for each in groups[key]])

    others = [key for key in groups if key and key != control and control and control in groups]
    tested = {key: p for key in others if (p := log_rank_p_value(arrays(key), arrays(control)))}
    p_values = dict(zip(tested, holm(np.array([*tested.values()])).tolist(), strict=True))
    found = []
    for key in sorted(groups, key=lambda it: it != control):
        days, shares = kaplan_meier(arrays(key))
        group = groups[key][0].group
        found.append(
            Survival(group, groups[key], days.tolist(), shares.tolist(), p_values.get(key))
        )
    return found
