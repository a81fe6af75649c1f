"""Each public name keeps its arguments and their defaults, as `public_names.txt` lists them.

A name or an optional argument may be added. Any other change breaks a released program.
`python -m tests.test_public_names` prints today's list.
"""

import inspect
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from functools import cached_property
from importlib import import_module

import typer

from bltomo.cli.commands import app
from tests.helpers import ROOT

PACKAGES = "acquisition", "bltomo", "calibration", "hardware_sims", "processing", "reconstruction"


def shown(default):
    """A default, without an address or the place of its definition."""
    if inspect.isroutine(default):
        return default.__name__
    return f"{type(default).__name__}()" if " at 0x" in repr(default) else repr(default)


def arguments(function):
    declared = fields(function) if is_dataclass(function) else ()
    made = {it.name: it.default_factory() for it in declared if it.default_factory is not MISSING}
    is_keyword = False
    for name, each in inspect.signature(function).parameters.items():
        if each.kind is each.KEYWORD_ONLY and not is_keyword:
            is_keyword = True
            yield "*"
        default = made.get(name, each.default)
        if name not in ("self", "cls") and not name.startswith("_"):
            yield name if default is each.empty else f"{name}={shown(default)}"


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


def lines_of(name, thing):
    if inspect.isclass(thing) and issubclass(thing, Enum):
        yield from (f"{name}.{each.name} = {each.value!r}" for each in thing)
        return
    has_arguments = is_ours(thing.__init__ if inspect.isclass(thing) else thing)
    is_callable = callable(thing) and (has_arguments or is_dataclass(thing))
    yield name
    yield from (f"    {each}" for each in (arguments(thing) if is_callable else ()))
    for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
        if member.startswith("_"):
            continue
        if isinstance(value, property | cached_property):
            yield f"{name}.{member}"
        elif inspect.isroutine(value) and is_ours(value):
            yield from lines_of(f"{name}.{member}", value)


def public_names():
    for package in map(import_module, PACKAGES):
        for name in sorted(getattr(package, "__all__", ())):
            yield from lines_of(f"{package.__name__}.{name}", getattr(package, name))
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        for option in command.params:
            default = "" if option.required else f" = {option.default!r}"
            default = default.replace("WindowsPath", "PosixPath")
            yield f"bltomo {name} {'/'.join(option.opts + option.secondary_opts)}{default}"


def test_the_public_names_and_their_defaults_are_as_listed():
    listed = (ROOT / "tests/public_names.txt").read_text("utf-8").splitlines()
    assert [*public_names()] == listed


if __name__ == "__main__":
    print(*public_names(), sep="\n")
