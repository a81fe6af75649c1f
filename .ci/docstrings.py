"""Fail unless every public name has a NumPy-style docstring that matches its signature.

A public name is one in a package's `__all__`, or a member of such a class. Ruff cannot tell those
from the internal names, which may keep to one line or none.
"""

import inspect
import sys
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

from numpydoc.docscrape import NumpyDocString

PACKAGES = "acquisition", "bltomo", "calibration", "hardware_sims", "processing", "reconstruction"


def faults_of(name: str, thing: Any) -> Iterator[str]:
    is_property = isinstance(thing, property | cached_property)
    text = (
        inspect.cleandoc(thing.__doc__ or "") if inspect.isclass(thing) else inspect.getdoc(thing)
    )
    # A dataclass without a docstring is given its signature as one.
    if not text or text.startswith(f"{name.rpartition('.')[2]}("):
        yield f"{name} has no docstring."
    elif not is_property:
        yield from (f"{name} {fault}." for fault in section_faults(thing, NumpyDocString(text)))
    if inspect.isclass(thing):
        for member, value in own_members(thing):
            yield from faults_of(f"{name}.{member}", value)


def section_faults(thing: Any, doc: NumpyDocString) -> Iterator[str]:
    is_class = inspect.isclass(thing)
    described = {
        name.strip().lstrip("\\*")
        for entry in doc["Parameters"] + (doc["Attributes"] if is_class else [])
        for name in entry.name.split(",")
        if entry.desc
    }
    taken = parameters_of(thing)
    yield from (f"does not describe {name}" for name in taken if name not in described)
    for name in sorted(described - {*taken}):
        if not (is_class and any(entry.name == name for entry in doc["Attributes"])):
            yield f"describes {name}, which it does not take"
    returns = not is_class and inspect.signature(thing).return_annotation not in (None, "None")
    if returns and not any(entry.desc for entry in doc["Returns"] + doc["Yields"]):
        yield "does not say what it returns"


def parameters_of(thing: Any) -> list[str]:
    if is_dataclass(thing):
        names = [field.name for field in fields(thing)]
    else:
        function = thing.__init__ if inspect.isclass(thing) else thing
        if not is_ours(function):
            return []
        names = list(inspect.signature(function).parameters)
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def own_members(kind: type) -> Iterator[tuple[str, Any]]:
    for name, value in inspect.getmembers(kind):
        function = getattr(value, "fget", None) or getattr(value, "func", value)
        if not name.startswith("_") and inspect.isroutine(function) and is_ours(function):
            yield name, value


def is_ours(function: Any) -> bool:
    return getattr(function, "__module__", "").partition(".")[0] in PACKAGES


def main() -> int:
    faults = [
        fault
        for package in map(import_module, sys.argv[1:] or PACKAGES)
        for name in package.__all__
        if callable(thing := getattr(package, name))
        for fault in faults_of(f"{package.__name__}.{name}", thing)
    ]
    print("\n".join(faults) or "Every public name has its docstring.")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
