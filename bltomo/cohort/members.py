"""The measurements of a cohort, each with a name for its result."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from bltomo.cohort.growth import who
from bltomo.cohort.listing import listed_in
from bltomo.cohort.outcome import Member
from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger

Split = Callable[[Sequence[Member], Ledger], Sequence[Member]]
"""Gives each animal of an image a member of its own, with its position from the left."""


def members_of(paths: Iterable[Path], ledger: Ledger, split: Split | None = None) -> list[Member]:
    """The cohort's members, each with a unique name for its result folder."""
    listed = [each for path in paths for each in listed_in(path, ledger)]
    if not listed:
        raise InputError("The cohort is empty. Name at least one file.")
    listed = [*split(listed, ledger)] if split else [replace(it, animal=None) for it in listed]
    data = [(each.measurement or each.file, each.animal) for each in listed]
    if twice := [pair for pair, count in Counter(data).items() if count > 1]:
        which = f"Animal {twice[0][1]} of " * bool(twice[0][1])
        raise InputError(f"{which}{twice[0][0]} is listed twice. List each measurement once.")
    require_one_place_each(listed)
    files = list(dict.fromkeys(file for file, _ in data))
    names = dict(zip(files, folder_names(files), strict=True))
    return [
        replace(each, name=names[file] + f"-animal-{animal}" * bool(animal))
        for each, (file, animal) in zip(listed, data, strict=True)
    ]


def require_one_place_each(members: Iterable[Member]) -> None:
    """Refuse one name on two animals of an image."""
    named = Counter(
        (each.measurement or each.file, who(each.visit))
        for each in members
        if each.visit.subject and (each.animal or each.slot)
    )
    for (file, (_, subject)), count in named.items():
        if count > 1:
            raise InputError(
                f"Subject {subject} is the name of {count} animals in {file}. Give each its own."
            )


def folder_names(files: list[Path], keep_suffix: bool = False) -> list[str]:
    """Each file's stem, with as many of its folders in front as it takes to tell them apart."""
    parts = [[*file.parts[1:-1], file.name if keep_suffix else file.stem] for file in files]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["-".join(each[-depth:]) for each in parts]
        if len({name.casefold() for name in names}) == len(names):
            return names
    return [f"{number}-{file.stem}" for number, file in enumerate(files, start=1)]
