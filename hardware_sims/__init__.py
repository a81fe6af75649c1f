"""A simulated camera, filter wheel, stage and integrating sphere, and phantoms to image."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hardware_sims.rig import SimulatedRig

__all__ = ["SimulatedRig"]


def __getattr__(name: str) -> object:
    """The rig is loaded when first used, since most commands need only this package's error."""
    if name not in __all__:
        raise AttributeError(f"module 'hardware_sims' has no attribute {name!r}")
    return getattr(import_module("hardware_sims.rig"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
