"""Say once the warnings that several images, animals or methods share."""

from collections.abc import Iterable, Mapping

from bltomo.warning_codes import as_cautions, said_once
from reconstruction.types import Caution

_MOST_NAMED = 5


def merged_warnings(by_name: Mapping[str, Iterable[str]]) -> list[Caution]:
    """Each warning once, prefixed with the names that it applies to unless it applies to all."""
    applies_to: dict[Caution, dict[str, None]] = {}
    for name, warnings in by_name.items():
        for warning in as_cautions(warnings):
            applies_to.setdefault(warning, {})[name] = None
    for kind in {each.kind for each in applies_to if each.kind}:
        first, *others = alike = [each for each in applies_to if each.kind == kind]
        names = {name: None for each in alike for name in applies_to[each]}
        if others and len(names) == len(by_name) > _MOST_NAMED:
            applies_to = {it: own for it, own in applies_to.items() if it not in alike}
            applies_to[Caution(first.code, f"{first} The same holds for all the others.")] = names
    return said_once(
        warning if len(names) == len(by_name) else _prefixed(", ".join(names), warning)
        for warning, names in applies_to.items()
    )


def _prefixed(names: str, warning: Caution) -> Caution:
    is_named = warning.image.partition(" (")[0] == names
    image = warning.image if is_named else f"{names}: {warning.image}"
    return Caution(warning.code, f"{names}: {warning}", kind=warning.kind, image=image)
