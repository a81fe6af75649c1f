"""Choose the group with which the others are compared."""

import re
from collections.abc import Iterable

from bltomo.errors import InputError
from bltomo.formats.table import plain_name
from reconstruction.types import Caution

_USUAL = re.compile(
    r"(?i)\b(vehicle|veh|control|ctrl|ctl|untreated|placebo|pbs|saline|dmso|isotype|sham|mock)s?\b"
)


def control_among(
    groups: Iterable[str | None], wanted: str | None, warnings: list[Caution]
) -> str | None:
    """The `wanted` group, or else the one with a control's name, or else the first."""
    names = {name.casefold(): name for name in groups if name}
    if wanted:
        if (key := plain_name(wanted).casefold()) not in names:
            known = f"The groups are {', '.join(names.values())}." if names else "There are none."
            raise InputError(f"There is no group {wanted} to be the control. {known}")
        return names[key]
    if len(names) < 2:
        return None
    likely = [name for name in names.values() if _USUAL.search(name.replace("_", " "))]
    chosen = [*likely, *names.values()][0]
    if len(likely) != 1:
        text = f"The first group, {chosen}, was taken as the control. Name another if it is not."
        warnings.append(Caution("cohort", text))
    return chosen
