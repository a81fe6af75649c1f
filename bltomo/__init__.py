"""Multispectral bioluminescence tomography, from shutter to source map.

Each command is a function here. They take paths, and refuse bad input with `InputError`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bltomo.version import __version__

if TYPE_CHECKING:
    from acquisition import HardwareError, Operator
    from bltomo.cohort import Cohort
    from bltomo.errors import InputError
    from bltomo.live import LiveEstimate
    from bltomo.result import Result
    from bltomo.warning_codes import code_of
    from bltomo.workflows.calibrate import calibrate
    from bltomo.workflows.check import check
    from bltomo.workflows.compare import compare
    from bltomo.workflows.console import serve_console
    from bltomo.workflows.demo import demo
    from bltomo.workflows.flux import flux
    from bltomo.workflows.init import init
    from bltomo.workflows.inspect import inspect
    from bltomo.workflows.ivis import read_ivis
    from bltomo.workflows.mesh import mesh
    from bltomo.workflows.preview import preview
    from bltomo.workflows.reconstruct import reconstruct
    from bltomo.workflows.replay import replay
    from bltomo.workflows.scan import dry_run, scan
    from bltomo.workflows.segment import segment
    from bltomo.workflows.simulate import simulate
    from bltomo.workflows.target import target
    from reconstruction import GlowingBall

__all__ = [
    "Cohort",
    "GlowingBall",
    "HardwareError",
    "InputError",
    "LiveEstimate",
    "Operator",
    "Result",
    "__version__",
    "calibrate",
    "check",
    "code_of",
    "compare",
    "demo",
    "dry_run",
    "flux",
    "init",
    "inspect",
    "mesh",
    "preview",
    "read_ivis",
    "reconstruct",
    "replay",
    "scan",
    "segment",
    "serve_console",
    "simulate",
    "target",
]
_HOMES = {
    "code_of": "bltomo.warning_codes",
    "Cohort": "bltomo.cohort",
    "serve_console": "bltomo.workflows.console",
    "read_ivis": "bltomo.workflows.ivis",
    "GlowingBall": "reconstruction",
    "HardwareError": "acquisition",
    "InputError": "bltomo.errors",
    "LiveEstimate": "bltomo.live",
    "Operator": "acquisition",
    "Result": "bltomo.result",
    "dry_run": "bltomo.workflows.scan",
}


def __getattr__(name: str) -> object:
    """Each name is loaded when first used, so that one command does not wait for them all."""
    if name not in __all__:
        raise AttributeError(f"module 'bltomo' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, f"bltomo.workflows.{name}")), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
